"""The paper's three methods: RSDP (16), PF-SDP (22) and APF-SDP (Algorithm 1)."""

import math

import numpy as np

from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.backends import solve_standard_form
from tdloc_ros.solve.certificate import certify
from tdloc_ros.solve.lifting import Lifted, Solution, unlift
from tdloc_ros.solve.standard_form import Constraints, SolverError, constraints, cost_matrix

MAX_STEPS = 30  # of the adaptive loop
_LARGEST_ETA = 1e9  # beyond it the penalty alone decides


def solve_sdp(problem: Lifted, settings: FixSettings, epsilon: float, fallback: bool = True) -> Solution:
    """Solve by the configured method and back end; `epsilon` is the highest acceptable cost. Raises `SolverError`.

    Without `fallback`, the certificate back end gives up where it would have turned to the interior-point solver.
    """
    adaptive = settings.method == "apf"
    eta = 0.0 if settings.method == "rsdp" else settings.eta
    if settings.backend == "certificate" and eta:
        rungs = max(1, math.ceil(math.log(_LARGEST_ETA / eta, settings.gamma))) if adaptive else 1
        solution = certify(problem, eta, settings.gamma, rungs)
        # Backing η off undoes the pull of an excessive penalty. So does refinement, for far less work,
        # where the penalty pulls toward a point that is already close.
        if solution and (solution.cost <= epsilon or not adaptive or (settings.refine and problem.centred)):
            return solution
        if not fallback:
            raise SolverError("no rank-one solution passes the cost test")
    if adaptive:
        return _adapt_penalty(problem, settings, epsilon)
    return _solve_outright(problem, constraints(problem), eta, settings)


def _adapt_penalty(problem: Lifted, settings: FixSettings, epsilon: float) -> Solution:
    """Raise η until the rank is one; if the cost is then too high, lower η again and loosen δ.

    Algorithm 1 only loosens δ, which solves the same SDP for ever. If no η passes both tests, the answer is the
    cheapest solution of rank one, or else the one nearest to that rank, and the caller's cost test has the last word.
    """
    fixed = constraints(problem)
    tried: dict[int, Solution | None] = {}
    rung, delta = 0, settings.delta
    failure = SolverError("η is out of range")
    for _ in range(MAX_STEPS):
        if delta >= 1 or rung * math.log(settings.gamma) > math.log(max(_LARGEST_ETA / settings.eta, 1)):
            break
        if rung not in tried:
            try:
                tried[rung] = _solve_outright(problem, fixed, settings.eta * settings.gamma**rung, settings)
            except SolverError as error:
                tried[rung], failure = None, error
        solution = tried[rung]
        if solution is None or solution.rank_ratio >= delta:
            rung += 1
        elif solution.cost <= epsilon:
            return solution._replace(steps=len(tried))
        else:
            rung, delta = rung - 1, delta * settings.alpha

    solutions = [solution for solution in tried.values() if solution]
    if not solutions:
        raise failure
    best = min(solutions, key=lambda solution: (max(solution.rank_ratio, settings.delta), solution.cost))
    return best._replace(steps=len(tried))


def _solve_outright(problem: Lifted, fixed: Constraints, eta: float, settings: FixSettings) -> Solution:
    matrix = solve_standard_form(cost_matrix(problem, eta), fixed, settings.backend)
    second, first = np.linalg.eigvalsh(matrix)[-2:]
    rank_ratio = max(float(second / first), 0.0)
    cost = float(np.vdot(cost_matrix(problem, 0.0), matrix))
    last_of_z = 2 * problem.dimensions + 2
    return Solution(*unlift(problem, matrix[last_of_z]), eta, rank_ratio, cost, rank_ratio < settings.delta)
