"""When the ranges do not fit the beacon table, try the likely causes against them, and name the one that does."""

from typing import NamedTuple

import numpy as np

from tdloc_ros._diagnose.finding import Finding, length, listed, offset_finding
from tdloc_ros._diagnose.height import judge_height
from tdloc_ros._diagnose.multilateration import Geometry, Solution, solve
from tdloc_ros._diagnose.rounds import Rounds
from tdloc_ros._diagnose.swaps import Moves, likely_moves, swap_finding
from tdloc_ros._diagnose.units import other_units, remoteness
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings

_SAMPLE = 20  # rounds
_PLAIN = 4.0, 0.02  # times the noise, and share of the range: real errors are under one of these
_BETTER = 3.0  # times smaller a misfit, for a cause to explain it
_SURE, _LIKELY = 12.0, 4.0  # log odds: to take an estimate away, and to explain why there is none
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
        self.scatter: float | None = None  # m, the misfit of ranges that fit the table, but worse than they should

    def judge(self, rounds: Rounds, settings: Settings, located: bool, level_mounts: bool) -> Finding | None:
        """`located` says whether the localizer has a position, and `level_mounts` that `height` is each transducer's."""
        sample, beacons = rounds.sample(_SAMPLE, recent_first=2), self._beacons
        ranges = (sample.delay - beacons.latencies[sample.beacon]) * sample.speed / 2
        given = Geometry(beacons.positions[sample.beacon], ranges, sample.noise, settings.height)
        as_given, offset, height = _innocent(given, sample, settings)
        typical = abs(float(np.median(ranges[sample.heard])))
        plain = _worst(as_given, sample) > max(_PLAIN[0] * sample.noise, _PLAIN[1] * typical)
        self.scatter = 1.5 * as_given.misfit if sample.noise < as_given.misfit < _PLAIN[1] * typical else None
        if plain or self._held or not 0.3 < remoteness(given, sample) < 30:
            self._retry(sample, given, [as_given, offset, height], settings, _SURE if located else _LIKELY)
        if self._held:
            return self._where_it_matters(self._held, sample, settings)

        if settings.dimensions == 2 and level_mounts:
            self._height = judge_height(rounds, sample, offset, height, beacons, settings, self._height)
        if self._height or located or not plain or _worst(offset, sample) > _worst(as_given, sample) / _BETTER:
            return self._height
        return offset_finding(offset.offset, sample.speed, _evidence(as_given, offset, sample))

    def _retry(
        self, sample: Rounds, given: Geometry, innocent: list[Solution], settings: Settings, needed: float
    ) -> None:
        """Weigh the gross faults: units and swaps."""
        beacons, held, as_given = self._beacons, self._held, innocent[0]
        readings = [(*each, ()) for each in other_units(sample, given, beacons, settings)]
        for moves in sorted(likely_moves(sample, as_given, beacons) | ({held.moves} - {()} if held else set())):
            places = np.arange(len(beacons))
            places[[row for row, _ in moves]] = [place for _, place in moves]
            moved = given._replace(anchors=beacons.positions[places[sample.beacon]])
            readings.append((swap_finding(moves, beacons), moved, moves))
        if not readings:
            return

        weights, trials = sample.weights(), []
        to_beat = min(weights @ each.cost + 2 * (each is not as_given) for each in innocent)  # a free number costs 2
        solutions = solve([geometry for _, geometry, _ in readings], sample.heard, settings)
        for (finding, geometry, moves), solution in zip(readings, solutions, strict=True):
            prior = max(len(moves) - 2, 0) * 2 + np.log(max(remoteness(geometry, sample) / 2, 1)) * (not moves)
            odds = float(to_beat - weights @ solution.cost - prior)
            fits = _explains(as_given, solution, geometry, sample, moves)
            trials.append(_Trial(finding, solution, odds if fits else min(odds, 0), moves))

        best = max(trials, key=lambda trial: round(trial.odds, 1))
        again = max((each.odds for each in trials if held and each.finding.text == held.finding.text), default=None)
        if held and (again is None or again < -_LIKELY) and as_given.misfit < _PLAIN[0] * sample.noise:
            self._held = None
        if best.odds > needed and (again is None or best.odds > again + _LIKELY):
            evidence = _evidence(as_given, best.solution, sample)
            twins = [each for each in trials if len(each.moves) == 2 and each is not best and each.odds > best.odds - 2]
            if twins and best.moves:
                evidence += f"; the layout's symmetry makes a swap of {listed(twins[0].finding.beacons)} fit as well"
            self._held = best._replace(finding=best.finding._replace(evidence=evidence))

    def _where_it_matters(self, trial: _Trial, sample: Rounds, settings: Settings) -> Finding:
        """Swapped beacons do no harm out of earshot, or where plenty of others outvote them."""
        if not trial.moves:
            return trial.finding
        heard = set(sample.beacon[-_LATELY:][sample.heard[-_LATELY:]].tolist())
        wrong = len(heard & {row for row, _ in trial.moves})
        outvoted = len(heard) - wrong >= max(settings.dimensions + 1 + wrong, 2 * wrong)
        return trial.finding._replace(discredits=bool(wrong) and not outvoted)


