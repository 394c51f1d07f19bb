"""When the ranges do not fit the beacon table, try the likely causes against them, and name the one that does."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose.finding import Finding, length, listed, offset_finding
from tdloc_ros.diagnose.height import is_promising, judge_height
from tdloc_ros.diagnose.multilateration import Geometry, Solution, solve
from tdloc_ros.diagnose.rounds import Rounds
from tdloc_ros.diagnose.swaps import Moves, likely_moves, swapped
from tdloc_ros.diagnose.units import FURTHEST, other_units, remoteness
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings

_SAMPLE = 20  # rounds
_PLAIN = 4.0, 0.02  # times the noise, and share of the range: real errors are under one of these
_BETTER = 3.0  # times smaller a misfit, for a cause to explain it
_SURE, _LIKELY = 8.0, 4.0  # log odds: to take an estimate away, and to explain why there is none
_USUAL = 0.15  # of the range: an offset or a scale error that needs no other explanation
_SCALE_COST = 30.0  # log odds against a scale error, for each unit of it
_LATELY = 5  # rounds of the sample, which cover the last twentieth of the window


class _Trial(NamedTuple):
    finding: Finding
    solution: Solution
    odds: float  # log, against the table as it is given, or with the best offset or height
    moves: Moves = ()


class TableCheck:
    """A table does not mend itself, so a finding stands until echoes refute it, even where the fault cannot show."""

    def __init__(self, beacons: Beacons) -> None:
        self._beacons = beacons
        self._held: _Trial | None = None
        self._height: Finding | None = None
        self.unexplained = False  # ranges plainly misfit, and no cause is known yet
        self.scatter: float | None = None  # m, the misfit of ranges that fit the table, but worse than they should

    def judge(self, rounds: Rounds, settings: Settings, located: bool, one_height: bool) -> Finding | None:
        """`located` says whether the localizer has a position, and `one_height` that its transducers are level."""
        sample, beacons = rounds.sample(_SAMPLE, recent_first=2), self._beacons
        ranges = (sample.delay - beacons.latencies[sample.beacon]) * sample.speed / 2
        given = Geometry(beacons.positions[sample.beacon], ranges, sample.noise, settings.height)
        typical = abs(float(np.median(ranges[sample.heard]))) + sample.noise
        as_given, offset, scale, height = innocent = _innocent(given, typical, sample, settings)
        self.scatter = 1.5 * as_given.misfit if sample.noise < as_given.misfit < _PLAIN[1] * typical else None
        # A free number costs 2 in log odds, and more for a large value. Only a latency, which adds, may be large.
        sizes = np.array([0, -2 * min(offset.value, 0) / typical, 0, abs(height.value) / typical])
        costs = (
            np.array([each.cost for each in innocent]) @ sample.weights()
            + 4 * sizes
            + [0, 2, 2 + _SCALE_COST * abs(scale.value), 2]
        )
        rival = offset if costs[1] < costs[2] else scale
        limit = max(_PLAIN[0] * sample.noise, _PLAIN[1] * typical)
        plain = _worst(as_given, sample) > limit
        usual = abs(rival.value) < (_USUAL * typical if rival is offset else _USUAL) and _worst(rival, sample) < limit
        if (plain and not usual) or self._held or remoteness(given, sample) > FURTHEST:
            self._retry(sample, given, as_given, float(costs.min()), settings, _SURE if located else _LIKELY)
        finding = self._where_it_matters(self._held, sample, settings) if self._held else None

        may_be_height = not finding and settings.dimensions == 2 and one_height and height.misfit < 2 * limit
        if may_be_height and sample.size >= 8 and (self._height or is_promising(sample, height, rival, settings)):
            level = settings.height + height.value
            finding = self._height = judge_height(rounds, level, beacons, settings, self._height)
        if not finding and not located and plain and rival is offset and _worst(offset, sample) < limit:
            finding = offset_finding(offset.value, sample.speed, _evidence(as_given, offset, sample))
        self.unexplained = plain and not usual and not finding
        return finding

    def _retry(
        self, sample: Rounds, given: Geometry, as_given: Solution, to_beat: float, settings: Settings, needed: float
    ) -> None:
        """Weigh the gross faults, units and swaps: the one that is held, and the others unless that still fits."""
        weights, worst = sample.weights(), _worst(as_given, sample)

        def weigh(readings: list[tuple[Finding, Geometry, Moves]]) -> list[_Trial]:
            solutions = (
                solve([each[1]._replace(free="scale") for each in readings], sample.heard, settings) if readings else []
            )
            trials = []
            for (finding, geometry, moves), solution in zip(readings, solutions, strict=True):
                prior = 2 * (len(moves) - 2) if moves else np.log(max(remoteness(geometry, sample) / 2, 1))
                odds = float(to_beat - weights @ solution.cost - prior - _SCALE_COST * abs(solution.value))
                if odds > 0 and not _explains(as_given, solution, geometry, sample, moves):
                    odds = 0
                trials.append(_Trial(finding, solution, odds, moves))
            return sorted(trials, key=lambda trial: -round(trial.odds, 1))

        held, beacons = self._held, self._beacons
        units: list[tuple[Finding, Geometry, Moves]] = [
            (*each, ()) for each in other_units(sample, given, beacons, settings)
        ]
        if held:
            same = [each for each in units if each[0].text == held.finding.text]
            again = weigh([swapped(held.moves, sample, given, beacons)] if held.moves else same)
            if not again or again[0].odds < -_LIKELY:
                self._held = None
            elif _worst(again[0].solution, sample) < max(_PLAIN[0] * sample.noise, worst / _BETTER):
                return
            else:
                needed = max(needed, again[0].odds + _LIKELY)
        trials = weigh(
            units + [swapped(each, sample, given, beacons) for each in likely_moves(sample, as_given, beacons)]
        )
        if trials and trials[0].odds > needed:
            best, *rest = trials
            evidence = _evidence(as_given, best.solution, sample)
            twins = [
                each for each in rest if len(each.moves) == len(best.moves) == 2 and each.odds > best.odds - _LIKELY
            ]
            rival = twins[0].finding.beacons if twins else ()
            if rival:
                evidence += f"; by symmetry, a swap of {listed(rival)} fits as well"
            self._held = best._replace(finding=best.finding._replace(evidence=evidence, rival=rival))

    def _where_it_matters(self, trial: _Trial, sample: Rounds, settings: Settings) -> Finding:
        """Swapped beacons do no harm out of earshot, or where plenty of others outvote them."""
        if not trial.moves:
            return trial.finding
        heard = set(sample.beacon[-_LATELY:][sample.heard[-_LATELY:]].tolist())
        wrong = len(heard & {row for row, _ in trial.moves})
        outvoted = len(heard) - wrong >= max(settings.dimensions + 1 + wrong, 2 * wrong)
        return trial.finding._replace(discredits=bool(wrong) and not outvoted)


def _innocent(given: Geometry, typical: float, sample: Rounds, settings: Settings) -> list[Solution]:
    """The fit of the table as it is, and with the best common offset, scale and height."""
    surplus = max(typical * (1 - 1 / (remoteness(given, sample) or 1)), 0)  # if the vehicle is among the beacons
    rises = (
        [0, -0.4 * typical, 0.4 * typical] if settings.dimensions == 2 else []
    )  # level with beacons, it has no slope
    trials = [given._replace(free=name) for name in ("", "scale", "offset")]
    trials += [given._replace(free="offset", ranges=given.ranges - surplus)]
    trials += [given._replace(free="height", height=given.height + rise) for rise in rises]
    as_given, scale, near, far, *heights = solve(trials, sample.heard, settings)
    rescaled = (sample.heard.sum(axis=1) - settings.dimensions) * np.log(abs(1 - surplus / typical) + 1e-12)
    far = far._replace(value=far.value + surplus, cost=far.cost + rescaled)
    heights = [each._replace(value=each.value + rise) for each, rise in zip(heights, rises, strict=True)]
    # Of two mirror images in height, the one that is nearer to the setting.
    height = min(heights or [as_given], key=lambda each: each.cost.sum() + 10 * abs(each.value) / typical)
    return [as_given, min(near, far, key=lambda each: each.cost.sum()), scale, height]


def _explains(before: Solution, after: Solution, geometry: Geometry, sample: Rounds, moves: Moves) -> bool:
    """Whether a cause leaves only errors of a believable size. A beacon that is wild either way proves no swap."""
    if abs(after.value) > 1.5 * _USUAL:
        return False
    if not moves:
        typical = float(np.median(geometry.ranges[sample.heard]))
        return after.misfit < max(_PLAIN[0] * geometry.noise, 2 * _PLAIN[1] * typical)
    moved = sample.heard & np.isin(sample.beacon, [row for row, _ in moves])
    was, left = _misfits(before, sample), _misfits(after, sample)
    mended = was[left < was / _BETTER].max(initial=0.0)
    return bool(moved.any() and max(np.median(np.abs(after.residual[moved])), after.misfit) < mended / _BETTER)


def _worst(solution: Solution, sample: Rounds) -> float:
    return float(_misfits(solution, sample).max())


def _misfits(solution: Solution, sample: Rounds, share: float = 0.6) -> Floats:
    """Each beacon's, in metres. Stray reflections do not count."""
    rows, counts = np.unique(sample.beacon[sample.heard], return_counts=True)
    sizes = np.abs(solution.residual)
    misfits = (np.sort(sizes[sample.heard & (sample.beacon == row)]) for row in rows[counts >= min(3, counts.max())])
    return np.array([each[int(share * len(each))] for each in misfits])


def _evidence(before: Solution, after: Solution, sample: Rounds) -> str:
    left = float(np.median(np.abs(after.residual[sample.heard])))
    return f"ranges miss by {length(_worst(before, sample))} as things stand, and by {length(left)} with that put right"
