"""The Kalman update for every model at once, in two parts: solve for the innovations, then apply the result.

The first part works on M × M matrices alone, so it is cheap to repeat with other measurements left out.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.track.filter.belief import Belief

_LEAST_WEIGHT = 1e-30  # no model is ruled out for good
_VAGUE = math.log(1e3)  # a prior's variance over a measurement's, from which the plain update would lose digits
_UPPER, _OVERWRITE = 0, 1


class Innovation(NamedTuple):
    """M independent measurements against each of K models' predictions."""

    values: Floats  # (K, M) ν
    variances: Floats  # (K, M), the diagonal of R
    jacobian: Floats  # (K, M, n) H
    cross: Floats  # (K, M, n) H P
    predicted: Floats  # (K, M, M) H P Hᵀ

    @classmethod
    def of(cls, covariances: Floats, jacobian: Floats, values: Floats, variances: Floats) -> "Innovation":
        cross = jacobian @ covariances
        return cls(values, variances, jacobian, cross, cross @ jacobian.transpose(0, 2, 1))


class Solution(NamedTuple):
    """What follows from using some of those measurements."""

    used: Mask  # (K, M)
    precision: Floats  # (K, M, M) S⁻¹, zero for those not used
    pulls: Floats  # (K, M) S⁻¹ ν
    log_det: Floats  # (K, M), summing to log det (S R⁻¹)

    def costs(self, innovation: Innovation) -> Floats:
        """(K, M), summing to -2 log likelihood, with each measurement in units of its own σ."""
        return innovation.values * self.pulls + self.log_det


def solve(innovation: Innovation, used: Mask) -> Solution:
    """By the Cholesky factor of S in units of the noise, which is the identity where a measurement is not used."""
    scale = np.sqrt(used / innovation.variances)
    roots = innovation.predicted * scale[:, None] * scale[:, :, None]
    diagonal = roots.reshape(len(roots), -1)[:, :: used.shape[1] + 1]
    diagonal += 1.0
    if used.shape[1] == 1:
        roots **= -0.5
    else:
        for root in roots.transpose(0, 2, 1):  # in Fortran's order, so LAPACK works in place; keywords are slow
            dpotrf(root, _UPPER, True, _OVERWRITE)
            dtrtri(root, _UPPER, False, _OVERWRITE)
    log_det = -np.log(diagonal * diagonal)
    roots *= scale[:, None]
    precision = roots.transpose(0, 2, 1) @ roots
    return Solution(used, precision, (precision @ innovation.values[:, :, None])[:, :, 0], log_det)


def reweighted(weights: Floats, costs: Floats) -> tuple[Floats, float]:
    """The models' weights after measurements of those costs (K,), and the log of the mixture's likelihood."""
    least = min(costs.tolist())
    chances = weights * np.exp(0.5 * (least - costs)) + _LEAST_WEIGHT
    total = sum(chances.tolist())
    return chances / total, math.log(total) - least / 2


def gain_of(innovation: Innovation, solution: Solution) -> Floats:
    """(K, M, n), the Kalman gain transposed."""
    return solution.precision @ innovation.cross


def apply(prior: Belief, innovation: Innovation, solution: Solution, weights: Floats, held: int = 0) -> Belief:
    """The posterior. The last `held` states are only considered, as in Schmidt's filter, and not estimated.

    Joseph's form allows for that, and stays positive where the prior is far vaguer than the measurements.
    """
    gain = gain_of(innovation, solution)
    if held:
        gain[:, :, -held:] = 0.0
    means = prior.means + (innovation.values[:, None] @ gain)[:, 0]
    shrunk = prior.covariances - gain.transpose(0, 2, 1) @ innovation.cross
    if held or solution.log_det.max() > _VAGUE:
        excess = innovation.jacobian @ shrunk.transpose(0, 2, 1) - gain * innovation.variances[:, :, None]
        shrunk -= excess.transpose(0, 2, 1) @ gain
    covariances = shrunk + shrunk.transpose(0, 2, 1)
    covariances *= 0.5
    return Belief(prior.layout, weights, means, covariances)
