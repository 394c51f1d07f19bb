"""Whether a level layout is the site's mirror image. Ranges are the same in a mirror, but a left turn is a right turn.

Each stretch of the drive votes, and each function gives None unless the vote is clear.
"""

import math
from collections.abc import Iterable

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.reckoning import integrate_wheels
from tdloc_ros.numerics.rigid import align_points
from tdloc_ros.site.survey.inertial import Window


def by_wheels(time: Floats, track: Floats, wheels: Floats, arm: Floats) -> bool | None:
    """Set a track (S, 2) against dead reckoning from `wheels` (W, 4), for a transducer at `arm` (2,)."""
    if len(wheels) < 2:
        return None
    clock, vx, vy, yaw_rates = wheels.T
    path = integrate_wheels(clock, vx + 1j * vy, yaw_rates)
    places = np.interp(time, clock, path.positions + complex(*arm) * np.exp(1j * path.yaws))
    reckoned = np.column_stack([places.real, places.imag])
    misfits = []
    for first in range(0, len(time) - tuning.VOTE_KEYFRAMES // 2, tuning.VOTE_KEYFRAMES // 2):
        felt, seen = (each[first : first + tuning.VOTE_KEYFRAMES] for each in (reckoned, track))
        fits = (align_points(felt, seen, mirror=mirror) for mirror in (False, True))
        misfits.append([float(np.linalg.norm(fit.apply(felt) - seen)) for fit in fits])
    return _verdict(_votes(misfits, 2 * tuning.CLEARLY))


def by_force(stretches: list[Window]) -> bool | None:
    """Set a track against what an accelerometer felt. This suits any vehicle, but needs brisk motion."""
    up = np.array([0.0, 0.0, 1.0])
    misfits = [[float(np.linalg.norm(each.misfit(up, mirror))) for mirror in (False, True)] for each in stretches]
    explained = [
        pair
        for pair, each in zip(misfits, stretches, strict=True)
        if min(pair) * tuning.CLEARLY < np.linalg.norm(each.seen)
    ]
    return _verdict(_votes(explained, tuning.CLEARLY))


def by_turns(time: Floats, track: Floats, noise: float, imu: Floats) -> bool | None:
    """Set the bends of a track (S, 2) against the turns of an `imu` (N, 7). The vehicle must point along its way."""
    if len(imu) < 2:
        return None
    clock = imu[:, 0]
    yaws = integrate_wheels(clock, np.zeros(len(clock), dtype=complex), imu[:, 6]).yaws
    corners, leg = [0], max(10 * noise, 2 * float(np.median(np.linalg.norm(np.diff(track, axis=0), axis=1))))
    for row in range(len(track)):
        if np.linalg.norm(track[row] - track[corners[-1]]) > leg:
            corners.append(row)
    course = np.angle(np.diff(track[corners], axis=0) @ [1, 1j])
    yaw = np.interp((time[corners][1:] + time[corners][:-1]) / 2, clock, yaws)
    misfits, first = [], 0
    for last in range(1, len(course)):
        bend, turned = course[last] - course[first], yaw[last] - yaw[first]
        if abs(turned) >= tuning.LEAST_TURN:
            misfits.append([abs(math.sin(bend - sign * turned)) for sign in (1, -1)])  # a sine ignores reversing
        if abs(turned) >= tuning.LEAST_TURN or last - first > 5:
            first = last
    votes = _votes(misfits, 2 * tuning.CLEARLY)
    return _verdict(votes) if len(votes) >= max(2 * tuning.LEAST_VOTES, len(misfits) / 2) else None


def _votes(misfits: Iterable[list[float]], ratio: float) -> list[bool]:
    return [mirrored < plain for plain, mirrored in misfits if max(plain, mirrored) > ratio * min(plain, mirrored)]


def _verdict(votes: list[bool]) -> bool | None:
    if len(votes) < tuning.LEAST_VOTES or 1 - tuning.MAJORITY < np.mean(votes) < tuning.MAJORITY:
        return None
    return bool(np.mean(votes) > 0.5)
