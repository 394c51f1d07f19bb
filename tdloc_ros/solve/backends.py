"""The solvers of an SDP in standard form: our own interior point, and cvxpy as a reference."""

import warnings
from types import ModuleType
from typing import Any

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import MissingExtraError, import_extra
from tdloc_ros.solve.interior import solve_interior
from tdloc_ros.solve.standard_form import Constraints, SolverError

_CVXPY_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {},
    "scs": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 20_000},  # its defaults are too coarse for the rank test
}


def require(backend: str) -> None:
    """Raise `MissingExtraError` now, rather than at the first ping, if the back end is not installed."""
    if backend in _CVXPY_OPTIONS and backend.upper() not in _cvxpy(backend).installed_solvers():
        raise MissingExtraError(f"backend {backend} is not installed: pip install {backend}")


def solve_standard_form(cost: Floats, constraints: Constraints, backend: str) -> Floats:
    """The optimal Y, (N, N). Raises `SolverError`."""
    if backend not in _CVXPY_OPTIONS:
        return solve_interior(cost, constraints)

    cvxpy = _cvxpy(backend)
    rows = np.array([constraints.combine(unit).ravel() for unit in np.eye(len(constraints.bounds))])
    matrix = cvxpy.Variable(cost.shape, PSD=True)
    entries = cvxpy.vec(matrix, order="F")
    problem = cvxpy.Problem(cvxpy.Minimize(cost.ravel() @ entries), [rows @ entries == constraints.bounds])
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the rank and cost tests judge that
            problem.solve(solver=backend.upper(), **_CVXPY_OPTIONS[backend])
    except (cvxpy.SolverError, ValueError) as error:
        raise SolverError(f"{backend} failed to solve the SDP") from error
    if matrix.value is None:
        raise SolverError(f"{backend} found the SDP {problem.status}")
    return matrix.value


def _cvxpy(backend: str) -> ModuleType:
    return import_extra("cvxpy", f"backend {backend}")
