"""Other readings of the same numbers: ids that are swapped, or a table or delays in another unit."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.finding import Finding, listed, to_vector
from tdloc_ros.diagnose.fitting import Fit, Scene, Trial, apply_remedy, locate, say
from tdloc_ros.diagnose.remedy import NO_REMEDY, Remedy
from tdloc_ros.diagnose.rounds import median_of
from tdloc_ros.model.delay import sight

_LENGTHS = {"millimetres": 1e-3, "centimetres": 1e-2, "inches": 0.0254, "feet": 0.3048}
_DELAYS = {  # by the factor that puts them right
    2.0: ("the delays are one-way times", "double them: a delay is the round trip, 2 r / c, even with one_way"),
    0.5: ("the delays are twice too long", "halve them: a range is the distance to the beacon, not there and back"),
    0.3048: ("the ranges are in feet", "convert them to metres"),
    1e-2: ("the ranges are in centimetres", "convert them to metres"),
    1e-3: ("the delays are in milliseconds, or the ranges in millimetres", "convert them to seconds or metres"),
    1e-6: ("the delays are in microseconds", "convert them to seconds"),
    1e-9: ("the delays are in nanoseconds", "convert them to seconds"),
}
_MEDIA = {"sound in air": 343.0, "sound in water": 1500.0, "radio": 299_792_458.0}
_DEGREE = 111_195.0  # m, on a sphere of the Earth's mean radius
_SPARE = 6  # beacons beyond the unknowns, up to which every pair is tried, since a swap may drag the fit along
_NEAREST, _FURTHEST = 0.2, 30.0  # a range, over the radius of the beacons heard, at any site that gives a position


def swapped_beacons(scene: Scene, given: Fit) -> Iterator[Trial]:
    """Ids that are mixed up: any pair among a few beacons, or among many, whatever the track of the rest suggests."""
    rows, candidates = scene.rounds.rows.tolist(), []
    if len(rows) <= scene.unknowns + _SPARE:
        candidates = [{first: second, second: first} for first, second in itertools.combinations(rows, 2)]
    distances = sight(given.points[:, None, :3], scene.anchors)[0] + given.points[:, 3:]
    matches = median_of(np.abs(scene.rounds.ranges[:, :, None] - distances[:, None]), axis=0).argmin(axis=1).tolist()
    moves = {row: rows[match] for row, match in zip(rows, matches, strict=True) if row != rows[match]}
    if moves and set(moves) == set(moves.values()) and moves not in candidates:
        candidates.append(moves)
    yield from _shortlist([_swap(scene, moves) for moves in candidates], scene, given, count=3)


def _swap(scene: Scene, moves: dict[int, int]) -> Trial:
    """Each key's beacon is where the table puts that of its value."""
    table, ids = scene.beacons.positions.copy(), scene.beacons.ids
    table[list(moves)] = table[list(moves.values())]
    names = tuple(ids[row] for row in sorted(moves))
    advice = "exchange their positions"
    if len(moves) > 2:
        advice = listed([f"give {ids[row]} the position of {ids[other]}" for row, other in moves.items()])
    positions = {ids[row]: to_vector(table[row]) for row in moves}
    text, remedy = f"{listed(names)} are swapped in the beacon table", Remedy(table)
    finding = Finding("swap", text, "", advice, beacons=names, positions=positions)
    return Trial(say(finding, remedy), tuning.RARE * len(moves) / 2, remedy=remedy)


def _shortlist(trials: Sequence[Trial], scene: Scene, given: Fit, count: int) -> list[Trial]:
    """Of many trials with no unknowns, the best on five rounds, and the best on the latest. None on a fair site."""
    misses = np.abs(given.residuals[scene.rounds.heard])
    if not trials or np.quantile(misses, 0.9) < 2 * min(given.expected, tuning.SLIGHT * given.typical):
        return []
    picks = np.linspace(0, scene.rounds.size - 1, 5).astype(int).tolist()
    costs = locate(scene, [apply_remedy(trial.remedy, scene) for trial in trials], picks)[1]
    best = [*np.argsort(costs.sum(axis=1), kind="stable")[:count].tolist(), int(costs[:, -1].argmin())]
    return [trials[index] for index in dict.fromkeys(best)]


def other_units(scene: Scene, given: Fit) -> Iterator[Trial]:
    """Those whose ranges are at all in proportion to the site. They are guesses, and yield to ranges that fit."""
    if given.is_usual(scene) and given.is_whole(scene):
        return
    # Time differences fit almost as well when shrunk, so for that they must be too large to be possible.
    may_shrink = not scene.rounds.clocked or _measure_excess(scene) > 1
    trials = []
    for trial in (*_tables(scene), *_delays(scene)):
        inputs = apply_remedy(trial.remedy, scene)
        if inputs.stretch < 1 and not may_shrink:
            continue
        ranges = inputs.ranges[scene.rounds.heard]
        size = float(np.std(ranges) * 2 if scene.rounds.clocked else np.median(ranges))
        if _NEAREST < size / (float(np.linalg.norm(inputs.anchors.std(axis=0))) + 1e-12) < _FURTHEST:
            trials.append(trial)
    yield from _shortlist(trials, scene, given, count=2)


def _measure_excess(scene: Scene) -> float:
    """A typical round's largest difference of ranges, over the largest that the table allows."""
    ranges = scene.rounds.ranges
    return float(np.median(np.nanmax(ranges, axis=1) - np.nanmin(ranges, axis=1))) / (scene.beacons.width + 1e-12)


def _offer(cause: str, text: str, advice: str, remedy: Remedy) -> Trial:
    return Trial(say(Finding(cause, text, "", advice), remedy), tuning.RARE, remedy=remedy)


def _tables(scene: Scene) -> Iterator[Trial]:
    table = scene.beacons.positions
    for unit, metres in _LENGTHS.items():
        text = f"the beacon table is in {unit}"
        yield _offer("table unit", text, "give it in metres", Remedy(table * metres))
        if table[:, 2].any():  # heights are often typed in later, in metres
            yield _offer("table unit", text, "give it in metres", Remedy(table * [metres, metres, 1]))

    # A map made of these would have an origin that nobody has chosen, so they are not applied.
    advice = "name its columns latitude and longitude"
    finding = Finding("table unit", "the beacon table is in degrees", "", advice, discredits=True)
    middle = table.mean(axis=0) * [1, 1, 0]
    for north in (0, 1):
        if abs(middle[north]) < 90 and abs(middle[1 - north]) <= 360:
            metres_a_degree = np.array([_DEGREE, _DEGREE, 1])
            metres_a_degree[1 - north] *= math.cos(math.radians(middle[north]))
            yield Trial(say(finding, NO_REMEDY), tuning.RARE, remedy=Remedy((table - middle) * metres_a_degree))


def _delays(scene: Scene) -> Iterator[Trial]:
    for factor, (text, advice) in _DELAYS.items():
        yield _offer("delay unit", text, advice, Remedy(factor=factor))
    for unit, metres in {"metres": 1.0, **_LENGTHS}.items():
        advice = "send 2 r / c in seconds, or in a file give metres in a column named `range`"
        factor = 2 * metres / scene.speed
        yield _offer("delay unit", f"the delays are distances in {unit}", advice, Remedy(factor=factor))
    for medium, speed in _MEDIA.items():
        if not 0.5 < speed / scene.speed < 2:
            advice = f"give a propagation_speed near {speed:.0f} m/s, in the settings and in any ping that states one"
            yield _offer("medium", f"the signal is {medium}", advice, Remedy(speed=speed))
