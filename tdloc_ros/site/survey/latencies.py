"""Find the beacons whose latency is far from the others'. Left with the common one, they would be placed wrongly."""

import math

import numpy as np

from tdloc_ros.fit import Bundle, Priors
from tdloc_ros.model.arrays import Floats, Mask

_FAULT = 0.2, 5.0  # the prior σ of such a latency: metres of range, or times the usual prior if that is more
_SUSPECT = 1.0  # log odds, to allow for it in the uncertainty
_PRICE = 4.0  # log odds, to fit it; naming one of M beacons costs log M more
_ROUNDS = 4  # one beacon's latency can hide another's


def single_out(bundle: Bundle, priors: Priors, usual: Floats) -> Floats:
    """Settle the `bundle` under the `priors`, with the beacons' constants `usual` (M,) m, or wider if suspect.

    Gives the prior σ (M,) of the constants that stand out beyond doubt, and 0 for the rest.
    """
    wide, odds = np.maximum(_FAULT[0], _FAULT[1] * usual), np.full(len(usual), -np.inf)
    suspect, heard = np.zeros(len(usual), dtype=bool), bundle.site.heard
    for left in reversed(range(_ROUNDS)):
        sigma = np.where(suspect, wide, usual)
        bundle.settle(priors._replace(constant=sigma))
        free = usual[heard] > 0
        rows = heard[free]
        odds[rows] = _log_odds(bundle, free, sigma[rows], usual[rows], wide[rows])
        new = np.where(suspect, -np.inf, odds)
        if new.max() < _SUSPECT or not left:
            break
        suspect |= new >= max(_SUSPECT, new.max() / 2)  # the lesser ones may only echo the greater
    return wide * (suspect & (odds > _PRICE + math.log(len(heard))))


def _log_odds(bundle: Bundle, chosen: Mask, present: Floats, usual: Floats, wide: Floats) -> Floats:
    """Of a `wide` prior against the `usual`, for each `chosen` constant alone (Tipping and Faul, 2003)."""
    columns = bundle.site.constant[chosen]
    variance = bundle.covariance().diagonal()[columns]
    sharpness, pull = np.maximum(1 / variance - present**-2.0, 0.0), bundle.corrections()[columns] / variance

    def evidence(sigma: Floats) -> Floats:
        return (pull**2 / (sharpness + sigma**-2.0) - np.log1p(sharpness * sigma**2)) / 2

    return evidence(wide) - evidence(usual)
