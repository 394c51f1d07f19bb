"""The solvers of an SDP in standard form: our own interior point, and cvxpy as a reference."""

import warnings
from functools import lru_cache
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
    problem, matrix = _compiled(backend, len(cost), len(constraints.bounds))
    rows = np.array([constraints.combine(unit).ravel() for unit in np.eye(len(constraints.bounds))])
    for name, value in ("cost", cost.ravel()), ("rows", rows), ("bounds", constraints.bounds):
        problem.param_dict[name].value = value
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the rank and cost tests judge that
            problem.solve(solver=backend.upper(), warm_start=False, **_CVXPY_OPTIONS[backend])
    except (cvxpy.SolverError, ValueError) as error:
        raise SolverError(f"{backend} failed to solve the SDP") from error
    if matrix.value is None:
        raise SolverError(f"{backend} found the SDP {problem.status}")
    return matrix.value


@lru_cache(maxsize=32)
def _compiled(backend: str, order: int, count: int) -> tuple[Any, Any]:
    """A problem and its variable, with the data as parameters so that cvxpy compiles each size once."""
    cvxpy = _cvxpy(backend)
    matrix = cvxpy.Variable((order, order), PSD=True)
    entries = cvxpy.vec(matrix, order="F")
    cost, rows = cvxpy.Parameter(order**2, name="cost"), cvxpy.Parameter((count, order**2), name="rows")
    equalities = [rows @ entries == cvxpy.Parameter(count, name="bounds")]
    return cvxpy.Problem(cvxpy.Minimize(cost @ entries), equalities), matrix


def _cvxpy(backend: str) -> ModuleType:
    return import_extra("cvxpy", f"backend {backend}")