def _innocent(given: Geometry, sample: Rounds, settings: Settings) -> list[Solution]:
    """The fit of the table as it is, with the best common offset, and with the best height."""
    typical = float(np.median(given.ranges[sample.heard]))
    surplus = typical * (1 - 1 / (remoteness(given, sample) or 1))  # the offset, if the vehicle is among the beacons
    trials = [given, given._replace(free="offset"), given._replace(free="offset", ranges=given.ranges - surplus)]
    if settings.dimensions == 2:  # level with the beacons, height has no slope to follow
        trials += [given._replace(free="height", height=given.height + step * typical) for step in (0, -0.4, 0.4)]
    as_given, near, far, *heights = solve(trials, sample.heard, settings)
    rescaled = (sample.heard.sum(axis=1) - settings.dimensions) * np.log(
        (abs(typical - surplus) + sample.noise) / (abs(typical) + sample.noise)
    )
    far = far._replace(offset=far.offset + surplus, cost=far.cost + rescaled)

    def unlikeliness(each: Solution) -> float:  # of two mirror images in height, the nearer to the setting
        return float(each.cost.sum() + abs(each.position[0, 2] - given.height) / (abs(typical) + sample.noise))

    return [as_given, min(near, far, key=unlikeliness), min(heights or [as_given], key=unlikeliness)]


def _explains(before: Solution, after: Solution, geometry: Geometry, sample: Rounds, moves: Moves) -> bool:
    """Whether a cause leaves only errors of a believable size."""
    typical = float(np.median(geometry.ranges[sample.heard]))
    if not moves:
        return after.misfit < max(_PLAIN[0] * geometry.noise, 2 * _PLAIN[1] * typical)
    moved = sample.heard & np.isin(sample.beacon, [row for row, _ in moves])
    left = float(np.median(np.abs(after.residual[moved]))) if moved.any() else np.inf
    return max(left, after.misfit) < _worst(before, sample) / _BETTER


def _worst(solution: Solution, sample: Rounds, share: float = 0.6) -> float:
    """The misfit of the beacon that fits least, in metres. Stray reflections do not count."""
    rows, counts = np.unique(sample.beacon[sample.heard], return_counts=True)
    sizes = np.abs(solution.residual)
    misfits = (np.sort(sizes[sample.heard & (sample.beacon == row)]) for row in rows[counts >= min(3, counts.max())])
    return max(float(each[int(share * len(each))]) for each in misfits)


def _evidence(before: Solution, after: Solution, sample: Rounds) -> str:
    left = float(np.median(np.abs(after.residual[sample.heard])))
    return f"ranges miss by {length(_worst(before, sample))} as things stand, and by {length(left)} with that put right"
