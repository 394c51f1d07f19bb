"""Bring the beacons whose positions are known into a layout, and check them against the echoes."""

import numpy as np

from tdloc_ros.diagnose.finding import listed
from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.errors import InputError
from tdloc_ros.numerics.rigid import Rigid, align_points
from tdloc_ros.site.survey.grow import grow, join
from tdloc_ros.site.survey.keyframes import Sightings
from tdloc_ros.site.survey.layout import Layout, Model, off_line
from tdloc_ros.site.survey.place import place_keyframes
from tdloc_ros.site.survey.relax import relax
from tdloc_ros.site.survey.search import Search
from tdloc_ros.site.survey.table import Table
from tdloc_ros.site.survey.unplaced import refusal


def _holding(model: Model, table: Table) -> Model:
    """The model with every given coordinate held, or as loosely as its sigma says."""
    given = np.isfinite(table.positions)
    beacons, sigma = model.beacons.copy(), model.sigma.copy()
    beacons[:, :3][given] = table.positions[given]
    sigma[:, :3][given] = table.position_sigma[given]
    return model._replace(beacons=beacons, sigma=sigma)


def main_part(found: Search, table: Table, sightings: Sightings) -> tuple[Layout, list[Layout]]:
    """The part to survey, and the others: the largest that holds the known beacons' frame, or else the largest."""
    for part in found.parts:
        if off_line(table.positions[part.placed & table.known, :2], part.noise):
            return part, [other for other in found.parts if other is not part]
    if table.known.sum() > found.model.dimensions and len(sightings.range):
        part = _from_known(table, sightings, found.model)
        new = np.bincount(sightings.beacon, minlength=len(table.ids))[~table.known].any()
        if part.visited.sum() >= tuning.FEWEST_KEYFRAMES and ((part.placed & ~table.known).any() or not new):
            return part, found.parts
    if not found.parts:
        raise InputError(refusal(found, sightings, table))
    return found.parts[0], found.parts[1:]


def _from_known(table: Table, sightings: Sightings, model: Model) -> Layout:
    """Grow from the known beacons alone, for a drive that is too short to make a layout of its own."""
    model, layout = _holding(model, table), model.blank()
    whole = table.whole(model.dimensions)
    layout.beacons[whole] = model.beacons[whole]
    layout = layout._replace(noise=tuning.FIRST_NOISE * float(np.median(sightings.range)))
    layout = relax(place_keyframes(layout, sightings, model, ~layout.visited, strict=False), sightings, model)
    return grow(layout, sightings, model, whole)


def pin(
    layout: Layout, others: list[Layout], table: Table, sightings: Sightings, model: Model, barred: Mask
) -> tuple[Layout, Sightings]:
    """Put a framed layout's known beacons where the table has them, and add what that brings within reach.

    The `barred` (M,) stay out. Also gives the sightings, stretched as they must be to fit the known beacons.
    """
    used, size, stretch = layout.placed & table.known, model.dimensions, 1.0
    if used.sum() >= 2:
        stretch = _measure_stretch(layout.beacons[used, :2], table.positions[used, :2])
        if not 1 / tuning.MOST_STRETCH < stretch < tuning.MOST_STRETCH:
            raise InputError(
                f"the table has {listed(table.names(used))} {stretch:.3g} times as far apart as the echoes do; "
                "check their ids and positions, the table's unit (metres) and propagation_speed"
            )
        layout = layout.moved(Rigid(stretch * np.eye(size), (1 - stretch) * layout.beacons[used, :size].mean(0)))
    stretched = sightings.stretched(stretch)
    sightings = stretched.take(~barred[sightings.beacon])
    free = relax(layout, sightings, model, 3)

    model = _holding(model, table)
    added = table.whole(size) & ~used
    beacons = np.where((model.sigma == 0) & layout.placed[:, None], model.beacons, layout.beacons)
    pinned = relax(layout._replace(beacons=beacons), sightings, model)
    _check(free, pinned, table, sightings)
    if not added.any():
        return pinned, stretched
    pinned.beacons[added] = model.beacons[added]
    for part in others:
        pinned = join(pinned, part, size) or pinned
    return grow(pinned, sightings, model, used | added).without(barred), stretched


def _measure_stretch(ours: Floats, theirs: Floats) -> float:
    return float(np.linalg.norm(theirs - theirs.mean(0)) / np.linalg.norm(ours - ours.mean(0)))


def _check(free: Layout, pinned: Layout, table: Table, sightings: Sightings) -> None:
    """Refuse known beacons that are not where the echoes put them, since holding them would bend the rest."""
    rows, joined = np.flatnonzero(free.placed & table.known), free.joining(sightings)
    strain = pinned.cost(joined, free.noise) - free.cost(joined, free.noise)
    usual_count = np.median(np.bincount(joined.beacon)[np.unique(joined.beacon)])
    if len(rows) < 3 or (strain < tuning.KNOWN_STRAIN * usual_count and not table.sigma[rows].any()):
        return
    tolerance = np.hypot(tuning.KNOWN_TOLERANCE * free.noise, tuning.GATE * table.sigma[rows].max())

    def misses(trusted: Indices) -> Floats:
        ours, theirs = free.beacons[trusted, :2], table.positions[trusted, :2]
        centre, stretch = theirs.mean(0), _measure_stretch(ours, theirs)
        found = (align_points(ours, theirs, mirror=None).apply(free.beacons[:, :2]) - centre) * stretch + centre
        return np.linalg.norm(found - table.positions[:, :2], axis=1)

    trusted = rows
    while misses(trusted)[trusted].max() > tolerance:
        if len(trusted) == 3:
            raise InputError(
                f"the positions given for {listed([table.ids[row] for row in rows])} disagree with the echoes by "
                f"{misses(rows)[rows].max():.2g} m; check their ids and positions, or leave some blank"
            )
        trusted = min((trusted[trusted != row] for row in trusted), key=lambda rest: (misses(rest)[rest] ** 2).sum())
    if len(wrong := np.setdiff1d(rows, trusted)):
        found = listed([f"{table.ids[row]} is {misses(trusted)[row]:.2g} m" for row in wrong])
        raise InputError(f"by the echoes, {found} from where the table has it; leave its x and y blank to survey it")
