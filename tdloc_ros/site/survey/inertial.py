"""What an inertial measurement unit (IMU) felt, set against a track: which way is up, and whether it is a mirror image.

Over a few seconds the readings integrate to the track, but for a turn, and a parabola that holds gravity and the start.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from tdloc_ros.fit import Recording
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS, Imu, Mount, Ping

_WINDOW = 6.0  # s; over longer, the biases of a cheap IMU outgrow the motion
_MOST_WINDOWS = 60
_LEAST_POINTS = 8  # stations in a window
CLEARLY = 1.5  # times less misfit


class Readings(NamedTuple):
    """N readings on the recording's clock, in the axes of base_link."""

    time: Floats  # (N,) s
    force: Floats  # (N, 3) m/s², gravity included
    rate: Floats  # (N, 3) rad/s

    @property
    def yaw_rate(self) -> Floats:
        """(N,) rad/s about gravity, however the IMU is mounted."""
        up = self.force.sum(0)
        rates: Floats = self.rate @ up / max(float(np.linalg.norm(up)), 1e-9)
        return rates


class Window(NamedTuple):
    """K stations, as the IMU felt them in its first axes, and as the track has them."""

    felt: Floats  # (K, 3) m, less the best parabola
    seen: Floats  # (K, 3) m, likewise
    force: Floats  # (3,) m/s², the second derivative of the first parabola
    acceleration: Floats  # (3,) m/s², and of the second

    def misfit(self, up: Floats, mirror: bool) -> Floats:
        """(K, 3) m, after the turn or reflection that matches the mean specific force, and then the motion."""
        force = self.acceleration + GRAVITY * up / np.linalg.norm(up)
        left, _, right = np.linalg.svd(self.felt.T @ self.seen + np.outer(self.force, force) * (self.seen**2).sum())
        left[:, -1] *= np.linalg.det(left @ right) * (-1 if mirror else 1)
        misfit: Floats = self.felt @ left @ right - self.seen
        return misfit


def read_imu(recording: Recording, stamp_delay: float) -> Readings:
    """The sound readings of the IMU that has most."""
    rows: dict[str, list[tuple[float, ...]]] = {}
    mounts = {}
    for number, items in enumerate(recording.sessions):
        times = recording.times[recording.session == number]
        first = next(item.stamp_ns for item in items if isinstance(item, Ping))
        for item in items:
            if isinstance(item, Mount) and 0 < math.hypot(*item.orientation) < math.inf:
                mounts[item.frame] = Rotation.from_quat(item.orientation).as_matrix()
            elif isinstance(item, Imu):
                time = times[0] + (item.stamp_ns - first) / NANOSECONDS + stamp_delay
                row = time, *item.acceleration, *item.angular_velocity
                if times[0] <= time <= times[-1] and all(abs(value) < 1e6 for value in row[1:]):
                    rows.setdefault(item.frame, []).append(row)
    frame = max(rows, key=lambda name: len(rows[name]), default="")
    table, turn = np.reshape(rows.get(frame, []), (-1, 7)), mounts.get(frame, np.eye(3))
    return Readings(table[:, 0], table[:, 1:4] @ turn.T, table[:, 4:] @ turn.T)


def windows(time: Floats, track: Floats, imu: Readings) -> list[Window]:
    """The stretches of a track (S, 3) that have enough stations, and readings throughout."""
    found: list[Window] = []
    for start in np.unique(time // (_WINDOW / 2)) * _WINDOW / 2 if len(imu.time) else ():
        rows = slice(*np.searchsorted(imu.time, [start, start + _WINDOW]))
        if np.diff(np.r_[start, imu.time[rows], start + _WINDOW]).max() > _WINDOW / 20:
            continue
        inside = slice(*np.searchsorted(time, imu.time[rows][[0, -1]]))
        if len(time[inside]) >= _LEAST_POINTS and len(found) < _MOST_WINDOWS:
            position = _integrate(imu.time[rows], imu.force[rows], imu.rate[rows])
            felt = np.column_stack([np.interp(time[inside], imu.time[rows], axis) for axis in position.T])
            powers, both = np.vander(time[inside] - start, 3), np.c_[felt, track[inside]]
            parabolas = np.linalg.lstsq(powers, both, rcond=None)[0]
            found.append(Window(*np.hsplit(both - powers @ parabolas, 2), *np.hsplit(2 * parabolas[0], 2)))
    return found


def find_up(stretches: list[Window], guess: Floats) -> tuple[Floats | None, bool]:
    """The unit vector up in the track's frame, if the motion shows it, and whether it also tells up from down.

    A level path, mirrored and turned over, feels the same. The way up is then the one nearer the `guess`.
    """
    if len(stretches) < 3:
        return None, False

    def misfits(up: Floats, mirror: bool) -> Floats:
        return np.r_[np.vstack([each.misfit(up, mirror) for each in stretches]).ravel(), np.linalg.norm(up) - 1]

    starts = [(sign * guess, mirror) for sign in (1, -1) for mirror in (False, True)]
    fits = sorted(
        (least_squares(misfits, up, args=(mirror,), max_nfev=15) for up, mirror in starts), key=lambda f: f.cost
    )
    if fits[0].cost * CLEARLY**2 > sum((each.seen**2).sum() for each in stretches) / 2:
        return None, False
    close = [fit.x / np.linalg.norm(fit.x) for fit in fits if fit.cost < CLEARLY**2 * fits[0].cost]
    if all(up @ close[0] > 0 for up in close):
        return close[0], True
    return next(up for up in close if up @ guess >= 0), False


def _integrate(time: Floats, force: Floats, rate: Floats) -> Floats:
    """The double integral of the specific force, in the axes that the IMU had at first."""
    steps = Rotation.from_rotvec((rate[1:] + rate[:-1]) / 2 * np.diff(time)[:, None]).as_matrix()
    turn, turned = np.eye(3), [force[0]]
    for step, reading in zip(steps, force[1:], strict=True):
        turn = turn @ step
        turned.append(turn @ reading)
    velocity = cumulative_trapezoid(turned, time, axis=0, initial=0)
    position: Floats = cumulative_trapezoid(velocity, time, axis=0, initial=0)
    return position
