"""Solve the penalised SDP without an SDP solver: find a rank-one candidate, then prove it optimal.

Gauss-Newton finds a stationary point y of the penalised cost. Its multipliers λ follow in closed form, and if
S = C + ηP - Σ λ_k A_k is positive semidefinite, then y yᵀ is the SDP's optimum, by duality. Each ρ_i meets only z
in S, so eliminating them leaves a matrix of order 2p + 2 to test, and the work is linear in the echoes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dsyev

from tdloc_ros.model.arrays import Floats
from tdloc_ros.solve.lifting import Lifted, Solution, feature_forms, forms_in_z, unlift

# A step's decrement is the fall in cost that it promises: its length squared, in standard deviations.
_STATIONARY = 1e-6
_NEARLY_STATIONARY = 0.1  # near enough to tell which η will be needed
_MAX_ITERATIONS = 80


class _Point(NamedTuple):
    """The echo equations, linearised at [x, 1]."""

    x: Floats  # (2p + 1,)
    features: Floats  # (F,) φ
    half_slope: Floats  # (F, 2p) half of ∂φ/∂x
    implied: Floats  # (M,) m
    residual: Floats  # (M,) ρ
    jacobian: Floats  # (F, M) ∂ρ/∂φ, doubled
    misfit: float  # ‖ρ‖²


def certify(problem: Lifted, eta: float, gamma: float, rungs: int) -> Solution | None:
    """The optimum at the first of `rungs` weights η, γη, γ²η… that is proved to have rank one, or None."""
    point = _linearise(problem, np.array([0.0] * (2 * problem.dimensions) + [1.0]))
    weight = problem.prior + eta * problem.penalty
    rung, steps = 0, 1
    for _ in range(_MAX_ITERATIONS):
        step, decrement, gradient = _gauss_newton(point, weight)
        if decrement < _NEARLY_STATIONARY:
            margin = _dual_margin(problem, point, weight, gradient)
            if margin >= 0 and decrement < _STATIONARY:
                cost = point.misfit + float(point.features.dot(problem.prior).dot(point.features))
                return Solution(*unlift(problem, point.x), eta, 0.0, cost, True, steps)
            climb = _rungs_to_climb(problem, eta, gamma, margin, decrement)
            if climb:
                rung, steps, eta = rung + climb, steps + 1, eta * gamma**climb
                if rung >= rungs:
                    return None
                weight = problem.prior + eta * problem.penalty
                step, decrement, _ = _gauss_newton(point, weight)
        moved = _descend(problem, point, weight, step, decrement)
        if moved is None:
            return None
        point = moved
    return None


def _linearise(problem: Lifted, x: Floats) -> _Point:
    half_slope = feature_forms(problem.dimensions).dot(x)
    features = half_slope.dot(x)
    distance = np.sqrt(np.abs(features.dot(problem.squared_distance)) + 1e-12)
    implied = features.dot(problem.implied_distance)
    residual = distance - implied
    jacobian = problem.squared_distance / distance - 2 * problem.implied_distance
    return _Point(x, features, half_slope[:, :-1], implied, residual, jacobian, float(residual.dot(residual)))


def _gauss_newton(point: _Point, weight: Floats) -> tuple[Floats, float, Floats]:
    """The step to subtract from x, its decrement, and the cost's gradient by φ."""
    slope = point.half_slope.T
    jacobian = slope.dot(point.jacobian)
    gradient = point.jacobian.dot(point.residual) + 2 * weight.dot(point.features)
    downhill = slope.dot(gradient)
    _, step, singular = dposv(jacobian.dot(jacobian.T) + 4 * slope.dot(weight).dot(point.half_slope), downhill)
    return step, math.nan if singular else float(step.dot(downhill)), gradient


def _descend(problem: Lifted, point: _Point, weight: Floats, step: Floats, decrement: float) -> _Point | None:
    """Take the step, shortened until the cost falls by a fair share of what it promised."""
    before = point.misfit + point.features.dot(weight).dot(point.features)
    for _ in range(12):
        x = point.x.copy()
        x[:-1] -= step
        moved = _linearise(problem, x)
        after = moved.misfit + moved.features.dot(weight).dot(moved.features)
        if after <= before - 0.25 * decrement + _STATIONARY + 1e-12 * before:
            return moved
        step, decrement = 0.4 * step, 0.4 * decrement
    return None


def _dual_margin(problem: Lifted, point: _Point, weight: Floats, gradient: Floats) -> float:
    """The least eigenvalue of S, with the ρ rows eliminated and its null vector y left out.

    Stationarity in ρ_i gives λ_i = ρ_i / d_i and the pivot m_i / d_i, which must be positive.
    """
    if min(point.implied.tolist()) <= 0:
        return -math.inf
    forms = forms_in_z(problem.dimensions)
    curvature = gradient.dot(forms.reshape(len(forms), -1)).reshape(forms.shape[1:])
    coupling = (problem.implied_distance * (point.residual / point.implied)).dot(problem.implied_distance.T)
    return float(dsyev((weight - coupling)[:-2, :-2] + curvature[:-1, :-1], 0)[0][0])


def _rungs_to_climb(problem: Lifted, eta: float, gamma: float, margin: float, decrement: float) -> int:
    """The centred penalty raises the margin by as much as η grows, so rungs that cannot close the gap are skipped."""
    if margin >= 0:
        return 0
    if problem.centred and math.isfinite(margin):
        hopeless = math.ceil(math.log(max(0.8 * (eta - margin) / eta, 1.0), gamma))
        if hopeless:
            return hopeless
    return int(decrement < _STATIONARY)
