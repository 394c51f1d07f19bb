"""Dead reckoning, laid on the echoes' path piece by piece by a turn and a shift.

Seven numbers say how the wheel odometry may be wrong, and each likely fault frees one or two of them. Points in the
plane are complex numbers.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdloc_ros.diagnose.path import Path, covered, integral
from tdloc_ros.model.arrays import Floats, Indices

_Points = NDArray[Any]

LAG, SPEED, TURN, BIAS, AHEAD, LEFT, SIDEWAYS = range(7)
NOMINAL = np.array([0.0, 1, 1, 0, 0, 0, 1])
_USUAL = np.array([0.0, 0.05, 0.05, 0.03, 0, 0, 0])  # how far off sound wheels and ranges have each number
PIECES = 3  # at least, in which the vehicle moves
_LEG = 4  # pieces that share a turn; on its own, a piece of an arc fits at any lag
_SURE = 10.0  # times as much gained in some pieces as is lost in the others


class _Fit(NamedTuple):
    numbers: Floats
    miss: Floats  # (N,) m


class Drive:
    """The echoes' path in pieces, and the wheel readings that cover it."""

    def __init__(self, path: Path, time: Floats, values: Floats, lever: complex) -> None:
        self.lever, self._clock, (self._vx, self._vy, self._rate) = lever, time, values.T
        self.period = float(np.median(np.diff(time)))
        points = path.position[:, 0] + 1j * path.position[:, 1]
        self.jitter = path.jitter
        later = np.searchsorted(path.time, path.time + 2).clip(max=len(points) - 1)
        speeds = np.abs(points[later] - points) / np.maximum(path.time[later] - path.time, 2)
        self.speed = float(np.percentile(speeds, 75))
        # Long enough to bend by more than the noise, and too short for the gyro's drift to matter.
        span = max(np.clip(50 * self.jitter / (self.speed + 1e-9), 3, 15), 8 * np.median(np.diff(path.time)))
        piece = np.unique((path.time - path.time[0]) // span, return_inverse=True)[1]
        usable = covered(path.time, time, self.period) & (speeds * span > 15 * self.jitter)
        usable &= (np.bincount(piece, usable) >= np.maximum(6, np.bincount(piece).max() / 2))[piece]
        names, self._piece = np.unique(piece[usable], return_inverse=True)
        self._leg = np.unique(piece[usable] // _LEG, return_inverse=True)[1]
        self.pieces, self._time, self._points = len(names), path.time[usable], points[usable]

    def faults(self) -> Iterator[tuple[Floats, list[int]]]:
        """For each fault, numbers to start from and those that it frees."""
        ones = np.ones(len(self._time))
        reckoned = self._centred(self._reckon(NOMINAL)[0], ones)
        ratio = np.abs(self._centred(self._points, ones)).sum() / (np.abs(reckoned).sum() + 1e-9)
        starts = {
            LAG: [step / 4 for step in range(-12, 13)],
            SPEED: [ratio],
            TURN: [-1, 0.5, 2, math.pi / 180, 2 * math.pi],
        }
        for which, values in starts.items():
            trials = (_with(NOMINAL, which, value) for value in values)
            yield min(trials, key=lambda each: self.cost(np.abs(self._misses(each, ones))).mean()), [which]
        yield NOMINAL, [AHEAD, LEFT]
        if np.abs(self._vy).mean() > np.abs(self._vx).mean() / 10:
            yield _with(NOMINAL, SIDEWAYS, -1), [SIDEWAYS]
        if self.lever:  # with none, reversed wheels are a vehicle that drives backward
            yield _with(NOMINAL, SPEED, -1), [SPEED]
        yield _with(_with(NOMINAL, SPEED, ratio), TURN, ratio), [SPEED, TURN]  # a wrong wheel radius

    def fit(self, start: Floats, free: list[int]) -> _Fit:
        """Robust Gauss-Newton on the `free` numbers, and on those that are always a little off."""
        spread = _USUAL * np.where(start, np.abs(start), 1)
        spread[free] = np.where(start[free], np.abs(start[free]), 1)
        spread[LAG] = LAG in free
        varied, numbers, weight = np.flatnonzero(spread), start.copy(), np.ones(len(self._time))
        for _ in range(4 if free else 3):
            miss = self._misses(numbers, weight)
            nudged = (
                self._misses(_with(numbers, at, numbers[at] + 1e-4 * spread[at]), weight) for at in varied.tolist()
            )
            jacobian = (np.array(list(nudged)) - miss) * 1e4
            size = np.median(np.abs(miss)) + self.jitter
            weighted = jacobian.conj() * weight / size**2 * self.pieces / len(miss)  # a piece counts as one point
            pull = (weighted @ miss).real + (numbers - start)[varied] / spread[varied]
            numbers[varied] -= spread[varied] * np.linalg.solve(
                (weighted @ jacobian.T).real + np.eye(len(varied)), pull
            )
            weight = 1 / (1 + (np.abs(miss) / (3 * size)) ** 2)
        return _Fit(numbers, np.abs(self._misses(numbers, weight)))

    def cost(self, miss: Floats) -> Floats:
        """(pieces,) the mean Cauchy loss."""
        return np.bincount(self._piece, np.log1p((miss / (2 * self.jitter)) ** 2)) / np.bincount(self._piece)

    def gains(self, before: _Fit, after: _Fit) -> bool:
        """Whether the second fit is much better, in several pieces, and hardly worse in any."""
        old, gain = self.cost(before.miss), self.cost(before.miss) - self.cost(after.miss)
        lopsided = gain.clip(0).sum() > _SURE * -gain.clip(max=0).sum()
        return bool(lopsided and (gain > old / 3).sum() >= PIECES and gain.sum() > old.sum() / 4)

    def sideways(self) -> float | None:
        """The typical miss along the body's x axis alone, in metres, if the wheels report no sideways speed."""
        if np.abs(self._vy).mean() > np.abs(self._vx).mean() / 10:
            return None
        heading = self._reckon(NOMINAL)[1]
        forward = np.interp(self._time, self._clock, integral(self._clock, self._vx))
        turn = np.exp(1j * heading)
        moves = np.append(0, np.diff(self._points) * np.exp(-0.5j * (heading[1:] + heading[:-1])))
        forward += (
            self.lever * np.cumsum(np.append(0, np.diff(turn) / np.sqrt(turn[1:] / turn[:-1]) / turn[:-1]))
        ).real
        ones = np.ones(len(moves))
        body, forward = self._centred(np.cumsum(moves), ones), self._centred(forward + 0j, ones).real
        misses = np.abs((body * np.exp(1j * np.radians(np.arange(360)))[:, None]).real - forward)
        best = [misses[:, self._piece == piece].mean(axis=1).min() for piece in range(self.pieces)]
        return max(float(np.median(best)), self.jitter)

    def _reckon(self, numbers: Floats) -> tuple[_Points, Floats]:
        lag, speed, turn, bias, ahead, left, sideways = numbers
        heading = integral(self._clock, turn * self._rate - bias)
        place = integral(self._clock, speed * (self._vx + 1j * sideways * self._vy) * np.exp(1j * heading))
        place, heading = (np.interp(self._time - lag, self._clock, each) for each in (place, heading))
        return place + (self.lever + complex(ahead, left)) * np.exp(1j * heading), heading

    def _misses(self, numbers: Floats, weight: Floats) -> _Points:
        reckoned, points = self._centred(self._reckon(numbers)[0], weight), self._centred(self._points, weight)
        return reckoned * np.exp(1j * np.angle(_sums(self._leg, points * reckoned.conj() * weight)))[self._leg] - points

    def _centred(self, points: _Points, weight: Floats) -> _Points:
        return points - (_sums(self._piece, points * weight) / np.bincount(self._piece, weight))[self._piece]


def _sums(group: Indices, points: _Points) -> _Points:
    return np.bincount(group, points.real) + 1j * np.bincount(group, points.imag)


def _with(numbers: Floats, which: int, value: float) -> Floats:
    changed = numbers.copy()
    changed[which] = value
    return changed
