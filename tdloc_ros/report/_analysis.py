"""Every figure that a report states."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report._bias import Biases, estimate_biases
from tdloc_ros.report._run import Run, States, collect_states
from tdloc_ros.report._score import Errors, interpolate, score, true_residuals

_GAP = 3.5  # usual intervals between pings


class Gap(NamedTuple):
    """A stretch of the run in which something was missing."""

    start: float  # s
    length: float  # s
    missing: str  # "echoes", or "estimate" although there were echoes


class Tally(NamedTuple):
    """Per beacon; NaN where there is nothing to count."""

    heard: Floats  # share of pings
    rejected: Floats  # share of the echoes that the localizer judged
    residual: Floats  # m, the median against the localizer's own position
    silent: Mask  # never heard, although the track came as near as most echoes come from


class Analysis(NamedTuple):
    """A run, measured."""

    run: Run
    track: States  # the one that is drawn and scored
    truth: States  # may be empty
    errors: Errors | None  # None unless some estimate has truth
    residuals: Floats  # m per echo; against the truth if `against_truth`, else the localizer's own
    against_truth: bool
    biases: Biases
    tally: Tally
    answered: float  # share of pings that have an estimate
    gaps: list[Gap]  # the longest first


def analyse(run: Run, truth: Iterable[TrueState], track: Iterable[Estimate] | None) -> Analysis:
    """Measure the run, with the replayed track unless another is given."""
    estimates = run.replayed if track is None else collect_states(track, run.starts_ns)
    true = collect_states(truth, run.starts_ns)
    errors = score(estimates, true)
    residuals = true_residuals(run, true)
    against_truth = bool(np.isfinite(residuals).sum() > len(residuals) / 4)
    answered = np.isin(run.pings, estimates.time)
    if track is not None and not answered.any():  # its stamps are not the pings': a fixed output rate
        answered = np.isfinite(interpolate(estimates, run.pings).position[:, 0])
    return Analysis(
        run,
        estimates,
        true,
        errors if len(errors.time) else None,
        residuals if against_truth else run.echoes.residual,
        against_truth,
        estimate_biases(run, residuals if against_truth else None),
        _tally(run),
        float(answered.mean()),
        _gaps(run, run.pings[answered]),
    )


def position_sigma(track: States) -> Floats:
    """The horizontal RMS error that each estimate claims, in metres."""
    return np.sqrt(np.abs(track.covariance[:, 0] + track.covariance[:, 1]))


def _tally(run: Run) -> Tally:
    echoes = run.echoes
    rows = np.full((len(run.beacons), 3), np.nan)
    for beacon, row in enumerate(rows):
        own = echoes.beacon == beacon
        judged = own & np.isfinite(echoes.residual)
        row[0] = own.sum() / len(run.pings)
        if judged.any():
            row[1:] = echoes.rejected[judged].mean(), np.median(echoes.residual[judged])
    heard, rejected, residual = rows.T
    silent = (heard == 0) & heard.any()
    if silent.any() and len(run.replayed.time):
        nearest, _ = KDTree(run.replayed.position).query(run.beacons.positions)
        silent &= nearest < np.percentile(run.ranges, 80)
    return Tally(heard, rejected, residual, silent)


def _gaps(run: Run, answered: Floats) -> list[Gap]:
    if len(run.pings) < 2:
        return []
    interval = float(np.median(np.diff(run.pings)))
    heard = np.unique(run.echoes.time)
    edges = np.concatenate([[run.pings[0] - interval], heard, [run.pings[-1] + interval]])
    silent = np.diff(edges) > _GAP * interval
    gaps = [
        Gap(float(start + interval), float(end - start - interval), "echoes")
        for start, end in zip(edges[:-1][silent], edges[1:][silent], strict=True)
    ]
    missed = np.flatnonzero(~np.isin(heard, answered))
    for streak in np.split(missed, np.flatnonzero((np.diff(missed) > 1) | silent[missed[1:]]) + 1):
        if len(streak) >= _GAP - 1:
            gaps.append(Gap(float(heard[streak[0]]), float(np.ptp(heard[streak]) + interval), "estimate"))
    return sorted(gaps, key=lambda gap: -gap.length)
