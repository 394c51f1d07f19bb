"""A track as uniform cubic B-splines, one for each unbroken stretch of a recording.

Position, velocity and acceleration at any time are linear in four neighbouring knots, so pings may come at any
rate and the normal equations stay banded.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices

ORDER = 4  # knots that shape any one instant
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # rows: 1, u, u², u³


class Basis(NamedTuple):
    """How the track at N times follows from the knots."""

    knots: Indices  # (N, 4)
    value: Floats  # (N, 4), the weight of each knot
    rate: Floats  # (N, 4), likewise for the first derivative
    acceleration: Floats  # (N, 4), and for the second

    def later(self, seconds: Floats | float) -> Floats:
        """(N, 4), the weights of the position a little later."""
        seconds = np.asarray(seconds)[..., None]
        return self.value + self.rate * seconds + self.acceleration * seconds**2 / 2


class Spline:
    """The knots' times, for stretches that run from `starts` to `ends` (seconds)."""

    def __init__(self, starts: Floats, ends: Floats, step: float) -> None:
        self.step = step
        self.starts, self.ends = starts, ends
        self._spans = np.floor((ends - starts) / step).astype(np.intp) + 2
        counts = self._spans + ORDER - 1
        self._first = np.cumsum(counts) - counts
        self.stretch: Indices = np.repeat(np.arange(len(starts)), counts)  # (K,) of each knot
        self.size = len(self.stretch)
        self.times: Floats = starts[self.stretch] + (np.arange(self.size) - self._first[self.stretch] - 1) * step

    def basis(self, times: Floats, stretch: Indices) -> Basis:
        """The weights at `times`, each taken in its `stretch`."""
        place = (times - self.starts[stretch]) / self.step
        span = np.clip(np.floor(place), 0, self._spans[stretch] - 1).astype(np.intp)
        powers = np.vander(place - span, ORDER, increasing=True)
        return Basis(
            (self._first[stretch] + span)[:, None] + np.arange(ORDER),
            powers @ _BASIS,
            (powers[:, :3] * [1, 2, 3]) @ _BASIS[1:] / self.step,
            (powers[:, :2] * [2, 6]) @ _BASIS[2:] / self.step**2,
        )

    def stretch_at(self, times: Floats) -> Indices:
        """The stretch that spans each of the `times`, or -1."""
        stretch = np.searchsorted(self.starts, times, "right") - 1
        return np.where(times <= self.ends[stretch], stretch, -1)

    def runs(self, length: int) -> Indices:
        """(N, length): every run of neighbouring knots that lies within one stretch."""
        first = np.flatnonzero(self.stretch[: 1 - length] == self.stretch[length - 1 :])
        return first[:, None] + np.arange(length)


def blend(weights: Floats, around: Floats) -> Floats:
    """(N, C) values of C channels, from weights (N, 4) and the knots they apply to, (N, 4, C)."""
    return np.einsum("nk,nkc->nc", weights, around)
