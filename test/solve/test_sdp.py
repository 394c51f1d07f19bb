import importlib.util
import sys

import numpy as np
import pytest

from tdloc_ros.model.errors import MissingExtraError, SettingError
from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.backends import require, solve_standard_form
from tdloc_ros.solve.centre import find_centre
from tdloc_ros.solve.certificate import certify
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.lifting import lift
from tdloc_ros.solve.sdp import solve_sdp
from tdloc_ros.solve.standard_form import Constraints, SolverError, constraints, cost_matrix

needs_cvxpy = pytest.mark.skipif(not importlib.util.find_spec("cvxpy"), reason="cvxpy is not installed")
OUTRIGHT = ["interior", pytest.param("clarabel", marks=needs_cvxpy), pytest.param("scs", marks=needs_cvxpy)]


def lifted(echoes, settings):
    return lift(echoes, find_centre(echoes, settings).position, settings)


def solve(echoes, epsilon=24.3, **changes):
    settings = FixSettings(**changes)
    return solve_sdp(lifted(echoes, settings), settings, epsilon)


def true_vector(problem, position, velocity, count):
    u = (np.asarray(position) - problem.origin) / problem.position_scale
    v = np.asarray(velocity) / problem.velocity_scale
    return np.r_[u, v, u @ v, v @ v, 1, np.zeros(count)]


def test_the_truth_meets_every_constraint_with_height_latency_and_offsets(hear, hall):
    position, velocity, offsets = np.array([1.0, 2]), np.array([2.0, -1]), np.linspace(-0.4, 0, 9)
    anchors = hall + np.array([0, 0, 2])
    delays = [hear([anchors[i]], position + velocity * offsets[i], velocity, latency=0.02).delay[0] for i in range(9)]
    echoes = hear(anchors, position, latency=0.02)._replace(delay=np.array(delays), offset=offsets)
    problem = lifted(echoes, FixSettings())
    y, fixed = true_vector(problem, position, velocity, 9), constraints(problem)
    assert fixed.apply(np.outer(y, y)) == pytest.approx(fixed.bounds, abs=1e-9)


def test_the_paper_s_penalty_is_its_sum_of_squares(hear, hall):
    problem = lifted(hear(hall, (1, 2)), FixSettings(penalty="paper"))
    penalty = cost_matrix(problem, 1.0) - cost_matrix(problem, 0.0)

    def both(u, v):
        y = true_vector(problem, u, v, 9)
        return np.array([y @ penalty @ y, u @ u + v @ v + (u @ v) ** 2 + (v @ v) ** 2 + np.sum((hall[:, :2] - u) ** 2)])

    ours, printed = both(np.array([3.0, -1]), np.array([1.0, 2])) - both(np.array([1.0, 2]), np.array([0.5, 0]))
    assert ours == pytest.approx(printed)


@pytest.mark.parametrize("backend", OUTRIGHT)
@pytest.mark.parametrize("p", [2, 3])
def test_the_back_ends_agree_before_any_refinement(hear, rng, backend, p):
    for _ in range(3):
        echoes = hear(rng.uniform(-6, 6, (8, p)), rng.uniform(-2, 2, p), rng.uniform(-1, 1, p), rng=rng)
        fast, slow = solve(echoes, dimensions=p), solve(echoes, dimensions=p, backend=backend)
        assert fast.certified
        assert slow.certified
        assert slow.eta == pytest.approx(fast.eta)
        assert slow.position == pytest.approx(fast.position, abs=1e-4)
        assert slow.velocity == pytest.approx(fast.velocity, abs=5e-3)
        assert slow.cost == pytest.approx(fast.cost, abs=0.01)


@pytest.mark.parametrize("penalty", ["centred", "paper"])
def test_the_certificate_holds_only_where_the_sdp_has_rank_one(hear, hall, rng, penalty):
    verdicts = []
    for _ in range(8):
        echoes = hear(hall, rng.uniform(-4, 4, 2), (1, 1), rng=rng)
        for eta in 0.01, 0.1, 1, 30:
            proved = certify(lifted(echoes, FixSettings(penalty=penalty)), eta, 10, 1)
            outright = solve(echoes, method="pf", eta=eta, penalty=penalty, backend="interior")
            assert proved is None or proved.position == pytest.approx(outright.position, abs=1e-4)
            verdicts.append((proved is not None, outright.certified))
    assert (True, False) not in verdicts
    assert verdicts.count((False, True)) <= 1  # left to the fallback
    assert {(True, True), (False, False)} <= set(verdicts)


def test_with_no_certificate_the_interior_point_solver_takes_over(hear, hall, rng):
    solution = solve(hear(hall, (1, 2), rng=rng), method="pf", eta=1e-6)
    assert not solution.certified
    assert solution.position == pytest.approx([1, 2], abs=0.2)


def test_rsdp_s_cost_is_a_lower_bound_and_eta_only_adds_to_it(hear, hall, rng):
    echoes = hear(hall, (1, 2), (1, 1), rng=rng)
    costs = [solve(echoes, method="rsdp").cost, *(solve(echoes, method="pf", eta=eta).cost for eta in (1, 100, 1e4))]
    assert costs == sorted(costs)
    assert costs[0] < costs[-1] - 0.1


def test_an_excessive_penalty_is_backed_off(hear, hall, rng):
    echoes = hear(hall + np.array([100, 0, 0]), (101, 2), (1, 1), rng=rng)
    stuck, adapted = (solve(echoes, penalty="paper", eta=10, method=method) for method in ("pf", "apf"))
    assert stuck.cost > 24.3 > adapted.cost
    assert adapted.eta < 10


@pytest.mark.parametrize("backend", OUTRIGHT)
def test_an_infeasible_sdp_is_a_clean_failure(backend):
    negative_square = Constraints(np.eye(2), np.array([[1.0, 0.0]]), np.array([-1.0]))
    with pytest.raises(SolverError), np.errstate(all="ignore"):
        solve_standard_form(np.eye(2), negative_square, backend)


@pytest.mark.parametrize("backend", OUTRIGHT)
def test_a_whole_fix_through_each_back_end(hear, hall, rng, backend):
    echoes = hear(hall, (1, 2), (1, 1), rng=rng, late={3: 1.0})
    fix = solve_fix(echoes, FixSettings(backend=backend))
    assert fix.status is FixStatus.OK
    assert fix.estimate.position == pytest.approx(solve_fix(echoes, FixSettings()).estimate.position, abs=1e-4)


def test_ecos_is_refused_with_the_reason():
    with pytest.raises(SettingError, match="cannot solve SDPs"):
        FixSettings(backend="ECOS")


def test_a_missing_cvxpy_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    require("certificate")
    with pytest.raises(MissingExtraError, match="pip install cvxpy"):
        require("clarabel")
