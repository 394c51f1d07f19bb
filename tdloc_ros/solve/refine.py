"""Gauss-Newton on the range equation: it removes the penalty's pull and gives the covariance."""

import math
from typing import NamedTuple

from scipy.linalg.lapack import dposv

from tdloc_ros.model.arrays import Floats
from tdloc_ros.solve.cost import Cost, identity

DISTINCT = 2.0  # standard deviations between minima that are not the same one
_CONVERGED = 0.01  # in cost: a step of a tenth of a standard deviation is taken on trust
_MAX_ITERATIONS = 40


class Fit(NamedTuple):
    """A local minimum of the cost."""

    state: Floats  # (K,)
    covariance: Floats  # (K, K)
    cost: float  # squared residuals over their variances, plus priors
    residual: Floats  # (M,) measured less predicted, in standard deviations


def refine(cost: Cost, state: Floats) -> Fit | None:
    """The minimum nearest to a state. None where the echoes leave some direction free."""
    fit, step, promised = None, 0 * state, 0.0
    for _ in range(_MAX_ITERATIONS):
        residual, jacobian = cost.linearise(state)
        pull = cost.prior.dot(state)
        value = float(residual.dot(residual) + pull.dot(state))
        if fit and not value <= fit.cost - 0.25 * promised:
            step, promised = 0.3 * step, 0.3 * promised
            state = fit.state + step
            continue

        _, covariance, singular = dposv(jacobian.T.dot(jacobian) + cost.prior, identity(cost.size))
        downhill = residual.dot(jacobian) - pull
        step = covariance.dot(downhill)
        promised = float(step.dot(downhill))
        if singular or not math.isfinite(promised):
            break
        if promised < _CONVERGED:
            return Fit(state + step, covariance, max(value - promised, 0.0), residual - jacobian.dot(step))
        fit = Fit(state, covariance, value, residual)
        state = state + step
    return fit


def separation(fit: Fit, position: Floats) -> float:
    """How many of the fit's own standard deviations lie between it and a position (p,)."""
    p = len(position)
    apart = position - fit.state[:p]
    return math.sqrt(abs(apart.dot(dposv(fit.covariance[:p, :p], apart)[1])))
