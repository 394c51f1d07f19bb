"""How noisy measurements really are, and which are wrong, judged by their residuals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import betaln, ndtri

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.numerics.losses import CAUCHY


class _Law(NamedTuple):
    """Errors are normal where short, Student's t where long (a blocked path only ever adds), and now and then wild."""

    log_scale: float = 0.0  # of the nominal deviation
    tail: float = 1e-4  # 1 / the t law's degrees of freedom
    log_wild: float = -4.0  # the share of wild ones

    def densities(self, error: Floats) -> tuple[Floats, Floats]:
        """The likelihood of each error as a sound measurement, and as a wild one."""
        inverse = math.exp(-self.log_scale)
        square, degrees, wild = (error * inverse) ** 2, 1 / self.tail, math.exp(self.log_wild)
        area = (math.sqrt(math.tau) + math.sqrt(degrees) * math.exp(betaln(degrees / 2, 0.5))) / 2
        sound = np.exp(-np.where(error > 0, (degrees + 1) * np.log1p(square * self.tail), square) / 2)
        return (1 - wild) / area * inverse * sound, wild / (math.pi * tuning.WILD) * inverse / (
            1 + square / tuning.WILD**2
        )


class Noise:
    """The weights of measurements with nominal deviations `sigma`, whose scale is learnt, down to `floor`.

    Where they can be `late`, as echoes can, their law may have a tail on the long side.
    A `source` (a beacon) that fits far worse than the rest gets a scale of its own. It then barely moves the track,
    yet its measurements still tell what is wrong with it.
    """

    def __init__(self, sigma: Floats, floor: float, source: Indices | None = None, late: bool = False) -> None:
        self._sigma, self._floor, self._law = sigma, floor, _Law()
        source = np.zeros(len(sigma), dtype=np.intp) if source is None else source
        order = np.argsort(source, kind="stable")
        self._sources = np.split(order, np.flatnonzero(np.diff(source[order])) + 1)
        self._tails = 1e-4, 0.5 if late else 2e-4
        self._order = np.random.default_rng(0).permutation(len(sigma))
        self.scale = 1.0  # the RMS of the sound errors over `sigma`
        self.variance: Floats = sigma**2
        self.trust: Floats = np.ones(len(sigma))  # the chance that each measurement is sound
        self.weight: Floats = 1 / self.variance  # for least squares

    @property
    def size(self) -> float:
        """The standard deviation of a typical measurement, as learnt."""
        return float(np.sqrt(np.median(self.variance)))

    def soften(self, residual: Floats) -> None:
        """For a track that is still rough: take weight from large residuals, but reject none.

        The scale does not shrink here, since small residuals may only mean that the track follows the noise.
        """
        error = residual / self._sigma
        self.scale = max(float(np.median(self._spreads(error))), min(self.scale, 1.0))
        self._law = _Law(math.log(self.scale))
        self.variance = (self._sigma * self.scale * self._oddness(error / self.scale)) ** 2
        self.weight = CAUCHY.weight(residual / np.sqrt(self.variance)) / self.variance

    def learn(self, residual: Floats, leverage: Floats, weight: Floats) -> None:
        """Judge each measurement against the fit that the others give. `weight` is what it had in that fit."""
        left = np.maximum(1 - leverage, 1e-4)  # the share of its error that stays in the residual
        predicted = leverage / weight  # the fit's variance there
        error = residual / left / np.sqrt(1 + predicted / left / self.variance) / self._sigma
        oddness = self._oddness(error / math.exp(self._law.log_scale))
        error /= oddness
        usual = self._order[oddness[self._order] == 1]
        sample = usual[: tuning.LAW_SAMPLE]
        self._fit_law(error[sample], left[sample])

        sound, wild = self._law.densities(error)
        self.trust = sound / (sound + wild)
        self.variance = (self._sigma * math.exp(self._law.log_scale) * oddness) ** 2
        tail = self._law.tail
        self.weight = (
            np.maximum(self.trust, 1e-12) * (1 + tail) / (self.variance + tail * np.maximum(residual, 0.0) ** 2)
        )
        share = (self.trust * left * (np.abs(error) < tuning.GATE * self.scale))[usual]
        square = (share @ error[usual] ** 2 + self.scale**2) / (share.sum() + 1)
        self.scale = max(math.sqrt(square), self._floor)

    def _fit_law(self, error: Floats, left: Floats) -> None:
        """Each error counts by the share `left` of it. Where the track absorbs nearly all, the scale stays put."""
        now = self._law.log_scale

        def loss(values: Floats) -> float:
            sound, wild = _Law(*values).densities(error)
            return float(tuning.STEADY * (values[0] - now) ** 2 - left @ np.log(sound + wild)) / (
                left.sum() + tuning.STEADY
            )

        lowest = max(now - 1, math.log(self._floor))
        limits = [(lowest, max(now, lowest) + 1), self._tails, tuple(np.log(tuning.WILD_SHARES))]
        self._law = _Law(*minimize(loss, self._law, method="L-BFGS-B", bounds=limits, tol=1e-7).x)

    def _spreads(self, error: Floats) -> Floats:
        """Each source's scale, from its smaller errors, so that over half may be wrong."""
        quantiles = [np.quantile(np.abs(error[rows]), tuning.LOW_SHARE) for rows in self._sources]
        return np.divide(quantiles, ndtri((1 + tuning.LOW_SHARE) / 2))

    def _oddness(self, error: Floats) -> Floats:
        """For each measurement, how many times wider than the others' its source's errors are; 1 unless far wider."""
        oddness, spreads = np.ones(len(error)), self._spreads(error)
        usual = max(1.0, float(np.quantile(spreads, 0.25)))
        for rows, spread in zip(self._sources, spreads, strict=True):
            if spread > tuning.ODD * usual:
                oddness[rows] = spread
        return oddness
