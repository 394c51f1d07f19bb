import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.sdp import MAX_STEPS

UTM = np.array([512_345.678, 5_412_345.678, 0.0])


def random_ping(hear, rng, p, **faults):
    count = rng.integers(2 * p + 3, 13)
    position, velocity = rng.uniform(-4, 4, p), rng.uniform(-1.5, 1.5, p)
    return hear(rng.uniform(-6, 6, (count, p)), position, velocity, **faults), position, velocity


@pytest.mark.parametrize("late", [None, {1: 0.8}])
@pytest.mark.parametrize("p", [2, 3])
def test_moving_turning_and_reordering_the_site_changes_the_answer_only_accordingly(hear, rng, p, late):
    settings = FixSettings(dimensions=p)
    for _ in range(20):
        echoes = random_ping(hear, rng, p, late=late)[0]
        echoes = echoes._replace(delay=echoes.delay + rng.normal(0, echoes.sigma))
        turn = Rotation.from_rotvec(rng.normal(size=3) * [p == 3, p == 3, 1]).as_matrix()
        order = rng.permutation(echoes.size)
        here = solve_fix(echoes, settings)
        there = solve_fix(echoes._replace(anchor=echoes.anchor @ turn.T + UTM).take(order), settings)

        both = np.kron(np.eye(2), turn)
        assert here.status is there.status is FixStatus.OK
        assert there.estimate.position - UTM == pytest.approx(turn @ here.estimate.position, abs=1e-6)
        assert there.estimate.velocity == pytest.approx(turn @ here.estimate.velocity, abs=1e-4)
        assert there.estimate.covariance == pytest.approx(both @ here.estimate.covariance @ both.T, abs=1e-4)
        assert there.evidence.rejected.tolist() == here.evidence.rejected[order].tolist()


@pytest.mark.parametrize("method", ["apf", "pf", "rsdp"])
@pytest.mark.parametrize("p", [2, 3])
def test_noise_free_echoes_are_recovered(hear, rng, p, method):
    settings = FixSettings(dimensions=p, method=method, speed_prior=False)
    for _ in range(10):
        echoes, position, velocity = random_ping(hear, rng, p, sigma=1e-6)
        estimate = solve_fix(echoes, settings).estimate
        assert estimate.position[:p] == pytest.approx(position, abs=1e-6)
        assert estimate.velocity[:p] == pytest.approx(velocity, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "runs"),
    [({}, 120), ({"backend": "interior"}, 4), ({"penalty": "paper"}, 8), ({"gamma": 1.001, "backend": "interior"}, 3)],
)
def test_the_loop_ends_with_a_status_on_any_input(hear, rng, changes, runs):
    for _ in range(runs):
        p = int(rng.integers(2, 4))
        echoes = random_ping(hear, rng, p)[0]
        echoes = echoes._replace(
            anchor=echoes.anchor * 10.0 ** rng.integers(-3, 4, 3),
            delay=echoes.delay * 10 ** rng.normal(0, rng.choice([1e-3, 0.1, 2]), echoes.size),
            sigma=echoes.sigma * 10.0 ** rng.integers(-9, 5),
        )
        fix = solve_fix(echoes, FixSettings(dimensions=p, speed_prior=bool(rng.integers(2)), **changes))
        assert (fix.estimate is not None) == (fix.status is FixStatus.OK)
        assert fix.evidence is None or fix.evidence.steps <= MAX_STEPS
        assert fix.estimate is None or np.linalg.eigvalsh(fix.estimate.covariance[:p, :p])[0] > 0


@pytest.mark.parametrize("p", [2, 3])
def test_nearly_flat_layouts_are_refused_or_right(hear, rng, deviations, p):
    answered = 0
    for _ in range(150):
        anchors = rng.uniform(-5, 5, (rng.integers(p + 1, 8), p))
        anchors[:, -1] *= 10 ** rng.uniform(-3, -1)
        position = rng.uniform(-7, 7, p)
        fix = solve_fix(hear(anchors, position, rng.uniform(-1.5, 1.5, p), rng=rng), FixSettings(dimensions=p))
        if fix.estimate:
            answered += 1
            assert deviations(fix, position) < 6
    assert answered > 30
