"""Say why a beacon, a part of the site or the whole layout is not determined, and where to drive."""

from collections.abc import Sequence

import numpy as np

from tdloc_ros.diagnose.finding import listed
from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.numerics.rigid import principal_axes
from tdloc_ros.site.survey.keyframes import Keyframes, Sightings
from tdloc_ros.site.survey.layout import Layout, Model, repeats
from tdloc_ros.site.survey.place import fit_beacons
from tdloc_ros.site.survey.result import Cause, Unplaced
from tdloc_ros.site.survey.search import Search
from tdloc_ros.site.survey.table import Table

_FLAT = {2: "straight", 3: "level"}
_ADVICE: dict[Cause, str] = {
    "separate": "a part of the site that shares {hinge}; drive loops across the join near {near}, "
    "or hang more beacons there, out of line",
    "inconsistent": "no one position fits the ranges; check for a fault, a blocked view, a shared id or a move",
    "seldom heard": "heard too seldom to be placed; check the id, and drive closer",
    "mirror image": "the mirror image fits too, as the drive is nearly {flat} there; drive a loop near {near}",
    "weak": "heard from too narrow an angle; go closer from {near}, and pass on two sides",
    "out of reach": "heard only where too few placed beacons are; drive loops outward from {near}, "
    "or hang more beacons there",
}


def refusal(found: Search, sightings: Sightings, table: Table) -> str:
    """Why there is no layout at all."""
    size, best = found.model.dimensions, found.rejected
    if len(np.unique(sightings.keyframe)) < tuning.FEWEST_KEYFRAMES + size:
        return "the vehicle hardly moves, so the echoes do not determine a layout; drive a loop round the whole floor"
    if best is None:
        return (
            f"a survey in {size}-D needs {size + 1} beacons that are heard together for a few metres, and this drive "
            "has no such stretch; hang more beacons, or drive where more of them are heard"
        )
    if fault := _flatness(best, found.model):
        return fault
    if np.ptp(best.keyframes[best.visited, :2], axis=0).max() < tuning.SMALL_DRIVE * np.median(sightings.range):
        return "the drive covers too little of the site to determine a layout; drive round the floor, near each beacon"
    if found.mirrored.any():
        names = listed(table.names(found.mirrored))
        return f"different layouts fit, with {names} on either side of the drive; drive further, and round each beacon"
    return "different layouts fit this drive about equally well; drive loops of several sizes, near each beacon"


def too_uncertain(names: Sequence[str], layout: Layout, model: Model) -> str:
    """Why a layout of which those beacons are weak is refused."""
    advice = "drive over the whole floor, near each beacon"
    if model.dimensions == 3:
        advice += ", and rise and sink"
    return _flatness(layout, model) or f"the drive leaves the layout too uncertain, above all {listed(names)}; {advice}"


def _flatness(layout: Layout, model: Model) -> str:
    """The refusal of a drive along one line or in one plane, or nothing."""
    size = model.dimensions
    spreads = principal_axes(layout.keyframes[layout.visited, :size])[0]
    if spreads[-2] < tuning.THIN * spreads[-1]:
        return (
            "the drive is too close to a straight line: each beacon fits as well on either side of it; "
            "drive loops or a figure of eight over the whole floor"
        )
    if spreads[0] < tuning.THIN * spreads[1] and size == 3 and model.sigma[:, 2].any():
        return (
            "the drive keeps to one height: each beacon fits as well above it as below; "
            "give every beacon's z, or rise and sink by a metre or more"
        )
    return ""


def explain(layout: Layout, others: list[Layout], table: Table, keyframes: Keyframes, model: Model) -> list[Unplaced]:
    """Every beacon that is neither placed nor known, under the first cause that applies to it."""
    sightings, left = keyframes.sightings, ~layout.placed & ~table.whole(model.dimensions)
    groups: list[Unplaced] = []

    def name(chosen: Mask, cause: Cause, *guesses: Floats, hinge: str = "") -> None:
        if (chosen := chosen & left).any():
            words = {"near": _where(layout, sightings, chosen), "hinge": hinge, "flat": _FLAT[model.dimensions]}
            ids, spots = table.names(chosen), np.reshape([each[chosen, :3] for each in guesses], (-1, 3))
            groups.append(Unplaced(ids, cause, f"{listed(ids)}: {_ADVICE[cause].format(**words)}", spots))
            left[chosen] = False

    point, image = layout.beacons.copy(), layout.beacons.copy()
    heard = np.bincount(sightings.beacon, minlength=len(left))
    tied, wild = np.zeros_like(left), np.isin(np.arange(len(left)), keyframes.erratic) & (heard == 0)
    if found := fit_beacons(layout, sightings, model, left):
        point[found.rows], image[found.rows] = found.point, found.mirror
        wild[found.rows] = found.inliers < tuning.AGREEING * found.heard
        tied[found.rows] = ~found.one_sided(repeats(layout, sightings))

    for part in others:
        if (part.placed & left).sum() > model.dimensions:
            shared = table.names(part.placed & layout.placed)
            hinge = (
                f"only {listed(shared)} with the rest, so its mirror image fits too"
                if shared
                else "no beacon with the rest"
            )
            name(part.placed, "separate", hinge=hinge)
    name(wild, "inconsistent")
    name(heard < tuning.FEWEST_KEYFRAMES, "seldom heard")
    name(tied, "mirror image", point, image)
    name(np.isfinite(point[:, 0]), "weak", point)
    name(left, "out of reach")
    return groups


def _where(layout: Layout, sightings: Sightings, chosen: Mask) -> str:
    """`(x, y)` of the placed keyframe that is closest to one of those beacons, or else closest in time."""
    rows = np.flatnonzero(chosen[sightings.beacon])
    if not len(rows):
        return ""
    visited = np.flatnonzero(layout.visited)
    if len(seen := rows[layout.visited[sightings.keyframe[rows]]]):
        keyframe = sightings.keyframe[seen[sightings.range[seen].argmin()]]
    else:
        keyframe = visited[np.abs(visited - sightings.keyframe[rows[0]]).argmin()]
    x, y = np.round(layout.keyframes[keyframe, :2], 1) + 0.0
    return f"({x:g}, {y:g})"
