"""Replay a recording, and keep what happened as arrays."""

import itertools
import math
from array import array
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.inputs import NANOSECONDS, Ping, WheelOdometry
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report._clock import JUMP_NS, time_axis
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_STATE_WIDTH = 11  # numbers in a row of `States`


class States(NamedTuple):
    """A track or the truth, in order of time. What is not known is NaN."""

    time: Floats  # (N,) s
    position: Floats  # (N, 3) m
    velocity: Floats  # (N, 3) m/s
    heading: Floats  # (N,) rad, of the body; never the mere direction of travel
    covariance: Floats  # (N, 3) m²: xx, yy, xy


class EchoLog(NamedTuple):
    """Every echo that passed screening, in order of time."""

    time: Floats  # s, its ping's
    beacon: Indices
    delay: Floats  # s
    sigma: Floats  # s
    speed: Floats  # m/s, as configured or sent; not as estimated
    residual: Floats  # m, the localizer's own; NaN where it had no position
    rejected: Mask


class Run(NamedTuple):
    """One recording, and what the localizer made of it."""

    beacons: Beacons
    settings: Settings
    starts_ns: list[int]  # the stamp of time zero; a further one for each time that the clock jumped back
    pings: Floats  # s
    strays: int  # pings that are left out for their stamps
    echoes: EchoLog
    replayed: States
    problems: dict[str, tuple[int, str]]  # by cause: how often, and the first message
    refusals: Counter[FixStatus]  # why pings with echoes had no estimate

    @property
    def ranges(self) -> Floats:
        """The metres that each echo measures."""
        return (self.echoes.delay - self.beacons.latencies[self.echoes.beacon]) * self.echoes.speed / 2

    @property
    def range_sigma(self) -> float:
        """The noise that the localizer was told to expect, in metres; NaN with no echoes."""
        return float(np.median(self.echoes.sigma * self.echoes.speed / 2)) if len(self.echoes.time) else math.nan


def replay_run(beacons: Beacons, inputs: Iterable[Ping | WheelOdometry], settings: Settings) -> Run:
    """Feed the inputs to a new localizer."""
    fed, kept = itertools.tee(inputs)
    pings = (item for item in kept if isinstance(item, Ping))
    stamps_ns: list[int] = []
    echo_rows, state_rows = array("d"), array("d")  # each row begins with its ping's number
    problems: dict[str, tuple[int, str]] = {}
    refusals: Counter[FixStatus] = Counter()
    for number, (ping, update) in enumerate(zip(pings, replay(Localizer(beacons, settings), fed), strict=True)):
        stamps_ns.append(ping.stamp_ns)
        echoes, _ = screen(ping, beacons, settings)
        outcomes = {beacons.index[outcome.beacon]: outcome for outcome in update.echoes}
        for row, delay, sigma in zip(echoes.beacon.tolist(), echoes.delay, echoes.sigma, strict=True):
            if outcome := outcomes.get(row):
                rejected = not outcome.accepted and math.isfinite(outcome.residual)
                echo_rows.extend((number, row, delay, sigma, echoes.speed, outcome.residual, rejected))
        if update.estimate:
            state_rows.extend((number, *_values(update.estimate)))
        elif update.fix and update.fix.status is not FixStatus.OK and echoes.size:
            refusals[update.fix.status] += 1
        for cause, message in update.problems:
            count, first = problems.get(cause, (0, message))
            problems[cause] = count + 1, first
    if not stamps_ns:
        raise InputError("there are no pings to report on")
    starts_ns, times = time_axis(stamps_ns)
    when, beacon, delays, sigmas, speeds, residuals, left_out = _by_time(echo_rows, len(EchoLog._fields), times).T
    log = EchoLog(when, beacon.astype(np.intp), delays, sigmas, speeds, residuals, left_out > 0)
    states, strays = _states(_by_time(state_rows, _STATE_WIDTH, times)), np.isnan(times)
    return Run(
        beacons, settings, starts_ns, np.unique(times[~strays]), int(strays.sum()), log, states, problems, refusals
    )


def collect_states(states: Iterable[Estimate] | Iterable[TrueState], starts_ns: list[int]) -> States:
    """Estimates or truth as arrays, on the run's time axis. Of several with one stamp, the last is kept."""
    rows, jumps, latest_ns = array("d"), 0, -math.inf
    for state in states:
        jumps += state.stamp_ns < latest_ns - JUMP_NS and jumps + 1 < len(starts_ns)
        latest_ns = state.stamp_ns
        rows.extend(((state.stamp_ns - starts_ns[jumps]) / NANOSECONDS, *_values(state)))
    return _states(_by_time(rows, _STATE_WIDTH))


def _values(state: Estimate | TrueState) -> tuple[float, ...]:
    motion = *state.position.tolist(), *state.velocity.tolist()
    if isinstance(state, TrueState):
        return *motion, state.yaw, math.nan, math.nan, math.nan
    (xx, xy), (_, yy) = state.covariance[:2, :2].tolist()
    return *motion, state.yaw if state.has_heading else math.nan, xx, yy, xy


def _states(rows: Floats) -> States:
    rows = rows[np.isfinite(rows[:, 1:3]).all(axis=1)]
    rows = rows[np.diff(rows[:, 0], append=np.inf) > 0]
    return States(rows[:, 0], rows[:, 1:4], rows[:, 4:7], rows[:, 7], rows[:, 8:])


def _by_time(values: Iterable[float], width: int, times: Floats | None = None) -> Floats:
    """Rows that begin with a time, or with a place in `times`. Those that have none are dropped."""
    rows = np.array(values, dtype=float).reshape(-1, width)
    if times is not None:
        rows[:, 0] = times[rows[:, 0].astype(np.intp)]
    rows = rows[np.isfinite(rows[:, 0])]
    return rows[np.argsort(rows[:, 0], kind="stable")]
