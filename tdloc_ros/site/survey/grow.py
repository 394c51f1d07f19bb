"""Extend a layout along the drive, by placing keyframes from beacons and beacons from keyframes in turn.

Nothing is added while its mirror image fits too, so the layout cannot fold: it stops where a fold could be.
"""

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Mask
from tdloc_ros.numerics.rigid import align_points
from tdloc_ros.site.survey.keyframes import Sightings
from tdloc_ros.site.survey.layout import Layout, Model, off_line, repeats
from tdloc_ros.site.survey.place import fit_beacons, place_keyframes
from tdloc_ros.site.survey.relax import relax


def grow(layout: Layout, sightings: Sightings, model: Model, given: Mask) -> Layout:
    """All that can be reached from the layout. The `given` (M,) beacons are never taken out of it."""
    for _ in range(3):
        layout = _extend(layout, sightings, model)
        layout = relax(place_keyframes(layout, sightings, model, np.ones_like(layout.visited)), sightings, model)
        layout, changed = _review(layout, sightings, model, given)
        if not changed:
            break
    return layout


def join(first: Layout, second: Layout, dimensions: int) -> Layout | None:
    """Both parts in the frame of the first, if the beacons that they share leave no fold."""
    shared = first.placed & second.placed
    ours, theirs = (part.beacons[shared, :dimensions] for part in (first, second))
    noise = max(first.noise, second.noise)
    if len(ours) <= dimensions:
        return None
    motion = align_points(theirs, ours, mirror=None)
    if not off_line(ours, max(noise, np.linalg.norm(motion.apply(theirs) - ours, axis=1).max())):
        return None
    second = second.moved(motion)
    beacons = np.where((second.placed & ~first.placed)[:, None], second.beacons, first.beacons)
    keyframes = np.where((second.visited & ~first.visited)[:, None], second.keyframes, first.keyframes)
    return Layout(beacons, keyframes, noise)


def _extend(layout: Layout, sightings: Sightings, model: Model) -> Layout:
    relaxed_at, new = 0, layout.placed
    while True:
        near = np.isin(np.arange(len(layout.keyframes)), sightings.keyframe[new[sightings.beacon]])
        layout = place_keyframes(layout, sightings, model, near)
        if layout.placed.sum() >= tuning.GROWTH * relaxed_at:
            layout, relaxed_at = relax(layout, sightings, model, 10), layout.placed.sum()
        else:
            neighbours = np.isin(np.arange(len(new)), sightings.beacon[near[sightings.keyframe]])
            layout = relax(layout, sightings, model, 4, moving=neighbours)
        if not (found := fit_beacons(layout, sightings, model, ~layout.placed)):
            return layout
        sound = found.agreed() & found.one_sided(repeats(layout, sightings))
        chosen = next((rows for limit in tuning.DILUTIONS if (rows := sound & (found.dilution <= limit)).any()), None)
        if chosen is None:
            return layout
        layout = layout._replace(beacons=layout.beacons.copy())
        layout.beacons[found.rows[chosen]] = found.point[chosen]
        new = np.isin(np.arange(len(new)), found.rows[chosen])


def _review(layout: Layout, sightings: Sightings, model: Model, given: Mask) -> tuple[Layout, bool]:
    """Take out the beacons that all their keyframes, now that they are known, do not bear out."""
    kept = given.copy()
    if found := fit_beacons(layout, sightings, model, layout.placed & ~given):
        there = layout.beacons[found.rows]
        nearer = np.linalg.norm(found.point - there, axis=1) <= np.linalg.norm(found.mirror - there, axis=1)
        sound = found.agreed() & found.one_sided(repeats(layout, sightings)) & (nearer | np.isinf(found.lead))
        kept[found.rows[sound]] = True
    return layout.without(~kept), not kept[layout.placed].all()
