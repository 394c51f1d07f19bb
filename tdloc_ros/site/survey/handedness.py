"""Whether a level layout is the site's mirror image. Ranges are the same in a mirror, but a left turn is a right turn.

Each stretch of the drive votes, and each function gives None unless the vote is clear.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.integrate import cumulative_trapezoid

from tdloc_ros.model.arrays import Floats
from tdloc_ros.site.survey.inertial import CLEARLY, Window
from tdloc_ros.site.survey.layout import align

_STRETCH = 16  # stations, which is most of a usual range: enough to hold a turn, and little drift
_LEAST_TURN = 0.3  # rad between two legs of the drive; less drowns in noise and in a gyroscope's bias
_LEAST_VOTES, _MAJORITY = 3, 0.8


def by_wheels(time: Floats, track: Floats, wheels: Floats, arm: Floats) -> bool | None:
    """Set a track (S, 2) against dead reckoning from `wheels` (W, 4), for a transducer at `arm` (2,)."""
    if len(wheels) < 2:
        return None
    clock, vx, vy, rate = np.c_[wheels[:, 0], np.clip(wheels[:, 1:], -100, 100)].T
    heading = np.exp(1j * cumulative_trapezoid(rate, clock, initial=0))
    path = cumulative_trapezoid((vx + 1j * vy) * heading, clock, initial=0) + complex(*arm) * heading
    reckoned = np.column_stack([np.interp(time, clock, axis) for axis in (path.real, path.imag)])
    misfits = []
    for first in range(0, len(time) - _STRETCH // 2, _STRETCH // 2):
        felt, seen = (each[first : first + _STRETCH] for each in (reckoned, track))
        fits = (align(felt, seen, mirror) for mirror in (False, True))
        misfits.append([float(np.linalg.norm(felt @ turn + shift - seen)) for turn, shift in fits])
    return _verdict(_votes(misfits, 2 * CLEARLY))


def by_force(stretches: list[Window]) -> bool | None:
    """Set a track against what an accelerometer felt. This suits any vehicle, but needs brisk motion."""
    up = np.array([0.0, 0.0, 1.0])
    misfits = [[float(np.linalg.norm(each.misfit(up, mirror))) for mirror in (False, True)] for each in stretches]
    explained = [
        pair for pair, each in zip(misfits, stretches, strict=True) if min(pair) * CLEARLY < np.linalg.norm(each.seen)
    ]
    return _verdict(_votes(explained, CLEARLY))


def by_turns(time: Floats, track: Floats, noise: float, clock: Floats, rate: Floats) -> bool | None:
    """Set the bends of a track (S, 2) against yaw rates. The vehicle must point along its way."""
    if len(clock) < 2:
        return None
    corners, leg = [0], max(10 * noise, 2 * float(np.median(np.linalg.norm(np.diff(track, axis=0), axis=1))))
    for row in range(len(track)):
        if np.linalg.norm(track[row] - track[corners[-1]]) > leg:
            corners.append(row)
    course = np.angle(np.diff(track[corners], axis=0) @ [1, 1j])
    yaw = np.interp((time[corners][1:] + time[corners][:-1]) / 2, clock, cumulative_trapezoid(rate, clock, initial=0))
    misfits, first = [], 0
    for last in range(1, len(course)):
        bend, turned = course[last] - course[first], yaw[last] - yaw[first]
        if abs(turned) >= _LEAST_TURN:
            misfits.append([abs(math.sin(bend - sign * turned)) for sign in (1, -1)])  # a sine ignores reversing
        if abs(turned) >= _LEAST_TURN or last - first > 5:
            first = last
    votes = _votes(misfits, 2 * CLEARLY)
    return _verdict(votes) if len(votes) >= max(2 * _LEAST_VOTES, len(misfits) / 2) else None


def _votes(misfits: Iterable[list[float]], ratio: float) -> list[bool]:
    return [mirrored < plain for plain, mirrored in misfits if max(plain, mirrored) > ratio * min(plain, mirrored)]


def _verdict(votes: list[bool]) -> bool | None:
    if len(votes) < _LEAST_VOTES or 1 - _MAJORITY < np.mean(votes) < _MAJORITY:
        return None
    return bool(np.mean(votes) > 0.5)
