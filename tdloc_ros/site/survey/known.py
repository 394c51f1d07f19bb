"""Bring the beacons whose positions are known into a layout, and check them against the echoes."""

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.errors import InputError
from tdloc_ros.site.survey.frame import moved
from tdloc_ros.site.survey.grow import grow, join
from tdloc_ros.site.survey.layout import Layout, Model, align, off_line
from tdloc_ros.site.survey.place import FEWEST_STATIONS, place_stations
from tdloc_ros.site.survey.relax import relax
from tdloc_ros.site.survey.search import Search
from tdloc_ros.site.survey.stations import Sightings
from tdloc_ros.site.survey.table import Table
from tdloc_ros.site.survey.unplaced import listed, refusal

_MOST_STRETCH = 1.15  # sound in air varies by less from -20 to 50 °C, and the worst radios read 7% long
_TOLERANCE = 8.0  # σ of a range, by which a known beacon may differ from the free layout, which has its own errors
_STRAIN = 3.0  # cost for each of a beacon's sightings, that holding it may add: a misfit of 2 σ


def _holding(model: Model, table: Table) -> Model:
    """The model with every given coordinate held."""
    given = np.isfinite(table.positions)
    beacons, sigma = model.beacons.copy(), model.sigma.copy()
    beacons[:, :3][given], sigma[:, :3][given] = table.positions[given], 0
    return model._replace(beacons=beacons, sigma=sigma)


def main_part(found: Search, table: Table, sightings: Sightings) -> tuple[Layout, list[Layout]]:
    """The part to survey, and the others: the largest that holds the known beacons' frame, or else the largest."""
    for part in found.parts:
        if off_line(table.positions[part.placed & table.known, :2], part.noise):
            return part, [other for other in found.parts if other is not part]
    if table.known.sum() > found.model.dimensions and len(sightings.range):
        part = _from_known(table, sightings, found.model)
        new = np.bincount(sightings.beacon, minlength=len(table.ids))[~table.known].any()
        if part.visited.sum() >= FEWEST_STATIONS and ((part.placed & ~table.known).any() or not new):
            return part, found.parts
    if not found.parts:
        raise InputError(refusal(found, sightings, table))
    return found.parts[0], found.parts[1:]


def _from_known(table: Table, sightings: Sightings, model: Model) -> Layout:
    """Grow from the known beacons alone, for a drive that is too short to make a layout of its own."""
    model, layout = _holding(model, table), model.blank()
    whole = table.whole(model.dimensions)
    layout.beacons[whole] = model.beacons[whole]
    layout = layout._replace(noise=float(np.median(sightings.range)) / 30)
    layout = relax(place_stations(layout, sightings, model, ~layout.visited, strict=False), sightings, model)
    return grow(layout, sightings, model, whole)


def pin(
    layout: Layout, others: list[Layout], table: Table, sightings: Sightings, model: Model, barred: Mask
) -> tuple[Layout, float]:
    """Put a framed layout's known beacons where the table has them, and add what that brings within reach.

    The `barred` (M,) stay out. Also gives the factor by which the ranges must stretch to fit the known beacons.
    """
    used, size, stretch = layout.placed & table.known, model.dimensions, 1.0
    if used.sum() >= 2:
        ours, theirs = layout.beacons[used, :2], table.positions[used, :2]
        stretch = float(np.linalg.norm(theirs - theirs.mean(0)) / np.linalg.norm(ours - ours.mean(0)))
        if not 1 / _MOST_STRETCH < stretch < _MOST_STRETCH:
            raise InputError(
                f"the table has {listed(table.names(used))} {stretch:.3g} times as far apart as the echoes do; "
                "check their ids and positions, the table's unit (metres) and propagation_speed"
            )
        layout = moved(layout, stretch * np.eye(size), (1 - stretch) * layout.beacons[used, :size].mean(0))
    sightings = sightings.take(~barred[sightings.beacon]).stretched(stretch)
    free = relax(layout, sightings, model, 3)

    model = _holding(model, table)
    added = table.whole(size) & ~used
    beacons = np.where((model.sigma == 0) & layout.placed[:, None], model.beacons, layout.beacons)
    pinned = relax(layout._replace(beacons=beacons), sightings, model)
    _check(free, pinned, table, sightings)
    if not added.any():
        return pinned, stretch
    pinned.beacons[added] = model.beacons[added]
    for part in others:
        pinned = join(pinned, part, size) or pinned
    return grow(pinned, sightings, model, used | added).without(barred), stretch


def _check(free: Layout, pinned: Layout, table: Table, sightings: Sightings) -> None:
    """Refuse known beacons that are not where the echoes put them, since holding them would bend the rest."""
    rows, joined = np.flatnonzero(free.placed & table.known), free.joining(sightings)
    strain = pinned.cost(joined, free.noise) - free.cost(joined, free.noise)
    if len(rows) < 3 or strain < _STRAIN * np.median(np.bincount(joined.beacon)[np.unique(joined.beacon)]):
        return

    def misses(trusted: Indices) -> Floats:
        turn, shift = align(free.beacons[trusted, :2], table.positions[trusted, :2])
        stretch = (
            np.std(table.positions[trusted, :2], axis=0).sum() / np.std(free.beacons[trusted, :2] @ turn, axis=0).sum()
        )
        centre = table.positions[trusted, :2].mean(0)
        found = (free.beacons[:, :2] @ turn + shift - centre) * stretch + centre
        return np.linalg.norm(found - table.positions[:, :2], axis=1)

    trusted = rows
    while misses(trusted)[trusted].max() > _TOLERANCE * free.noise:
        if len(trusted) == 3:
            raise InputError(
                f"the positions given for {listed([table.ids[row] for row in rows])} disagree with the echoes by "
                f"{misses(rows)[rows].max():.2g} m; check their ids and positions, or leave some blank"
            )
        trusted = min((trusted[trusted != row] for row in trusted), key=lambda rest: (misses(rest)[rest] ** 2).sum())
    if len(wrong := np.setdiff1d(rows, trusted)):
        found = listed([f"{table.ids[row]} is {misses(trusted)[row]:.2g} m" for row in wrong])
        raise InputError(f"by the echoes, {found} from where the table has it; leave its x and y blank to survey it")
