"""Check an IMU against the track, by in-motion alignment. It needs no state of the filter but its recent positions.

Over some seconds, the track must be the double integral of the specific force, turned by the yaw. The velocity at the
start, the tilt and the gyros' biases add a cubic in time, which is taken off both. What is left is linear in the
heading, so one division gives it.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.reckoning import Planar, integrate_imu
from tdloc_ros.sensors.body import Body
from tdloc_ros.sensors.log import Log
from tdloc_ros.sensors.source import Plan

_CUBIC = 4  # coefficients
_LEAST_POINTS = 2 * _CUBIC


class Point(NamedTuple):
    stamp_ns: int
    position: complex  # m, x + iy
    variance: float  # m², summed over both


class Path(NamedTuple):
    """Where a track has been lately."""

    points: tuple[Point, ...] = ()
    checked_ns: float = -math.inf  # when it was last aligned

    def extend(self, plan: Plan) -> "Path":
        """With the step's start, unless that is close behind the last point."""
        if self.points and plan.start_ns - self.points[-1].stamp_ns < tuning.ALIGNMENT_SPACING * NANOSECONDS:
            return self
        belief, oldest_ns = plan.belief, plan.end_ns - max(tuning.ALIGNMENT_WINDOWS) * NANOSECONDS
        variance = float(belief.weights.dot(belief.variances(slice(0, 2))))
        point = Point(plan.start_ns, complex(*belief.mean[:2].tolist()), variance)
        return self._replace(points=(*(each for each in self.points if each.stamp_ns >= oldest_ns), point))


class Alignment(NamedTuple):
    yaw: float  # rad, now
    variance: float  # rad²; infinite if no yaw fits


def align(
    path: Path, log: Log, stamp_ns: int, body: Body, biases: Floats, lever: Floats, force_noise: float
) -> Alignment | None:
    """The best of a few windows that end at that stamp. None if the motion has been too plain to tell."""
    stamps, positions, variances = zip(*path.points, strict=True)
    times = np.array([(stamp - stamp_ns) / NANOSECONDS for stamp in stamps])
    reckoned, found = None, []
    for first in np.unique(np.searchsorted(times, np.negative(tuning.ALIGNMENT_WINDOWS))).tolist():
        if len(times) - first < _LEAST_POINTS:
            continue
        cubics = np.linalg.qr(np.vander(times[first:], _CUBIC))[0]
        tracked, noise = _detrend(np.array(positions[first:]), cubics), float(np.mean(variances[first:]))
        power = _power(tracked)
        if power < noise / tuning.ALIGNED**2 / 2:
            continue
        if reckoned is None:
            reckoned = _reckon(log, stamps[0], stamp_ns, times, body, biases, lever)
        inertial = _detrend(reckoned[first:], cubics)
        heading = complex(np.vdot(inertial, tracked)) / (_power(inertial) * len(inertial) + 1e-30)
        misfit = _power(tracked - heading / (abs(heading) + 1e-30) * inertial)
        seconds = -times.item(first)
        drift = (tuning.IMU_DRIFT * seconds**2) ** 2 + force_noise * seconds**3 / 100
        if misfit < tuning.ALIGNMENT_MISFIT * power:
            found.append(Alignment(math.atan2(heading.imag, heading.real), (misfit + noise / 2) / power))
        elif drift < tuning.ALIGNMENT_MISFIT * power:
            found.append(Alignment(0.0, math.inf))
    return min(found, key=lambda each: each.variance, default=None)


def _reckon(log: Log, start_ns: int, end_ns: int, times: Floats, body: Body, biases: Floats, lever: Floats) -> Planar:
    """The transducer's places at times in s after the end, by the readings alone, in the level axes of the end."""
    assert body.frame is not None
    clock, rows = _thin(*log.signal(start_ns, end_ns))
    rows -= biases
    path = integrate_imu(clock, rows[:, :3], rows[:, 3:])
    level = body.frame.dot(path.rotations[-1].T)
    places = (path.positions + path.rotations.dot(lever)).dot(level[0] + 1j * level[1])
    return np.interp(times, clock - clock[-1], places)


def _thin(times: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """A fast IMU's readings, averaged in groups. The first and the last stay as they are."""
    group = max(int(len(times) / (times[-1] * tuning.ALIGNMENT_RATE)), 1)
    firsts = np.r_[0, 1 : len(times) - 1 : group, len(times) - 1]
    counts = np.diff(firsts, append=len(times))
    return np.add.reduceat(times, firsts) / counts, np.add.reduceat(rows, firsts) / counts[:, None]


def _detrend(values: Planar, cubics: Floats) -> Planar:
    values = values - values[0]
    return values - cubics.dot(values.dot(cubics))


def _power(values: Planar) -> float:
    return float(np.vdot(values, values).real) / len(values)
