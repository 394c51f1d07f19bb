"""The path that the echoes alone give, to hold wheels and an IMU against."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.multilateration import Geometry, solve
from tdloc_ros.diagnose.rounds import Rounds
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings

_MOST = 400  # points
LEAST_LAG = 0.03  # s; drivers and their filters differ by this much, and it costs little


class Path(NamedTuple):
    """The transducer's positions, each from one round."""

    origin_ns: int
    time: Floats  # (N,) s after the origin, rising, with `stamp_delay` taken off
    position: Floats  # (N, 3) m

    @property
    def jitter(self) -> float:
        """The typical white error of a position in metres, from third differences, which motion hardly reaches."""
        return float(np.median(np.linalg.norm(np.diff(self.position, 3, axis=0), axis=1))) / math.sqrt(20) + 1e-4


def trace(rounds: Rounds, beacons: Beacons, settings: Settings) -> Path:
    """From the rounds since the clock last jumped back, less those in which too few echoes agree."""
    rounds = rounds.take(np.flatnonzero(_since_jump(rounds.time))).sample(_MOST)
    ranges, time = rounds.ranges(beacons, settings)
    geometry = Geometry(beacons.positions[rounds.beacon], ranges, rounds.noise, settings.height, "offset")
    [solution] = solve([geometry], rounds.heard, settings, steps=3)
    agree = (rounds.heard & (np.abs(solution.residual) < 4 * solution.misfit)).sum(axis=1) > settings.dimensions
    time, rows = np.unique(time[agree], return_index=True)
    return Path(rounds.origin_ns, time - settings.stamp_delay, solution.position[agree][rows])


def readings(stamps_ns: Sequence[int], values: Floats, origin_ns: int) -> tuple[Floats, Floats]:
    """A sensor's times and finite values (N, C) since its clock last jumped back, in order and without repeats."""
    time = np.array([(stamp_ns - origin_ns) / NANOSECONDS for stamp_ns in stamps_ns])
    kept = _since_jump(time) & (np.abs(values) < 1e6).all(axis=1)
    time, rows = np.unique(time[kept], return_index=True)
    return time, values[kept][rows]


def covered(time: Floats, sensor: Floats, margin: float) -> Mask:
    """Which times have readings for `margin` seconds either side, with no gap of a second."""
    gaps = np.append(0, np.cumsum(np.diff(sensor) > 1))
    within = (time > sensor[0] + margin) & (time < sensor[-1] - margin)
    return within & (np.interp(time - margin, sensor, gaps) == np.interp(time + margin, sensor, gaps))


def integral(time: Floats, rate: Floats) -> Floats:
    """The running trapezoidal integral of `rate` (N, ...), from 0."""
    steps = ((rate[1:] + rate[:-1]).T * (np.diff(time) / 2)).T
    return np.concatenate([np.zeros_like(rate[:1]), np.cumsum(steps, axis=0)])


def lag_finding(lag: float, sensor: str, evidence: str, settings: Settings) -> Finding:
    """Pings are stamped `lag` seconds late, after `stamp_delay` has been taken off."""
    text = f"pings are stamped {abs(lag):.3f} s {'late' if lag > 0 else 'early'} against the {sensor}"
    advice = f"set stamp_delay to {settings.stamp_delay + lag:.3f}, or stamp the transmit time"
    return Finding("lag", text, evidence, advice)


def _since_jump(time: Floats) -> Mask:
    jumps = np.flatnonzero(np.diff(time) < -1)
    return np.arange(len(time)) > (jumps[-1] if len(jumps) else -1)
