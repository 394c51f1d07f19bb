"""What wheels and an inertial measurement unit (IMU) say of a layout's mirror image, and of which way is up.

Ranges are the same in a mirror, but a left turn is a right turn there.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from tdloc_ros._fit import Recording
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS, Imu, Mount, Ping
from tdloc_ros.site._survey.layout import align

_LEAST_TURN = 0.3  # rad between two legs of the drive; less drowns in noise and in a gyroscope's bias
_WINDOW = 6.0  # s; over longer, the biases of a cheap IMU outgrow the motion
_LEAST_POINTS = 8  # stations in a window
_LEAST_VOTES, _MAJORITY = 5, 0.8  # as a sign test, five of five is wrong one time in 32 even with no signal


class Inertial(NamedTuple):
    """N readings on the recording's clock, in the axes of base_link."""

    time: Floats  # (N,) s
    force: Floats  # (N, 3) m/s², gravity included
    rate: Floats  # (N, 3) rad/s


def inertial_readings(recording: Recording, stamp_delay: float) -> Inertial:
    """The sound readings of the IMU that has most."""
    rows: dict[str, list[tuple[float, ...]]] = {}
    mounts = {}
    for number, items in enumerate(recording.sessions):
        times = recording.times[recording.session == number]
        first = next(item.stamp_ns for item in items if isinstance(item, Ping))
        for item in items:
            if isinstance(item, Mount):
                mounts[item.frame] = item.orientation
            elif isinstance(item, Imu):
                time = times[0] + (item.stamp_ns - first) / NANOSECONDS + stamp_delay
                row = time, *item.acceleration, *item.angular_velocity
                if times[0] <= time <= times[-1] and all(map(math.isfinite, row)):
                    rows.setdefault(item.frame, []).append(row)
    frame = max(rows, key=lambda name: len(rows[name]), default="")
    table = np.reshape(rows.get(frame, []), (-1, 7))
    turn = (
        Rotation.from_quat(mounts[frame]).as_matrix()
        if 0 < np.linalg.norm(mounts.get(frame, 0)) < np.inf
        else np.eye(3)
    )
    return Inertial(table[:, 0], table[:, 1:4] @ turn.T, table[:, 4:] @ turn.T)


def yaw_rates(imu: Inertial) -> Floats:
    """(N,) rad/s about gravity, however the IMU is mounted."""
    up = imu.force.sum(0)
    rates: Floats = imu.rate @ up / max(float(np.linalg.norm(up)), 1e-9)
    return rates


def mirrored_by_turns(time: Floats, track: Floats, noise: float, rate_time: Floats, rate: Floats) -> bool | None:
    """Whether a track (S, 2) bends against the yaw rates, if they say. The vehicle must point along its way."""
    if len(rate_time) < 2:
        return None
    corners, leg = [0], max(10 * noise, 2 * float(np.median(np.linalg.norm(np.diff(track, axis=0), axis=1))))
    for row in range(len(track)):
        if np.linalg.norm(track[row] - track[corners[-1]]) > leg:
            corners.append(row)
    course = np.angle(np.diff(track[corners], axis=0) @ [1, 1j])
    middle = (time[corners][1:] + time[corners][:-1]) / 2
    yaw = np.interp(middle, rate_time, cumulative_trapezoid(rate, rate_time, initial=0))
    votes, first = [], 0
    for last in range(1, len(course)):
        turned = yaw[last] - yaw[first]
        if abs(turned) >= _LEAST_TURN or last - first > 5:
            # Doubled angles are the same forward and in reverse.
            same, opposite = (math.cos(2 * (course[last] - course[first] - sign * turned)) for sign in (1, -1))
            if abs(turned) >= _LEAST_TURN and abs(same - opposite) > 0.3:
                votes.append(opposite > same)
            first = last
    return _verdict(votes)


def attitude(time: Floats, track: Floats, imu: Inertial) -> tuple[bool, Floats] | None:
    """Whether a track (S, 3) is the mirror image of the motion that the IMU felt, and the unit vector up in its frame.

    In each window the IMU's readings integrate to the track, but for a turn and a parabola, which holds gravity and the
    unknown start. That turn is a reflection in the mirror image, and it takes the mean specific force to the vertical.
    """
    votes, ups = [], []
    for start in np.arange(time[0], time[-1], _WINDOW) if len(imu.time) else ():
        rows, inside = (np.flatnonzero((each >= start) & (each < start + _WINDOW)) for each in (imu.time, time))
        if len(inside) < _LEAST_POINTS or len(rows) < 2 or np.diff(imu.time[rows]).max() > _WINDOW / 20:
            continue
        position, force = _integrate(imu.time[rows], imu.force[rows], imu.rate[rows])
        felt = np.column_stack([np.interp(time[inside], imu.time[rows], axis) for axis in position.T])
        powers = np.vander(time[inside] - start, 3)
        (felt, _), (seen, bend) = (_without_parabola(powers, each) for each in (felt, track[inside]))
        size = math.sqrt((seen**2).sum())
        fits = []
        for mirror in (False, True):
            turn = align(felt, seen, mirror)[0]
            up = force @ turn - 2 * bend
            # A level track fits either way, but upside down in one of them.
            upright = np.ptp(track[:, 2]) > 0 or up[2] > 0
            fits.append((float(np.linalg.norm(felt @ turn - seen)) if upright else math.inf, up))
        (proper, _), (improper, _) = fits
        if min(proper, improper) < min(size, max(proper, improper)) / 1.5:
            votes.append(improper < proper)
            ups.append(fits[improper < proper][1] / GRAVITY)
    if (verdict := _verdict(votes)) is None:
        return None
    up = np.median(np.array(ups)[np.equal(votes, verdict)], axis=0)
    return verdict, up / np.linalg.norm(up)


def _integrate(time: Floats, force: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """The double integral of the specific force and its mean, both in the axes that the IMU had at first."""
    steps = Rotation.from_rotvec(uniform_filter1d(rate, 2, axis=0)[1:] * np.diff(time)[:, None]).as_matrix()
    turn, turned = np.eye(3), [force[0]]
    for step, reading in zip(steps, force[1:], strict=True):
        turn = turn @ step
        turned.append(turn @ reading)
    position = cumulative_trapezoid(cumulative_trapezoid(turned, time, axis=0, initial=0), time, axis=0, initial=0)
    return position, 2 * np.polyfit(time - time[0], position, 2)[0]


def _without_parabola(powers: Floats, points: Floats) -> tuple[Floats, Floats]:
    """What is left of the points, and the coefficient of t²."""
    coefficients = np.linalg.lstsq(powers, points, rcond=None)[0]
    return points - powers @ coefficients, coefficients[0]


def _verdict(votes: list[bool]) -> bool | None:
    if len(votes) < _LEAST_VOTES or 1 - _MAJORITY < np.mean(votes) < _MAJORITY:
        return None
    return bool(np.mean(votes) > 0.5)
