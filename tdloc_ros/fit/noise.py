"""How noisy measurements really are, and which are wrong, judged by their residuals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import betaln

from tdloc_ros.model.arrays import Floats, Indices

_LOW_SHARE, _LOW_QUANTILE = 0.3, 0.3853  # this share of |normal deviates| lies under this value
_ODD = 2.5  # times the common scale, for a source to get its own
_CAUCHY = 2.385  # the width at which Cauchy weights are 95% efficient
_WILD = 30.0  # standard deviations: the width of the Cauchy law that wrong measurements follow
_GATE = 4.0  # standard deviations; the tail beyond does not count toward `scale`
_STEADY = 10.0  # measurements that the last scale is worth
_SAMPLE = 10_000  # residuals that the law is fitted to


def rough_cost(error: Floats) -> Floats:
    """What the weights of `Noise.soften` minimize, for errors in standard deviations. Small ones cost their square."""
    return _CAUCHY**2 * np.log1p((error / _CAUCHY) ** 2)


class _Law(NamedTuple):
    """Errors are normal where short, Student's t where long (a blocked path only ever adds), and now and then wild."""

    log_scale: float = 0.0  # of the nominal deviation
    growth: float = 0.0  # the deviation goes as this power of the range
    tail: float = 1e-4  # 1 / the t law's degrees of freedom
    log_wild: float = -4.0  # the share of wild ones

    def densities(self, error: Floats, log_range: Floats) -> tuple[Floats, Floats]:
        """The likelihood of each error as a sound measurement, and as a wild one."""
        inverse = np.exp(-self.log_scale - self.growth * log_range)
        square, degrees, wild = (error * inverse) ** 2, 1 / self.tail, math.exp(self.log_wild)
        area = (math.sqrt(math.tau) + math.sqrt(degrees) * math.exp(betaln(degrees / 2, 0.5))) / 2
        sound = np.exp(-np.where(error > 0, (degrees + 1) * np.log1p(square * self.tail), square) / 2)
        return (1 - wild) / area * inverse * sound, wild / (math.pi * _WILD) * inverse / (1 + square / _WILD**2)


class Noise:
    """The weights of measurements with nominal deviations `sigma`, whose scale is learnt, down to `floor`.

    With `ranges` they are echoes, whose noise may also grow with range and have a tail on the long side.
    A `source` (a beacon) that fits far worse than the rest gets a scale of its own. It then barely moves the track,
    yet its measurements still tell what is wrong with it.
    """

    def __init__(
        self, sigma: Floats, floor: float, source: Indices | None = None, ranges: Floats | None = None
    ) -> None:
        self._sigma, self._floor, self._law = sigma, floor, _Law()
        self._sources = (
            [np.arange(len(sigma))] if source is None else [np.flatnonzero(source == x) for x in set(source)]
        )
        self._log_range = 0 * sigma if ranges is None else np.log(np.maximum(ranges / np.median(ranges), 0.1))
        self._shapes = [(0.0, 0.0), (1e-4, 1e-4)] if ranges is None else [(0.0, 1.0), (1e-4, 0.5)]
        self._order = np.random.default_rng(0).permutation(len(sigma))
        self.scale = 1.0  # the RMS of the sound errors over `sigma`
        self.variance: Floats = sigma**2
        self.trust: Floats = np.ones(len(sigma))  # the chance that each measurement is sound
        self.weight: Floats = 1 / self.variance  # for least squares

    def soften(self, residual: Floats) -> None:
        """For a track that is still rough: take weight from large residuals, but reject none.

        The scale does not shrink here, since small residuals may only mean that the track follows the noise.
        """
        error = residual / self._sigma
        self.scale = max(float(np.median(self._spreads(error))), min(self.scale, 1.0))
        self._law = _Law(math.log(self.scale))
        self.variance = (self._sigma * self.scale * self._oddness(error / self.scale)) ** 2
        self.weight = 1 / (self.variance + (residual / _CAUCHY) ** 2)

    def learn(self, residual: Floats, leverage: Floats, weight: Floats) -> None:
        """Judge each measurement against the fit that the others give. `weight` is what it had in that fit."""
        left = np.maximum(1 - leverage, 1e-4)  # the share of its error that stays in the residual
        predicted = leverage / weight  # the fit's variance there
        error = residual / left / np.sqrt(1 + predicted / left / self.variance) / self._sigma
        oddness = self._oddness(error / self._scales())
        error /= oddness
        usual = self._order[oddness[self._order] == 1]
        sample = usual[:_SAMPLE]
        self._fit_law(error[sample], self._log_range[sample], left[sample])

        sound, wild = self._law.densities(error, self._log_range)
        self.trust = sound / (sound + wild)
        self.variance = (self._sigma * self._scales() * oddness) ** 2
        tail = self._law.tail
        self.weight = (
            np.maximum(self.trust, 1e-12) * (1 + tail) / (self.variance + tail * np.maximum(residual, 0.0) ** 2)
        )
        share = (self.trust * left * (np.abs(error) < _GATE * self.scale))[usual]
        square = (share @ error[usual] ** 2 + self.scale**2) / (share.sum() + 1)
        self.scale = max(math.sqrt(square), self._floor)

    def _fit_law(self, error: Floats, log_range: Floats, left: Floats) -> None:
        """Each error counts by the share `left` of it. Where the track absorbs nearly all, the scale stays put."""
        now = self._law.log_scale

        def loss(values: Floats) -> float:
            sound, wild = _Law(*values).densities(error, log_range)
            return float(_STEADY * (values[0] - now) ** 2 - left @ np.log(sound + wild)) / (left.sum() + _STEADY)

        limits = [(max(now - 1, math.log(self._floor)), now + 1), *self._shapes, (math.log(1e-3), math.log(0.6))]
        # SciPy before 1.9 cannot take differences where a lower bound equals its upper one.
        limits = [(low, high + 1e-7) for low, high in limits]
        self._law = _Law(*minimize(loss, self._law, method="L-BFGS-B", bounds=limits, tol=1e-7).x)

    def _scales(self) -> Floats:
        return np.exp(self._law.log_scale + self._law.growth * self._log_range)

    def _spreads(self, error: Floats) -> Floats:
        """Each source's scale, from its smaller errors, so that over half may be wrong."""
        return np.array([np.quantile(np.abs(error[rows]), _LOW_SHARE) for rows in self._sources]) / _LOW_QUANTILE

    def _oddness(self, error: Floats) -> Floats:
        """For each measurement, how many times wider than the others' its source's errors are; 1 unless far wider."""
        oddness, spreads = np.ones(len(error)), self._spreads(error)
        usual = max(1.0, float(np.quantile(spreads, 0.25)))
        for rows, spread in zip(self._sources, spreads, strict=True):
            if spread > _ODD * usual:
                oddness[rows] = spread
        return oddness
