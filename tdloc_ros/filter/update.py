"""The Kalman update for every model at once, in two parts: solve for the innovations, then apply the result.

The first part works on M × M matrices alone, so it is cheap to repeat with other measurements left out.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from tdloc_ros.filter.belief import Belief, diagonals
from tdloc_ros.filter.state import Layout
from tdloc_ros.model.arrays import Floats, Mask

_VAGUE = 7.0  # log det (S R⁻¹), from which the short form of the update would lose digits


class Linearized(NamedTuple):
    """M measurements, as seen from one state."""

    residuals: Floats  # (M,), measured less predicted
    jacobian: Floats  # (M, n), of the prediction
    variances: Floats  # (M,)
    shared: Floats | None = None  # (M,), the σ in each of one error that they have in common
    considered: slice | None = None  # states that they must leave as they are, as in Schmidt's filter
    tail: Callable[[Floats], Floats] | None = None  # if it is heavy: the share of variance to add, at so many σ
    curvature: tuple[slice, Floats] | None = None  # the states in which they curve, and the radii (M,)


class Measurement(Protocol):
    """Ranges, heights, the wheels' displacement: anything that corrects the state."""

    def linearize(self, layout: Layout, state: Floats) -> Linearized:
        """At a state (n,)."""


class Innovation:
    """Measurements against each of K models' predictions."""

    def __init__(self, prior: Belief, linearized: Linearized, about: Floats) -> None:
        """`about` is where they were linearized."""
        self.linearized = linearized
        jacobian = linearized.jacobian
        self.values = linearized.residuals + (about - prior.means).dot(jacobian.T)  # (K, M) ν
        self.noise = linearized.variances  # (M,) or (K, M), the diagonal of R
        self.cross = jacobian @ prior.covariances  # (K, M, n) H P
        self.covariance = self.cross @ jacobian.T  # (K, M, M) S
        if linearized.shared is not None:
            self.covariance += linearized.shared[:, None] * linearized.shared
        self.variances = diagonals(self.covariance)  # (K, M)
        self.variances[:] = self.variances * (1 + 1e-12) + self.noise  # a vague prior must not round the noise away

    def widen(self, extra: Floats) -> None:
        """Add to the noise's variances."""
        self.noise = self.noise + extra
        self.variances += extra


class Solution(NamedTuple):
    """What follows from using some of those measurements."""

    used: Mask  # (K, M)
    precision: Floats  # (K, M, M) S⁻¹, zero for those not used
    weighted: Floats  # (K, M) S⁻¹ ν, the weighted innovations
    log_det: Floats  # (K,) of S, over that of the noise before it was widened
    is_whole: bool  # every model uses every one


def solve(innovation: Innovation, used: Mask) -> Solution:
    """Invert S, in which the rows of the identity stand in for a measurement that is not used."""
    covariance, is_whole = innovation.covariance, np.count_nonzero(used) == used.size
    if not is_whole:
        pairs = used[:, None] & used[:, :, None]
        covariance = covariance * pairs
        diagonals(covariance)[~used] = 1.0
    precision: Floats
    if used.shape[1] == 1:
        precision, log_det = 1 / covariance, np.log(covariance[:, 0, 0])
    else:
        precision, log_det = np.linalg.inv(covariance), np.linalg.slogdet(covariance)[1]
    if not is_whole:
        precision *= pairs
    weighted = (precision @ innovation.values[:, :, None])[:, :, 0]
    return Solution(used, precision, weighted, log_det - used.dot(np.log(innovation.linearized.variances)), is_whole)


def apply(prior: Belief, innovation: Innovation, solution: Solution, weights: Floats) -> Belief:
    """The posterior. Joseph's form allows for considered states, and stays positive where the prior is vague."""
    linearized = innovation.linearized
    gain = solution.precision @ innovation.cross  # (K, M, n), transposed
    if linearized.considered:
        gain[:, :, linearized.considered] = 0.0
    means = prior.means + (innovation.values[:, None] @ gain)[:, 0]
    covariances = prior.covariances - gain.transpose(0, 2, 1) @ innovation.cross
    if linearized.considered or max(solution.log_det.tolist()) > _VAGUE + len(linearized.residuals):
        noise = gain * np.where(solution.used, innovation.noise, 0.0)[:, :, None]
        if linearized.shared is not None:
            noise += linearized.shared[:, None] * (linearized.shared @ gain)[:, None]
        covariances -= (linearized.jacobian @ covariances.transpose(0, 2, 1) - noise).transpose(0, 2, 1) @ gain
    covariances = covariances + covariances.transpose(0, 2, 1)
    covariances *= 0.5
    return Belief(prior.layout, weights, means, covariances)


def condition(
    prior: Belief, measurement: Measurement, models: slice = slice(None), extra: Floats | None = None
) -> Belief:
    """Those models take measurements as they are. Their weights are left for other evidence to decide.

    `extra` adds to the variances: (M,) for each of those models.
    """
    part = Belief(prior.layout, prior.weights[models], prior.means[models], prior.covariances[models])
    innovation = Innovation(part, measurement.linearize(prior.layout, prior.mean), prior.mean)
    if extra is not None:
        innovation.widen(extra)
    part = apply(part, innovation, solve(innovation, np.ones(innovation.values.shape, bool)), part.weights)
    means, covariances = prior.means.copy(), prior.covariances.copy()
    means[models], covariances[models] = part.means, part.covariances
    return Belief(prior.layout, prior.weights, means, covariances)
