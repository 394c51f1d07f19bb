"""A track or the truth as arrays."""

import math
from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report.clock import JUMP_NS

ROW_WIDTH = 16  # numbers in a row: the time, then `values`
ANGLES = "Yaw", "Roll", "Pitch"
_SAME_TIME = 1e-3  # s
_LONGEST_STEP = 3.5  # usual intervals; nothing is interpolated across more
_STRIDE = 0.1  # s either side, for a velocity from positions: short beside a manoeuvre, and long beside their jitter


class States(NamedTuple):
    """In order of time. What is not known is NaN."""

    time: Floats  # (N,) s
    position: Floats  # (N, 3) m
    velocity: Floats  # (N, 3) m/s
    attitude: Floats  # (N, 3) rad, the body's `ANGLES`; never the mere direction of travel
    covariance: Floats  # (N, 3) m²: xx, yy, xy
    velocity_covariance: Floats  # (N, 3) m²/s², likewise


def collect_states(states: Iterable[Estimate] | Iterable[TrueState], starts_ns: list[int]) -> States:
    """Estimates or truth on the run's time axis. Of several with one stamp, the last is kept."""
    rows, jumps, latest_ns = array("d"), 0, -math.inf
    for state in states:
        jumps += state.stamp_ns < latest_ns - JUMP_NS and jumps + 1 < len(starts_ns)
        latest_ns = state.stamp_ns
        rows.extend(((state.stamp_ns - starts_ns[jumps]) / NANOSECONDS, *values(state)))
    return from_rows(by_time(rows, ROW_WIDTH))


def values(state: Estimate | TrueState) -> tuple[float, ...]:
    """One row, without its time."""
    motion = *state.position.tolist(), *state.velocity.tolist()
    if isinstance(state, TrueState):
        return *motion, state.yaw, state.roll, state.pitch, *[math.nan] * 6
    tilt = state.attitude[:2] if state.attitude else (math.nan, math.nan)
    spreads = state.covariance[[0, 1, 0, 3, 4, 3], [0, 1, 1, 3, 4, 4]].tolist()
    return *motion, state.yaw if state.has_heading else math.nan, *tilt, *spreads


def from_rows(rows: Floats) -> States:
    """From sorted rows."""
    rows = rows[np.isfinite(rows[:, 1:3]).all(axis=1)]
    rows = rows[np.diff(rows[:, 0], append=np.inf) > 0]
    return States(rows[:, 0], *np.hsplit(rows[:, 1:], 5))


def by_time(numbers: Iterable[float], width: int, times: Floats | None = None) -> Floats:
    """Rows that begin with a time, or with a place in `times`, sorted. Those that have none are dropped."""
    rows = np.array(numbers, dtype=float).reshape(-1, width)
    if times is not None:
        rows[:, 0] = times[rows[:, 0].astype(np.intp)]
    rows = rows[np.isfinite(rows[:, 0])]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def with_velocity(truth: States) -> States:
    """Truth that has no velocity, as from motion capture, gets that of its positions."""
    if len(truth.time) < 3 or np.isfinite(truth.velocity[:, 0]).any():
        return truth
    before, after = (interpolate(truth, truth.time + step).position for step in (-_STRIDE, _STRIDE))
    return truth._replace(velocity=(after - before) / (2 * _STRIDE))


def interpolate(states: States, times: Floats) -> States:
    """The states at other times, linearly; NaN beyond their ends and inside their gaps."""
    if len(states.time) == 1:
        states = States(states.time + np.array([0, _SAME_TIME]), *(np.repeat(each, 2, axis=0) for each in states[1:]))
    known = states.time
    if not len(known):
        return States(times, *np.full((5, len(times), 3), np.nan))
    after = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
    since, until = times - known[after - 1], known[after] - times
    bridged = (since >= 0) & (until >= 0) & (since + until <= _LONGEST_STEP * np.median(np.diff(known)))
    usable = bridged | (np.minimum(np.abs(since), np.abs(until)) <= _SAME_TIME)
    share = np.where(usable, np.clip(since / (since + until), 0, 1), np.nan)[:, None]

    def blend(columns: Floats) -> Floats:
        return columns[after - 1] * (1 - share) + columns[after] * share

    attitude = np.arctan2(blend(np.sin(states.attitude)), blend(np.cos(states.attitude)))
    return States(times, *map(blend, states[1:]))._replace(attitude=attitude)
