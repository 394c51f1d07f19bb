"""A track or the truth as arrays."""

import math
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.intake.clock import number_stretches
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.truth import TrueState

ANGLES = "Yaw", "Roll", "Pitch"
GAP = 3.5  # usual intervals; a longer step has lost three samples or more
_SAME_TIME = 1e-3  # s
_STRIDE = 0.1  # s either side, for a velocity from positions: short beside a manoeuvre, and long beside their jitter
_UNKNOWN = math.nan, math.nan, math.nan


class Rows:
    """A table of numbers that grows by a row at a time, at eight bytes a number. The first column is the time."""

    def __init__(self, width: int) -> None:
        self._width, self._numbers = width, array("d")

    def add(self, *row: float) -> None:
        self._numbers.extend(row)

    def add_columns(self, *columns: np.ndarray) -> None:
        self._numbers.frombytes(np.column_stack(columns).astype(float).tobytes())

    def set_times(self, times: Sequence[float]) -> None:
        """One for each row, in the order added. A row whose time is NaN is never given back."""
        self._numbers[:: self._width] = array("d", times)

    def drop_before(self, start: float) -> None:
        self._numbers = array("d", self.between(start).tobytes())

    def take_back(self, time_s: float) -> None:
        """Drop the rows that were added last, as long as they are of that time."""
        while self._numbers and abs(self._numbers[-self._width] - time_s) <= _SAME_TIME:
            del self._numbers[-self._width :]

    def between(self, start: float = -math.inf, end: float = math.inf) -> Floats:
        """A copy of the rows within that time, sorted by it."""
        rows = np.frombuffer(self._numbers).reshape(-1, self._width)
        inside = np.flatnonzero((rows[:, 0] >= start) & (rows[:, 0] <= end))
        return rows[inside[np.argsort(rows[inside, 0], kind="stable")]]


class States(NamedTuple):
    """In order of time. What is not known is NaN."""

    time: Floats  # (N,) s
    position: Floats  # (N, 3) m
    velocity: Floats  # (N, 3) m/s
    attitude: Floats  # (N, 3) rad, the body's `ANGLES`; never the mere direction of travel
    covariance: Floats  # (N, 3) m²: xx, yy, xy
    velocity_covariance: Floats  # (N, 3) m²/s², likewise

    @property
    def speed(self) -> Floats:
        return magnitude(self.velocity)

    @property
    def sigma(self) -> Floats:
        """The horizontal RMS error that each state claims, in metres."""
        return np.sqrt(np.abs(self.covariance[:, 0] + self.covariance[:, 1]))


class StateRows(Rows):
    """Estimates or truth, as they come."""

    def __init__(self) -> None:
        super().__init__(width=16)

    def add_state(self, time_s: float, state: Estimate | TrueState) -> None:
        motion = *state.position.tolist(), *state.velocity.tolist()
        if isinstance(state, TrueState):
            self.add(time_s, *motion, state.yaw, state.roll, state.pitch, *_UNKNOWN, *_UNKNOWN)
            return
        yaw = state.yaw if state.has_heading else math.nan
        roll, pitch = (state.attitude.roll, state.attitude.pitch) if state.attitude else (math.nan, math.nan)
        spreads = state.covariance[[0, 1, 0, 3, 4, 3], [0, 1, 1, 3, 4, 4]].tolist()
        self.add(time_s, *motion, yaw, roll, pitch, *spreads)

    def states(self, start: float = -math.inf, end: float = math.inf) -> States:
        """Those within that time that have a position. Of several with one time, the last is kept."""
        rows = self.between(start, end)
        rows = rows[np.isfinite(rows[:, 1:3]).all(axis=1)]
        rows = rows[np.diff(rows[:, 0], append=np.inf) > 0]
        return States(rows[:, 0], *np.hsplit(rows[:, 1:], 5))


def collect_states(states: Iterable[Estimate] | Iterable[TrueState], zeros_ns: Sequence[int]) -> States:
    """Estimates or truth on a run's time axis, which has a zero for each part between restarts of its clock."""
    rows, stamps_ns = StateRows(), []
    for state in states:
        rows.add_state(math.nan, state)
        stamps_ns.append(state.stamp_ns)
    last = len(zeros_ns) - 1
    rows.set_times(
        [
            (stamp_ns - zeros_ns[min(part, last)]) / NANOSECONDS if part >= 0 else math.nan
            for stamp_ns, part in zip(stamps_ns, number_stretches(stamps_ns), strict=True)
        ]
    )
    return rows.states()


def collect_truth(truth: Iterable[TrueState], zeros_ns: Sequence[int]) -> States:
    """As `collect_states`. Truth that has no velocity, as from motion capture, gets that of its positions."""
    states = collect_states(truth, zeros_ns)
    if len(states.time) < 3 or np.isfinite(states.velocity[:, 0]).any():
        return states
    before, after = (interpolate(states, states.time + step).position for step in (-_STRIDE, _STRIDE))
    return states._replace(velocity=(after - before) / (2 * _STRIDE))


def interpolate(states: States, times: Floats) -> States:
    """The states at other times, linearly; NaN beyond their ends and inside their gaps."""
    if len(states.time) == 1:
        states = States(states.time + np.array([0, _SAME_TIME]), *(np.repeat(each, 2, axis=0) for each in states[1:]))
    known = states.time
    if not len(known):
        return States(times, *np.full((5, len(times), 3), np.nan))
    after = np.clip(np.searchsorted(known, times), 1, len(known) - 1)
    since, until = times - known[after - 1], known[after] - times
    bridged = (since >= 0) & (until >= 0) & (since + until <= longest_step(known))
    usable = bridged | (np.minimum(np.abs(since), np.abs(until)) <= _SAME_TIME)
    share = np.where(usable, np.clip(since / (since + until), 0, 1), np.nan)[:, None]

    def blend(columns: Floats) -> Floats:
        return columns[after - 1] * (1 - share) + columns[after] * share

    attitude = np.arctan2(blend(np.sin(states.attitude)), blend(np.cos(states.attitude)))
    return States(times, *map(blend, states[1:]))._replace(attitude=attitude)


def longest_step(times: Floats) -> float:
    """The longest step between sorted times that is not a gap. Samples that come in bursts leave none between those."""
    steps = np.diff(times)
    return GAP * float(np.percentile(steps, 90)) if len(steps) else math.inf


def magnitude(vectors: Floats) -> Floats:
    """The length of each of (N, 3) vectors; horizontal where z is not known."""
    return np.hypot(np.hypot(vectors[:, 0], vectors[:, 1]), np.nan_to_num(vectors[:, 2]))
