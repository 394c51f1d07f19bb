import numpy as np
import pytest

from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.outliers import price_left_out


@pytest.mark.parametrize("late", [{0: 0.3}, {4: -1.0}, {1: 0.5, 6: 2.5}, {0: 1.0, 2: 0.4, 5: 3.0, 8: 0.7}])
def test_wrong_echoes_are_named_and_left_out(hear, hall, rng, deviations, late):
    fix = solve_fix(hear(hall, (1, 2), (2, -1), rng=rng, late=late), FixSettings())
    assert np.flatnonzero(fix.evidence.rejected).tolist() == list(late)
    assert fix.evidence.residuals[list(late)] == pytest.approx(list(late.values()), abs=0.15)
    assert fix.evidence.certified
    assert deviations(fix, (1, 2)) < 4


@pytest.mark.parametrize(("p", "count"), [(3, 12), (2, 256), (3, 256)])
def test_a_quarter_wrong_in_space_and_at_the_limit_of_echoes(hear, rng, deviations, p, count):
    late = {row: rng.uniform(0.5, 3) for row in range(count // 4)}
    fix = solve_fix(hear(rng.uniform(-6, 6, (count, p)), np.ones(p), rng=rng, late=late), FixSettings(dimensions=p))
    assert fix.evidence.rejected[list(late)].all()
    assert deviations(fix, np.ones(p)) < 4


def test_switched_off_a_wrong_echo_makes_the_ping_inconsistent(hear, hall):
    fix = solve_fix(hear(hall, (1, 2), late={0: 1.0}), FixSettings(reject_outliers=False))
    assert (fix.status, fix.estimate) == (FixStatus.INCONSISTENT, None)
    assert fix.evidence.cost > fix.evidence.threshold


def test_with_one_echo_to_spare_none_can_be_blamed(hear, hall):
    assert solve_fix(hear(hall[:4], (1, 2), late={0: 1.0}), FixSettings()).status is FixStatus.INCONSISTENT


def test_two_equally_good_explanations_give_no_position(hear, hall):
    here, there = hear(hall[:8], (1, 2)), hear(hall[:8], (-1, -2))
    assert solve_fix(here._replace(delay=np.minimum(here.delay, there.delay)), FixSettings()).estimate is None
    assert solve_fix(here._replace(delay=np.maximum(here.delay, there.delay)), FixSettings()).estimate is None


def test_random_delays_are_hardly_ever_believed(hear, hall, rng):
    echoes = hear(hall, (1, 2))
    fixes = [solve_fix(echoes._replace(delay=rng.uniform(0.005, 0.07, 9)), FixSettings()) for _ in range(200)]
    assert sum(fix.status is FixStatus.INCONSISTENT for fix in fixes) >= 198


def test_rejecting_echoes_does_not_hide_an_understated_noise(hear, hall, rng, deviations):
    pings = [hear(hall, (1, 2), rng=rng, sigma=2e-4)._replace(sigma=np.full(9, 8e-5)) for _ in range(100)]
    fixes = [solve_fix(echoes, FixSettings()) for echoes in pings]
    squared = [deviations(fix, (1, 2)) ** 2 for fix in fixes if fix.estimate and fix.evidence.rejected.any()]
    assert len(squared) > 20
    assert np.mean(squared) < 4  # 2 is honest; the stated noise alone would give about 12


def test_a_beacon_s_echoes_are_one_fault_only_if_all_are_late_alike(hear, hall):
    echoes = hear(hall, (1, 2)).take([0, 1, 2, 0, 0])
    residual = np.array([[30, 0, 0, 0, 0], [30, 0, 0, 31, 29], [30, 0, 0, 80, 10], [30, 0, 0, 30, 0]], dtype=float)
    one, alike, unlike, some = price_left_out(echoes, residual, residual == 0)
    assert one < alike < 1.5 * one
    assert (unlike, some) == pytest.approx((3 * one, 2 * one))
