"""Say why a beacon, a part of the site or the whole layout is not determined, and where to drive."""

from collections.abc import Sequence

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.site._survey.layout import Layout, Model, principal_axes, repeats
from tdloc_ros.site._survey.place import FEWEST_STATIONS, agreed, fit_beacons, one_sided
from tdloc_ros.site._survey.result import Cause, Unplaced
from tdloc_ros.site._survey.search import Search
from tdloc_ros.site._survey.stations import Sightings
from tdloc_ros.site._survey.table import Table

_MOST_NAMED = 8
_THIN = 0.15  # of a drive's length; one that is narrower counts as straight, or as level
_SMALL = 0.3  # of the usual range; a drive that spans less sees every beacon from one direction


def listed(names: Sequence[str]) -> str:
    """The first few names, as a phrase.

    >>> listed(["a", "b", "c"])
    'a, b and c'
    """
    shown = [*names[:_MOST_NAMED], *[f"{len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def refusal(found: Search, sightings: Sightings, table: Table) -> str:
    """Why there is no layout at all."""
    size, best = found.model.dimensions, found.rejected
    if len(np.unique(sightings.station)) < FEWEST_STATIONS + size:
        return "the vehicle hardly moves, so the echoes do not determine a layout; drive a loop round the whole floor"
    if best is None:
        return (
            f"a survey in {size}-D needs {size + 1} beacons that are heard together for a few metres, and this drive "
            "has no such stretch; hang more beacons, or drive where more of them are heard"
        )
    if fault := _flatness(best, found.model):
        return fault
    if np.ptp(best.stations[best.visited, :2], axis=0).max() < _SMALL * np.median(sightings.range):
        return "the drive covers too little of the site to determine a layout; drive round the floor, near each beacon"
    if found.mirrored.any():
        names = listed(table.names(found.mirrored))
        return f"different layouts fit, with {names} on either side of the drive; drive further, and round each beacon"
    return "different layouts fit this drive about equally well; drive loops of several sizes, near each beacon"


def too_uncertain(names: Sequence[str], layout: Layout, model: Model) -> str:
    """Why a layout of which those beacons are weak is refused."""
    advice = "drive over the whole floor, near each beacon" + ", and rise and sink" * (model.dimensions == 3)
    return _flatness(layout, model) or f"the drive leaves the layout too uncertain, above all {listed(names)}; {advice}"


def _flatness(layout: Layout, model: Model) -> str:
    """The refusal of a drive along one line or in one plane, or nothing."""
    size = model.dimensions
    spreads = principal_axes(layout.stations[layout.visited, :size])[0]
    if spreads[-2] < _THIN * spreads[-1]:
        return (
            "the drive is too close to a straight line: each beacon fits as well on either side of it; "
            "drive loops or a figure of eight over the whole floor"
        )
    if spreads[0] < _THIN * spreads[1] and size == 3 and model.sigma[:, 2].any():
        return (
            "the drive keeps to one height: each beacon fits as well above it as below; "
            "give every beacon's z, or rise and sink by a metre or more"
        )
    return ""


def explain(layout: Layout, others: list[Layout], table: Table, sightings: Sightings, model: Model) -> list[Unplaced]:
    """Every beacon that is neither placed nor known, by cause."""
    left = ~layout.placed & ~table.known
    groups: list[Unplaced] = []

    def name(chosen: Mask, cause: Cause, advice: str, *guesses: Floats) -> None:
        if (chosen := chosen & left).any():
            ids, spots = table.names(chosen), [each[chosen, :3] for each in guesses]
            groups.append(Unplaced(ids, cause, f"{listed(ids)}: {advice}", np.vstack([np.zeros((0, 3)), *spots])))
            left[chosen] = False

    heard = np.bincount(sightings.beacon, minlength=len(left))
    name(heard < FEWEST_STATIONS, "seldom heard", "heard too seldom to be placed; check the id, and drive closer")
    for part in others:
        if (own := part.placed & left).sum() > model.dimensions:
            shared = table.names(part.placed & layout.placed)
            hinge = f"only {listed(shared)} to the rest, and the mirror image fits too" if shared else "nothing else"
            where = _where(layout, sightings, own)
            advice = f"drive loops between the two parts{where}, or hang more beacons there, out of line"
            name(own, "separate", f"a part of the site that is joined by {hinge}; {advice}")

    point, image = layout.beacons.copy(), layout.beacons.copy()
    tied, wild = np.zeros((2, len(left)), dtype=bool)
    if found := fit_beacons(layout, sightings, model, left):
        point[found.index], image[found.index] = found.point, found.mirror
        wild[found.index] = found.inliers < 0.6 * found.count
        tied[found.index] = agreed(found) & ~one_sided(found, repeats(layout, sightings))
    name(
        wild, "inconsistent", "no one position fits most of the ranges; check for a blocked view, a shared id or a move"
    )
    where = _where(layout, sightings, tied & left)
    words = f"the mirror image across the drive fits too, since that is nearly {'level' if model.dimensions == 3 else 'straight'}"
    name(tied, "mirror image", f"{words}{where}; drive a loop there", point, image)
    faint = np.isfinite(point[:, 0]) & left
    where = _where(layout, sightings, faint)
    name(faint, "weak", f"heard from too narrow an angle{where}; drive closer, and past on two sides", point)
    where = _where(layout, sightings, left)
    advice = f"drive loops from the surveyed floor{where} toward them, or hang more beacons between"
    name(left.copy(), "out of reach", f"heard where too few placed beacons are; {advice}")
    return groups


def _where(layout: Layout, sightings: Sightings, chosen: Mask) -> str:
    """` near (x, y)`: the placed station that is closest to one of those beacons, or in order to one that hears them."""
    rows = np.flatnonzero(chosen[sightings.beacon])
    if not len(rows):
        return ""
    visited = np.flatnonzero(layout.visited)
    if len(seen := rows[layout.visited[sightings.station[rows]]]):
        station = sightings.station[seen[sightings.range[seen].argmin()]]
    else:
        station = visited[np.abs(visited - sightings.station[rows[0]]).argmin()]
    x, y = np.round(layout.stations[station, :2], 1) + 0.0
    return f" near ({x:g}, {y:g})"
