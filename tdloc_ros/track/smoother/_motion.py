"""The prior on motion: white jerk, whose strength is learnt from the recording and changes along it."""

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.track.smoother._banded import Rows, Solution
from tdloc_ros.track.smoother._corrections import Corrections
from tdloc_ros.track.smoother._spline import Spline
from tdloc_ros.track.smoother._terms import columns_of

_STIFFEST = 30  # knots to smooth over; any more and the normal equations lose their digits
_WINDOW = 8.0  # degrees of freedom around a knot that set the jerk there


class _Differences:
    """Finite differences of some channels' knots, which are expected near zero."""

    def __init__(
        self, spline: Spline, channels: Indices, stencil: list[int], sigma: float, corrections: Corrections | None
    ) -> None:
        self._runs, self._channels, self._stencil = spline.runs(len(stencil)), channels, np.array(stencil, dtype=float)
        self._variance = self._first_variance = np.full(len(self._runs), sigma**2)
        times = np.tile(spline.times[self._runs[:, 0]], len(channels))
        self._speed_columns: Indices = np.zeros((len(times), 0), dtype=np.intp)
        self._speed_weights: Floats = np.zeros((len(times), 0))
        if corrections:  # the channels are lengths, which scale with the propagation speed
            self._speed_columns, self._speed_weights = corrections.speed_at(times)

    @property
    def weight(self) -> Floats:
        return np.tile(1 / self._variance, len(self._channels))

    def rows(self, knots: Floats, shared: Floats) -> Rows:
        columns = np.vstack([columns_of(self._runs, one, knots.shape[1]) for one in self._channels[:, None]])
        # Measured in travel time, not metres. Otherwise a slower signal would be favoured for shrinking the track.
        shrink = np.exp(-(shared[self._speed_columns] * self._speed_weights).sum(1))
        residual = -shrink * (knots.take(columns) @ self._stencil)
        by_speed = residual[:, None] * self._speed_weights
        return Rows(residual, columns, np.outer(shrink, self._stencil), self._speed_columns, by_speed)

    def soften(self, rows: Rows) -> None:
        """Forget what was learnt: a stiff prior would make new evidence look like noise."""
        self._variance = np.maximum(self._variance, self._first_variance)

    def learn(self, rows: Rows, solution: Solution) -> None:
        """This prior is fixed."""


class SpeedTerm(_Differences):
    """A faint prior that `channels` change at about `rate`. It only counts where nothing else is known."""

    def __init__(
        self, spline: Spline, channels: Indices, rate: float, manoeuvre: float, corrections: Corrections | None
    ) -> None:
        sigma = 3 * rate * spline.step * np.sqrt(max(manoeuvre / spline.step, 1.0))
        super().__init__(spline, channels, [-1, 1], sigma, corrections)


class JerkTerm(_Differences):
    """Starts from a vehicle that reaches `acceleration` within a `manoeuvre` (s). `noise` is a measurement's."""

    def __init__(
        self,
        spline: Spline,
        channels: Indices,
        acceleration: float,
        manoeuvre: float,
        noise: float,
        corrections: Corrections | None,
    ) -> None:
        sigma = acceleration * spline.step**2 * np.sqrt(spline.step / max(manoeuvre, spline.step))
        self._limits = (noise / _STIFFEST**3) ** 2, (100 * max(sigma, noise)) ** 2
        super().__init__(spline, channels, [-1, 3, -3, 1], max(sigma, noise / _STIFFEST**3), corrections)

    def learn(self, rows: Rows, solution: Solution) -> None:
        """MacKay's step toward the likeliest variance: squared jerk over the degrees of freedom spent on it.

        The window is measured in those degrees of freedom, so it narrows in a manoeuvre and widens at rest.
        """
        shape = len(self._channels), -1
        spent = np.clip(1 - solution.variances(rows) * self.weight, 1e-6, 1.0).reshape(shape).sum(0)
        square = (rows.residual**2).reshape(shape).sum(0)
        place = np.cumsum(spent) - spent / 2
        first, end = np.searchsorted(place, place - _WINDOW / 2), np.searchsorted(place, place + _WINDOW / 2, "right")

        def average(values: Floats) -> Floats:
            totals = np.r_[0.0, np.cumsum(values)]
            return totals[end] - totals[first]

        local = average(square) / average(spent)
        self._variance = np.clip(average(local * spent) / average(spent), *self._limits)
