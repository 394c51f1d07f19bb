"""A small primal-dual interior-point SDP solver: the HKM direction with Mehrotra's corrector."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dsyev, dtrtri

from tdloc_ros.model.arrays import Floats
from tdloc_ros.solve.standard_form import Constraints, SolverError

_TOLERANCE = 1e-9  # on the relative duality gap and infeasibility
_ACCEPTABLE = 1e-4  # where rounding stops progress first, as it does when the optimum is not unique
_MAX_ITERATIONS = 100


def solve_interior(cost: Floats, constraints: Constraints) -> Floats:
    """The positive semidefinite Y that minimises Tr(cost Y) under the constraints. Raises `SolverError`."""
    order, size = len(cost), 1 + float(np.linalg.norm(cost))
    primal, slack = max(10.0, size**0.5) * np.eye(order), size * np.eye(order)
    multipliers = np.zeros(len(constraints.bounds))
    best, least_error = primal, np.inf

    for _ in range(_MAX_ITERATIONS):
        primal_residual = constraints.bounds - constraints.apply(primal)
        dual_residual = cost - slack - constraints.combine(multipliers)
        gap = np.vdot(primal, slack) / (1 + abs(np.vdot(cost, primal)))
        error = float(np.max([gap, np.linalg.norm(primal_residual), np.linalg.norm(dual_residual) / size]))
        if error < least_error:
            best, least_error = primal, error
        if not error > _TOLERANCE or (least_error < _ACCEPTABLE and error > 10 * least_error):
            break
        try:
            primal_step, slack_step, multiplier_step = _step(constraints, primal, slack, primal_residual, dual_residual)
        except np.linalg.LinAlgError:
            break
        primal, slack, multipliers = primal + primal_step, slack + slack_step, multipliers + multiplier_step

    if not least_error < _ACCEPTABLE:
        raise SolverError(f"the interior-point solver stalled at a relative error of {least_error:.1e}")
    return best


def _step(
    constraints: Constraints, primal: Floats, slack: Floats, primal_residual: Floats, dual_residual: Floats
) -> tuple[Floats, Floats, Floats]:
    """One predictor-corrector step toward primal · slack = 0, cut short to stay inside the cone."""
    atoms, weights, _ = constraints
    primal_root, slack_root = _inverse_root(primal), _inverse_root(slack)
    inverse = slack_root.T @ slack_root
    factor, pivots, singular = dgetrf(weights @ ((atoms @ primal @ atoms.T) * (atoms @ inverse @ atoms.T)) @ weights.T)
    if singular:
        raise np.linalg.LinAlgError("the Schur complement is singular")

    def direction(target: Floats) -> tuple[Floats, Floats, Floats]:
        right_side = primal_residual - constraints.apply(target - primal @ dual_residual @ inverse)
        multiplier_step = dgetrs(factor, pivots, right_side)[0]
        slack_step = dual_residual - constraints.combine(multiplier_step)
        primal_step = target - primal @ slack_step @ inverse
        return (primal_step + primal_step.T) / 2, slack_step, multiplier_step

    primal_step, slack_step, _ = direction(-primal)
    gap = np.vdot(primal, slack)
    predicted = np.vdot(
        primal + _reach(primal_root, primal_step) * primal_step, slack + _reach(slack_root, slack_step) * slack_step
    )
    centring = min(float(predicted / gap), 1.0) ** 2 * gap / len(primal)
    primal_step, slack_step, multiplier_step = direction(
        centring * inverse - primal - primal_step @ slack_step @ inverse
    )
    dual_length = _reach(slack_root, slack_step)
    return _reach(primal_root, primal_step) * primal_step, dual_length * slack_step, dual_length * multiplier_step


def _inverse_root(matrix: Floats) -> Floats:
    """R with R matrix Rᵀ = I."""
    factor, indefinite = dpotrf(matrix, lower=1)
    if indefinite:
        raise np.linalg.LinAlgError("the iterate left the cone")
    return dtrtri(factor, lower=1)[0]


def _reach(inverse_root: Floats, step: Floats) -> float:
    """The share of a step that stops just short of the cone's edge."""
    steepest = -float(dsyev(inverse_root @ step @ inverse_root.T, 0)[0][0])
    return 0.95 / max(steepest, 0.95)
