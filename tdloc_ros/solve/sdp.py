"""The paper's three methods: RSDP (16), PF-SDP (22) and APF-SDP (Algorithm 1)."""

import math

import numpy as np

from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.backends import solve_standard_form
from tdloc_ros.solve.certificate import STATIONARY, certify
from tdloc_ros.solve.lifting import Lifted, SdpSolution, unlift
from tdloc_ros.solve.refine import CONVERGED
from tdloc_ros.solve.standard_form import Constraints, SolverError, constraints, cost_matrix

MAX_STEPS = 30  # of the adaptive loop
_MOST_FALLBACK_ECHOES = 64  # with more, the interior-point loop would hold a node up for seconds
_SMALLEST_ETA = 1e-9  # below it the penalty does nothing
_LARGEST_ETA = 1e9  # beyond it the penalty alone decides


def solve_sdp(problem: Lifted, settings: FixSettings, epsilon: float, fallback: bool = True) -> SdpSolution:
    """Solve by the configured method and back end; `epsilon` is the highest acceptable cost. Raises `SolverError`.

    Without `fallback`, the certificate back end gives up where it would have turned to the interior-point solver.
    """
    adaptive = settings.method == "apf"
    eta = 0.0 if settings.method == "rsdp" else settings.eta
    if settings.backend == "certificate" and eta:
        # Refinement finishes the descent. It also undoes the pull of an excessive penalty, for far less work than
        # backing η off, where the penalty pulls toward a point that is already close.
        refined = settings.refine and problem.centred
        rungs = _count_rungs(settings) if adaptive else 1
        solution = certify(problem, eta, settings.gamma, rungs, CONVERGED if refined else STATIONARY)
        if solution and (refined or not adaptive or solution.cost <= epsilon):
            return solution
        if not fallback or (adaptive and problem.implied_distance.shape[1] > _MOST_FALLBACK_ECHOES):
            raise SolverError("no certified solution passes the cost test")
    if adaptive:
        return _adapt_penalty(problem, settings, epsilon)
    return _solve_outright(problem, constraints(problem), eta, settings)


def _adapt_penalty(problem: Lifted, settings: FixSettings, epsilon: float) -> SdpSolution:
    """Raise η until the rank is one. If the cost passes ε first, back η off and loosen δ instead.

    Algorithm 1 only loosens δ, which solves the same SDP for ever. If no η passes both tests, the answer is the
    one nearest to rank one, and the caller's cost test has the last word.
    """
    fixed = constraints(problem)
    tried: dict[int, SdpSolution | None] = {}
    failure = SolverError("η is out of range")
    rung, ceiling, delta = 0, _count_rungs(settings), settings.delta
    for _ in range(MAX_STEPS):
        if rung not in tried:
            try:
                tried[rung] = _solve_outright(problem, fixed, settings.eta * settings.gamma**rung, settings)
            except SolverError as error:
                tried[rung], failure = None, error
        solution = tried[rung]
        if solution and solution.cost > epsilon:  # a larger η can only cost more
            rung, ceiling, delta = rung - 1, rung, delta * settings.alpha
            if settings.eta * settings.gamma**rung < _SMALLEST_ETA:
                break
        elif solution and solution.rank_ratio < delta:
            return solution._replace(steps=len(tried))
        elif rung + 1 < ceiling:
            rung += 1
        else:
            delta *= settings.alpha

    solutions = [solution for solution in tried.values() if solution]
    if not solutions:
        raise failure
    best = min(solutions, key=lambda solution: (max(solution.rank_ratio, settings.delta), solution.cost))
    return best._replace(steps=len(tried))


def _count_rungs(settings: FixSettings) -> int:
    """How many of η, γη, γ²η… are worth trying."""
    return max(1, math.ceil(math.log(_LARGEST_ETA / settings.eta, settings.gamma)))


def _solve_outright(problem: Lifted, fixed: Constraints, eta: float, settings: FixSettings) -> SdpSolution:
    objective = cost_matrix(problem, eta)
    if not eta:  # RSDP's optima can be unbounded, which stalls a solver; this picks the smallest
        objective += 1e-6 * np.eye(len(objective))
    matrix = solve_standard_form(objective, fixed, settings.backend)
    second, first = np.linalg.eigvalsh(matrix)[-2:]
    rank_ratio = max(float(second / first), 0.0)
    cost = float(np.vdot(cost_matrix(problem, 0.0), matrix))
    last_of_z = problem.unknowns + 2
    return SdpSolution(*unlift(problem, matrix[last_of_z]), eta, rank_ratio, cost, rank_ratio < settings.delta)
