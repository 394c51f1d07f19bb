"""Solve the penalised SDP without an SDP solver: find a rank-one candidate, then prove it optimal.

Gauss-Newton finds a stationary point y of the penalised cost. Its multipliers λ follow in closed form, and if
S = C + ηP - Σ λ_k A_k is positive semidefinite, then y yᵀ is the SDP's optimum, by duality. Each ρ_i meets only z
in S, so eliminating them leaves a matrix of order n + 2 to test, and the work is linear in the echoes.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dsyev

from tdloc_ros.model.arrays import Floats
from tdloc_ros.solve.lifting import Lifted, SdpSolution, feature_forms, unlift

# A step's decrement is the fall in cost that it promises: its length squared, in standard deviations.
_STATIONARY = 1e-5  # of the misfit
_NEARLY_STATIONARY = 0.1  # near enough to tell which η will be needed
_MAX_ITERATIONS = 80


class _Point(NamedTuple):
    """The echo equations, linearised at [x, 1]."""

    x: Floats  # (n + 1,)
    features: Floats  # (F,) φ
    half_slope: Floats  # (F, n + 1) half of ∂φ/∂[x, 1]
    implied: Floats  # (M,) m
    residual: Floats  # (M,) ρ
    jacobian: Floats  # (F, M) ∂ρ/∂φ
    misfit: float  # ‖ρ‖²


class _Step(NamedTuple):
    """The Gauss-Newton step from a point, for one η."""

    cost: float  # at the point, with the penalty
    gradient: Floats  # (F,) half of ∂cost/∂φ
    change: Floats  # (n,) to add to x
    decrement: float


def certify(problem: Lifted, eta: float, gamma: float, rungs: int) -> SdpSolution | None:
    """The optimum at the first of `rungs` weights η, γη, γ²η… that is proved to have rank one, or None."""
    point = _linearise(problem, np.array([0.0] * problem.unknowns + [1.0]))
    weight = problem.prior + eta * problem.penalty
    step = _gauss_newton(point, weight)
    rung, tried = 0, 1
    for _ in range(_MAX_ITERATIONS):
        stationary = step.decrement < _STATIONARY * (1 + point.misfit)
        if stationary or step.decrement < _NEARLY_STATIONARY:
            margin = _dual_margin(problem, point, weight, step.gradient)
            if stationary and margin >= 0:
                cost = point.misfit + float(point.features.dot(problem.prior).dot(point.features))
                return SdpSolution(*unlift(problem, point.x[:-1] + step.change), eta, 0.0, cost, True, tried)
            climb = _hopeless_rungs(problem, eta, gamma, margin) or int(stationary)
            if climb:
                rung, tried, eta = rung + climb, tried + 1, eta * gamma**climb
                if rung >= rungs:
                    return None
                weight = problem.prior + eta * problem.penalty
                step = _gauss_newton(point, weight)
        moved = _descend(problem, point, weight, step)
        if moved is None:
            return None
        point, step = moved
    return None


def _linearise(problem: Lifted, x: Floats) -> _Point:
    half_slope = feature_forms(problem.dimensions, len(x) - 1).reshape(-1, len(x)).dot(x).reshape(-1, len(x))
    features = half_slope.dot(x)
    distance = np.sqrt(features.dot(problem.squared_distance))
    implied = features.dot(problem.implied_distance)
    residual = distance - implied
    jacobian = problem.squared_distance / (distance + distance) - problem.implied_distance
    return _Point(x, features, half_slope, implied, residual, jacobian, float(residual.dot(residual)))


def _gauss_newton(point: _Point, weight: Floats) -> _Step:
    _, features, half_slope, _, residual, jacobian, misfit = point
    pull = weight.dot(features)
    gradient = jacobian.dot(residual) + pull
    uphill = gradient.dot(half_slope)[:-1]
    normal = half_slope.T.dot(jacobian.dot(jacobian.T) + weight).dot(half_slope)
    _, doubled, singular = dposv(normal[:-1, :-1], uphill)
    decrement = math.nan if singular else float(doubled.dot(uphill))
    return _Step(misfit + float(pull.dot(features)), gradient, doubled * -0.5, decrement)


def _descend(problem: Lifted, point: _Point, weight: Floats, step: _Step) -> tuple[_Point, _Step] | None:
    """Take the step, shortened until the cost falls by a fair share of what it promised."""
    change, promised = step.change, step.decrement
    for _ in range(12):
        x = point.x.copy()
        x[:-1] += change
        moved = _linearise(problem, x)
        following = _gauss_newton(moved, weight)
        if following.cost <= step.cost - 0.25 * promised + 1e-7 * (1 + point.misfit):
            return moved, following
        change, promised = 0.4 * change, 0.4 * promised
    return None


def _dual_margin(problem: Lifted, point: _Point, weight: Floats, gradient: Floats) -> float:
    """The least eigenvalue of S, with the ρ rows eliminated and its null vector y left out.

    Stationarity in ρ_i gives λ_i = ρ_i / d_i and the pivot m_i / d_i, which must be positive.
    """
    if min(point.implied.tolist()) <= 0:
        return -math.inf
    coupling = (problem.implied_distance * (point.residual / point.implied)).dot(problem.implied_distance.T)
    curvature = gradient.dot(_feature_curvatures(problem.dimensions, len(point.x) - 1)).reshape(weight.shape)
    return float(dsyev((weight - coupling + curvature)[:-2, :-2], 0)[0][0])


@lru_cache(maxsize=16)
def _feature_curvatures(p: int, unknowns: int) -> Floats:
    """(F, F²): each feature's Hessian by x, padded to the shape of the weights."""
    return 2 * np.pad(feature_forms(p, unknowns)[:, :-1, :-1], ((0, 0), (0, 4), (0, 4))).reshape(unknowns + 4, -1)


def _hopeless_rungs(problem: Lifted, eta: float, gamma: float, margin: float) -> int:
    """The centred penalty raises the margin by as much as η grows, which shows how many rungs will not do."""
    if not (problem.centred and -math.inf < margin < 0):
        return 0
    return math.ceil(math.log(max(0.9 * (eta - margin) / eta, 1.0), gamma))
