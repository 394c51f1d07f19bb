"""Gauss-Newton on the range equation: it removes the penalty's pull and gives the covariance."""

import math
from typing import NamedTuple

from scipy.linalg.lapack import dposv

from tdloc_ros.model.arrays import Floats
from tdloc_ros.solve.cost import Cost, identity

CONVERGED = 0.01  # in cost: a step of a tenth of a standard deviation is taken on trust
_MAX_EVALUATIONS = 40


class Fit(NamedTuple):
    """A local minimum of the cost."""

    dimensions: int  # p
    state: Floats  # (K,)
    covariance: Floats  # (K, K)
    cost: float  # squared residuals over their variances, plus priors
    residual: Floats  # (M,) measured less predicted, in standard deviations

    @property
    def position(self) -> Floats:
        """(p,) m."""
        return self.state[: self.dimensions]

    @property
    def velocity(self) -> Floats:
        """(p,) m/s."""
        return self.state[self.dimensions : 2 * self.dimensions]

    @property
    def position_covariance(self) -> Floats:
        """(p, p) m²."""
        return self.covariance[: self.dimensions, : self.dimensions]

    @property
    def spread(self) -> float:
        """m, the standard deviation of the position over all its axes."""
        variance = sum(self.covariance.diagonal().tolist()[: self.dimensions])
        return math.sqrt(variance) if variance > 0 else math.inf

    def sigmas_to(self, position: Floats) -> float:
        """How many of its own standard deviations lie between it and a position (p,)."""
        apart = position - self.position
        return math.sqrt(abs(apart.dot(dposv(self.position_covariance, apart)[1])))


def refine(cost: Cost, state: Floats) -> Fit | None:
    """The minimum nearest to a state. None where the echoes leave some direction free."""
    fit, promised = None, 0.0
    for _ in range(_MAX_EVALUATIONS):
        residual, jacobian = cost.linearise(state)
        pull = cost.prior.dot(state)
        value = float(residual.dot(residual) + pull.dot(state))
        if fit and not value <= fit.cost - 0.25 * promised:  # the step went too far
            state, promised = fit.state + 0.3 * (state - fit.state), 0.3 * promised
            continue

        _, covariance, singular = dposv(jacobian.T.dot(jacobian) + cost.prior, identity(cost.size))
        downhill = residual.dot(jacobian) - pull
        step = covariance.dot(downhill)
        promised = float(step.dot(downhill))
        if singular or not math.isfinite(promised):
            break
        if promised < CONVERGED:
            residual -= jacobian.dot(step)
            return Fit(cost.dimensions, state + step, covariance, max(value - promised, 0.0), residual)
        fit = Fit(cost.dimensions, state, covariance, value, residual)
        state = state + step
    return fit
