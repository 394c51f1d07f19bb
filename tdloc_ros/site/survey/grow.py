"""Extend a layout along the drive, by placing stations from beacons and beacons from stations in turn.

Nothing is added while its mirror image fits too, so the layout cannot fold: it stops where a fold could be.
"""

import numpy as np

from tdloc_ros.model.arrays import Mask
from tdloc_ros.site.survey.layout import Layout, Model, align, off_line, repeats
from tdloc_ros.site.survey.place import agreed, fit_beacons, one_sided, place_stations
from tdloc_ros.site.survey.relax import relax
from tdloc_ros.site.survey.stations import Sightings

_DILUTIONS = 1.0, 5.0  # beacons as sure as one range go first, so that weak ones do not bend what is built on them
_GROWTH = 1.3  # the whole layout is relaxed each time it has grown by this factor, and otherwise only its new edge


def grow(layout: Layout, sightings: Sightings, model: Model, given: Mask) -> Layout:
    """All that can be reached from the layout. The `given` (M,) beacons are never taken out of it."""
    for _ in range(3):
        layout = _extend(layout, sightings, model)
        layout = relax(place_stations(layout, sightings, model, np.ones_like(layout.visited)), sightings, model)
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
    turn, shift = align(theirs, ours)
    misfit = np.linalg.norm(theirs @ turn + shift - ours, axis=1).max()
    if not off_line(ours, max(noise, misfit)):
        return None
    joined = []
    for own, other in ((first.beacons, second.beacons.copy()), (first.stations, second.stations.copy())):
        other[:, :dimensions] = other[:, :dimensions] @ turn + shift
        joined.append(np.where(np.isnan(own[:, :1]) & np.isfinite(other[:, :1]), other, own))
    return Layout(joined[0], joined[1], noise)


def _extend(layout: Layout, sightings: Sightings, model: Model) -> Layout:
    relaxed_at, new = 0, layout.placed
    while True:
        near = np.isin(np.arange(len(layout.stations)), sightings.station[new[sightings.beacon]])
        layout = place_stations(layout, sightings, model, near)
        if layout.placed.sum() >= _GROWTH * relaxed_at:
            layout, relaxed_at = relax(layout, sightings, model, 10), layout.placed.sum()
        else:
            neighbours = np.isin(np.arange(len(new)), sightings.beacon[near[sightings.station]])
            layout = relax(layout, sightings, model, 4, moving=neighbours)
        if not (found := fit_beacons(layout, sightings, model, ~layout.placed)):
            return layout
        sound = agreed(found) & one_sided(found, repeats(layout, sightings))
        chosen = next((rows for limit in _DILUTIONS if (rows := sound & (found.dilution <= limit)).any()), None)
        if chosen is None:
            return layout
        layout = layout._replace(beacons=layout.beacons.copy())
        layout.beacons[found.rows[chosen]] = found.point[chosen]
        new = np.isin(np.arange(len(new)), found.rows[chosen])


def _review(layout: Layout, sightings: Sightings, model: Model, given: Mask) -> tuple[Layout, bool]:
    """Take out the beacons that all their stations, now that they are known, do not bear out."""
    kept = given.copy()
    if found := fit_beacons(layout, sightings, model, layout.placed & ~given):
        there = layout.beacons[found.rows]
        nearer = np.linalg.norm(found.point - there, axis=1) <= np.linalg.norm(found.mirror - there, axis=1)
        sound = agreed(found) & one_sided(found, repeats(layout, sightings)) & (nearer | np.isinf(found.lead))
        kept[found.rows[sound]] = True
    return layout.without(~kept), not kept[layout.placed].all()
