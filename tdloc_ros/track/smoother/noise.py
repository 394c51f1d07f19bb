"""How noisy measurements really are, and which are wrong, judged by their residuals."""

import numpy as np
from scipy.special import expit

from tdloc_ros.model.arrays import Floats, Indices

_GATE = 4.0  # standard deviations at which a measurement is as likely wrong as right
_LOW_SHARE, _LOW_QUANTILE = 0.3, 0.3853  # this share of |normal deviates| lies under this value
_CAUCHY = 2.385  # the width at which Cauchy weights are 95% efficient


class Noise:
    """The weights of measurements with nominal deviations `sigma`, whose common scale is learnt, down to `floor`.

    A `source` (a beacon) that fits far worse than the rest gets a scale of its own. It then barely moves the track,
    yet its measurements still tell what is wrong with it.
    """

    def __init__(self, sigma: Floats, source: Indices, floor: float) -> None:
        self._sigma, self._floor = sigma, floor
        self._sources = [np.flatnonzero(source == name) for name in np.unique(source)]
        self.scale = 1.0
        self.variance: Floats = sigma**2
        self.trust: Floats = np.ones(len(sigma))  # from 0 for a wrong measurement to 1

    @property
    def weight(self) -> Floats:
        """The weights for least squares."""
        return self.trust / self.variance

    def soften(self, residual: Floats) -> None:
        """For a track that is still rough: take weight from large residuals, but reject none."""
        spreads = self._spreads(residual / self._sigma)
        self._rescale(spreads, float(np.median(spreads)))
        self.trust = 1 / (1 + residual**2 / (_CAUCHY**2 * self.variance))

    def learn(self, residual: Floats, predicted: Floats) -> None:
        """Judge each measurement against the track that the others give. `predicted` is the fit's variance there."""
        freedom = np.clip(1 - self.weight * predicted, 0.01, 1.0)  # the share of its error left in the residual
        deviation = residual / np.sqrt(freedom) / self._sigma
        usual = self.variance < 1.01 * (self.scale * self._sigma) ** 2
        trust = self.trust * usual
        # Two pseudo-measurements hold the scale where the track can absorb every error.
        square = (trust @ (residual / self._sigma) ** 2 + 2 * self.scale**2) / (trust @ freedom + 2)
        self._rescale(self._spreads(deviation), float(np.sqrt(square)))
        surprise = (residual / freedom) ** 2 / (self.variance + predicted / freedom)
        self.trust = expit((_GATE**2 - surprise) / 2)

    def _spreads(self, deviation: Floats) -> Floats:
        """Each source's scale, from its smaller residuals, so that over half may be wrong."""
        return np.array([np.quantile(np.abs(deviation[rows]), _LOW_SHARE) for rows in self._sources]) / _LOW_QUANTILE

    def _rescale(self, spreads: Floats, scale: float) -> None:
        self.scale = max(scale, self._floor)
        self.variance = (self.scale * self._sigma) ** 2
        for rows, spread in zip(self._sources, spreads, strict=True):
            if spread > 2.5 * self.scale:
                self.variance[rows] = (spread * self._sigma[rows]) ** 2
