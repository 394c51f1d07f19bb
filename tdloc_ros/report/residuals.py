"""Hold each echo against a path, and sum up each beacon."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.delay import predict_ranges
from tdloc_ros.numerics.losses import MAD_TO_SIGMA
from tdloc_ros.report.run import EchoLog, Outcomes, Run
from tdloc_ros.report.states import States, interpolate

_CHUNK = 200_000  # echoes at a time, which bounds the memory


class Tally(NamedTuple):
    """Per beacon; NaN where there is nothing to count. Lengths are positive where it reads long."""

    echoes: Indices
    rejected: Floats  # share of the echoes that the localizer judged
    residual: Floats  # m, the median against the localizer's own position
    scatter: Floats  # m, the robust σ about that
    constant: Floats  # m, as the tracker learnt it
    true_bias: Floats  # m, the median against the truth


def find_residuals(run: Run, path: States) -> Floats:
    """How many metres long each of the run's echoes reads, if the vehicle followed `path`; NaN where that has a gap.

    A time difference is held against the others that share its unknown transmit time.
    """
    residuals = np.full(len(run.echoes.range), np.nan)
    for first in range(0, len(residuals) if len(path.time) else 0, _CHUNK):
        part = slice(first, first + _CHUNK)
        residuals[part] = _range_errors(run, EchoLog._make(column[part] for column in run.echoes), path)
    shared = np.flatnonzero((run.echoes.clock >= 0) & np.isfinite(residuals))
    if len(shared):
        _, clock, sizes = np.unique(run.echoes.clock[shared], return_inverse=True, return_counts=True)
        residuals[shared] -= _medians(residuals[shared], clock, len(sizes))[clock]
        residuals[shared[sizes[clock] == 2]] *= 2  # the median of a pair lies halfway
    return residuals


def judge_by_track(run: Run) -> Outcomes:
    """Outcomes for a run whose track came from elsewhere, with no word on which echoes were rejected."""
    residuals = find_residuals(run, run.track)
    rows = np.flatnonzero(np.isfinite(residuals))
    return Outcomes(run.echoes.sent[rows], run.echoes.beacon[rows], residuals[rows], np.zeros(len(rows), dtype=bool))


def tally_beacons(run: Run, true_residuals: Floats) -> Tally:
    """`true_residuals` are those of `find_residuals` against the truth."""
    outcomes, count = run.outcomes, len(run.beacons)
    judged = np.bincount(outcomes.beacon, minlength=count)
    residual = _medians(outcomes.residual, outcomes.beacon, count)
    spread = np.abs(outcomes.residual - residual[outcomes.beacon])
    scored = np.isfinite(true_residuals)
    constants = run.learnt.constants if run.learnt else {}
    return Tally(
        echoes=np.maximum(np.bincount(run.echoes.beacon, minlength=count), judged),  # some name no beacon until judged
        rejected=np.bincount(outcomes.beacon, outcomes.rejected, count) / np.where(judged, judged, np.nan),
        residual=residual,
        scatter=MAD_TO_SIGMA * _medians(spread, outcomes.beacon, count),
        constant=np.array([constants.get(name, np.nan) for name in run.beacons.ids]),
        true_bias=_medians(true_residuals[scored], run.echoes.beacon[scored], count),
    )


def _range_errors(run: Run, echoes: EchoLog, path: States) -> Floats:
    at_sending = interpolate(path, echoes.sent)
    sent = _place_transducers(run, echoes, at_sending)
    anchors = run.beacons.positions[echoes.beacon]
    if run.learnt and run.learnt.one_way:
        return echoes.range - predict_ranges(sent, None, anchors).distance
    heard = _place_transducers(run, echoes, interpolate(path, echoes.heard))
    coasted = sent + np.nan_to_num(at_sending.velocity) * (echoes.heard - echoes.sent)[:, None]
    heard = np.where(np.isfinite(heard), heard, coasted)  # the path may end before the echo is back
    return echoes.range - predict_ranges(sent, heard, anchors).distance


def _place_transducers(run: Run, echoes: EchoLog, states: States) -> Floats:
    """(E, 3), each echo's. States with a yaw are base_link's, and the rest those of a vehicle's only transducer."""
    arms = turned = run.arms[echoes.transducer]
    if arms.any():
        yaw, roll, pitch = np.nan_to_num(states.attitude).T
        turned = Rotation.from_euler("ZYX", np.column_stack([yaw, pitch, roll])).apply(arms)
    has_yaw = np.isfinite(states.attitude[:, :1])
    places = states.position + np.where(has_yaw, turned, 0 if len(run.arms) == 1 else np.nan)
    if run.settings.dimensions == 2:
        places[:, 2] = run.settings.height + arms[:, 2] - run.arms[0, 2]
    return places


def _medians(values: Floats, groups: Indices, count: int) -> Floats:
    """The median of each of `count` groups; NaN for an empty one."""
    medians, present = np.full(count, np.nan), np.unique(groups)
    if len(present):
        medians[present] = ndimage.median(values, groups, present)
    return medians
