"""Solve the penalised SDP without an SDP solver: find a rank-one candidate, then prove it optimal.

Gauss-Newton finds a stationary point y of the penalised cost. Its multipliers λ follow in closed form, and if
S = C + ηP - Σ λ_k A_k is positive semidefinite, then y yᵀ is the SDP's optimum, by duality. Each ρ_i meets only z
in S, so eliminating them leaves a matrix of order n + 2 to test, and the work is linear in the echoes.
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv, dsyev

from tdloc_ros.model.arrays import Floats
from tdloc_ros.solve.lifting import DOT, ONE, Lifted, SdpSolution, expand_features, quadratic_hessians, unlift

STATIONARY = 1e-4  # in cost: a step of a hundredth of a standard deviation
_MAX_ITERATIONS = 80
_MAX_SHORTENINGS = 12  # of one step


class _Point:
    """The echo equations, linearised at x (n,)."""

    def __init__(self, problem: Lifted, x: Floats) -> None:
        self.x = x
        self.features, self.slope = expand_features(x, problem.dimensions)  # φ (F,), and ∂φ/∂x (F, n)
        distance = np.sqrt(self.features.dot(problem.squared_distance))
        self.implied = self.features.dot(problem.implied_distance)  # (M,) m
        self.residual = distance - self.implied  # (M,) ρ
        self.jacobian = problem.squared_distance / (distance + distance) - problem.implied_distance  # (F, M) ∂ρ/∂φ
        self.misfit = float(self.residual.dot(self.residual))
        self.gradient = self.jacobian.dot(self.residual)  # (F,) half that of the misfit by φ
        self.hessian = self.jacobian.dot(self.jacobian.T)  # (F, F) likewise


class _Step:
    """The Gauss-Newton step from a point, for the cost ‖ρ‖² + φᵀ weight φ."""

    def __init__(self, point: _Point, weight: Floats) -> None:
        self.point, self.weight = point, weight
        pull = weight.dot(point.features)
        self.cost = point.misfit + float(pull.dot(point.features))
        self.gradient = point.gradient + pull
        self.hessian = point.hessian + weight
        uphill = self.gradient.dot(point.slope)
        _, self.excess, singular = dposv(point.slope.T.dot(self.hessian).dot(point.slope), uphill)  # to take off x
        self.promised = math.nan if singular else float(self.excess.dot(uphill))  # the fall in cost


def certify(problem: Lifted, eta: float, gamma: float, rungs: int, tolerance: float = STATIONARY) -> SdpSolution | None:
    """The optimum at the first of `rungs` weights η, γη, γ²η… that is proved to have rank one, or None.

    The last step is the first that promises less than `tolerance`.
    """
    step = _Step(_Point(problem, np.zeros(problem.unknowns)), problem.prior + eta * problem.penalty)
    rung, tried = 0, 1
    for _ in range(_MAX_ITERATIONS):
        if not step.promised < tolerance:
            following = _descend(problem, step)
            if following is None:
                return None
            step = following
            continue

        # So short a step ends on the stationary point, and the linearisation still holds there.
        point = step.point
        shift = point.slope.dot(step.excess)
        residual = point.residual - shift.dot(point.jacobian)
        margin = _find_dual_margin(problem, step, residual, step.gradient - step.hessian.dot(shift))
        if margin >= 0:
            features = point.features - shift
            cost = float(residual.dot(residual) + features.dot(problem.prior).dot(features))
            return SdpSolution(*unlift(problem, features), eta, 0.0, cost, True, tried)

        climb = _count_hopeless_rungs(problem, eta, gamma, margin)
        rung += climb
        if rung >= rungs:
            return None
        eta *= gamma**climb
        tried += 1
        step = _Step(point, problem.prior + eta * problem.penalty)
    return None


def _descend(problem: Lifted, step: _Step) -> _Step | None:
    """Take the step, shortened until the cost falls by a fair share of what it promised. Returns the next."""
    excess, promised = step.excess, step.promised
    for _ in range(_MAX_SHORTENINGS):
        following = _Step(_Point(problem, step.point.x - excess), step.weight)
        if following.cost <= step.cost - 0.25 * promised:
            return following
        excess, promised = 0.4 * excess, 0.4 * promised
    return None


def _find_dual_margin(problem: Lifted, step: _Step, residual: Floats, gradient: Floats) -> float:
    """The least eigenvalue of S at the step's end, with the ρ rows eliminated and its null vector y left out.

    Stationarity in ρ_i gives λ_i = ρ_i / d_i and the pivot m_i / d_i, which must be positive.
    """
    implied, by_features = step.point.implied, problem.implied_distance
    if min(implied.tolist()) <= 0:
        return -math.inf
    coupling = (by_features * (residual / implied)).dot(by_features.T)
    curvature = gradient[DOT:].dot(quadratic_hessians(problem.dimensions, problem.unknowns)).reshape(coupling.shape)
    return float(dsyev((step.weight - coupling + curvature)[:ONE, :ONE], 0)[0][0])


def _count_hopeless_rungs(problem: Lifted, eta: float, gamma: float, margin: float) -> int:
    """At least this one. The centred penalty raises the margin by as much as η grows, which shows how many more."""
    if not (problem.centred and math.isfinite(margin)):
        return 1
    return max(math.ceil(math.log(0.9 * (eta - margin) / eta, gamma)), 1)
