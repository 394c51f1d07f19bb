"""Every figure that a report states."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report.run import Run
from tdloc_ros.report.score import Errors, FrameShift, find_shift, score, true_residuals
from tdloc_ros.report.states import States, collect_states, interpolate, with_velocity

_GAP = 3.5  # usual intervals between pings
_MAD_TO_SIGMA = 1.48


class Gap(NamedTuple):
    """A stretch of the run in which something was missing."""

    start: float  # s
    length: float  # s
    missing: str  # "echoes", or "estimate" although there were echoes


class Tally(NamedTuple):
    """Per beacon; NaN where there is nothing to count. Lengths are positive where it reads long."""

    heard: Floats  # share of pings
    rejected: Floats  # share of the echoes that the localizer judged
    residual: Floats  # m, the median against the localizer's own position
    constant: Floats  # m, as the tracker learnt it
    true_bias: Floats  # m, the median against the truth
    scatter: Floats  # m, the robust σ of `Analysis.residuals`


class Analysis(NamedTuple):
    """A run, measured."""

    run: Run
    track: States  # the one that is drawn and scored
    truth: States  # may be empty
    errors: Errors | None  # None unless some estimate has truth
    shift: FrameShift | None
    aligned_errors: Errors | None  # with that shift taken out
    residuals: Floats  # m per echo; against the aligned truth if `against_truth`, else the localizer's own
    against_truth: bool
    tally: Tally
    answered: float  # share of pings that have an estimate
    gaps: list[Gap]  # the longest first


def analyse(run: Run, truth: Iterable[TrueState], track: Iterable[Estimate] | None) -> Analysis:
    """Measure the run, with the replayed track unless another is given."""
    estimates = run.replayed if track is None else collect_states(track, run.starts_ns)
    true = with_velocity(collect_states(truth, run.starts_ns))
    errors, shift = score(estimates, true), find_shift(estimates, true, run.beacons.width)
    aligned = shift.apply(true) if shift else true
    residuals = true_residuals(run, aligned)
    against_truth = bool(np.isfinite(residuals).sum() > len(residuals) / 4)
    residuals = residuals if against_truth else run.echoes.residual
    answered = np.isin(run.pings, estimates.time)
    if track is not None and not answered.any():  # its stamps are not the pings': a fixed output rate
        answered = np.isfinite(interpolate(estimates, run.pings).position[:, 0])
    return Analysis(
        run,
        estimates,
        true,
        errors if len(errors.time) else None,
        shift,
        score(estimates, aligned) if len(errors.time) else None,
        residuals,
        against_truth,
        _tally(run, residuals, against_truth),
        float(answered.mean()),
        _gaps(run, run.pings[answered]),
    )


def position_sigma(track: States) -> Floats:
    """The horizontal RMS error that each estimate claims, in metres."""
    return np.sqrt(np.abs(track.covariance[:, 0] + track.covariance[:, 1]))


def by_doubt(analysis: Analysis, suspects: Collection[str]) -> list[int]:
    """The rows of the beacons that were heard or are suspected: suspects, then those that fit worst."""
    ids, tally = analysis.run.beacons.ids, analysis.tally
    misfit = np.nan_to_num(np.hypot(tally.residual, tally.scatter))
    rows = [row for row, name in enumerate(ids) if tally.heard[row] or name in suspects]
    return sorted(rows, key=lambda row: (ids[row] not in suspects, -misfit[row]))


def _tally(run: Run, residuals: Floats, against_truth: bool) -> Tally:
    echoes, counts = run.echoes, np.bincount(run.echoes.beacon, minlength=len(run.beacons))
    rejected, residual, bias, scatter = np.full((4, len(counts)), np.nan)
    for row, own in enumerate(np.split(np.argsort(echoes.beacon, kind="stable"), np.cumsum(counts)[:-1])):
        if len(judged := own[np.isfinite(echoes.residual[own])]):
            rejected[row], residual[row] = echoes.rejected[judged].mean(), np.median(echoes.residual[judged])
        if len(known := residuals[own][np.isfinite(residuals[own])]):
            bias[row] = np.median(known)
            scatter[row] = _MAD_TO_SIGMA * np.median(np.abs(known - bias[row]))
    constants = run.learnt.constants if run.learnt else {}
    constant = np.array([constants.get(name, np.nan) for name in run.beacons.ids])
    return Tally(
        counts / len(run.pings), rejected, residual, constant, bias if against_truth else bias * np.nan, scatter
    )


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
