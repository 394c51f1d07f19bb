import numpy as np
import pytest

from benchmarks.scenes import Scene, cramer_rao_bound
from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.fix import solve_fix

DEFAULTS = FixSettings()
NO_PRIOR = FixSettings(speed_prior=False)


def test_a_good_fix_carries_its_evidence(hear, hall, rng):
    fix = solve_fix(hear(hall, (1, 2), (1.5, -1), rng=rng), DEFAULTS)
    evidence = fix.evidence
    assert fix.status is FixStatus.OK
    assert evidence.certified
    assert evidence.eta >= DEFAULTS.eta
    assert evidence.rank_ratio < DEFAULTS.delta
    assert 0 < evidence.cost < evidence.threshold == pytest.approx(24.32, abs=0.01)  # chi-square, 7 degrees, 99.9%
    assert 0 < np.abs(evidence.residuals).max() < 0.05
    assert not evidence.rejected.any()


def test_errors_are_at_the_cramer_rao_bound_and_the_covariance_says_so(hear, hall, rng, deviations):
    position, velocity = np.array([1.0, 2, 0]), np.array([2.0, 0, 0])
    fixes = [solve_fix(hear(hall, position, velocity, rng=rng), NO_PRIOR) for _ in range(400)]
    fixes = [fix for fix in fixes if fix.estimate]
    bound = cramer_rao_bound(Scene(hear(hall, position, velocity), position, velocity, NO_PRIOR))
    assert len(fixes) >= 397
    for name, truth, least in ("position", position, bound[0]), ("velocity", velocity, bound[1]):
        squared = [np.sum((getattr(fix.estimate, name) - truth) ** 2) for fix in fixes]
        assert np.mean(squared) == pytest.approx(least, rel=0.15)
    assert np.mean([deviations(fix, position[:2]) ** 2 for fix in fixes]) == pytest.approx(2, rel=0.15)


def test_raised_beacons_and_a_raised_transducer(hear, hall):
    echoes = hear(hall + np.array([0, 0, 3]), (1, 2, 0.4), (1, -1))
    estimate = solve_fix(echoes, NO_PRIOR.changed(height=0.4)).estimate
    assert estimate.position == pytest.approx([1, 2, 0.4], abs=1e-5)
    assert estimate.velocity == pytest.approx([1, -1, 0], abs=1e-3)


def test_slow_transponders_under_a_moving_ship(hear, hall):
    echoes = hear(hall * 100 - [0, 0, 1300], (150, -80), (4, 1), speed=1486, latency=1.06, sigma=1e-5)
    estimate = solve_fix(echoes, NO_PRIOR.changed(max_speed=8)).estimate
    assert estimate.position[:2] == pytest.approx([150, -80], abs=1e-4)
    assert estimate.velocity[:2] == pytest.approx([4, 1], abs=1e-4)


def test_radio_gives_a_position_from_three_echoes_and_admits_it_knows_no_velocity(hear, hall):
    estimate = solve_fix(hear(hall[:3], (1, 2), (2, 0), speed=299792458, sigma=1e-9), DEFAULTS).estimate
    assert estimate.position[:2] == pytest.approx([1, 2], abs=1e-3)
    assert estimate.covariance[3, 3] == pytest.approx(DEFAULTS.max_speed**2, rel=1e-3)
    assert estimate.yaw_variance > 3


def test_an_echo_with_a_large_variance_counts_for_little(hear, hall):
    echoes = hear(hall, (1, 2), sigma=np.r_[3e-3, np.full(8, 7.94e-5)], late={0: 0.5})
    fix = solve_fix(echoes, DEFAULTS)
    assert not fix.evidence.rejected.any()
    assert fix.estimate.position[:2] == pytest.approx([1, 2], abs=2e-3)


def test_driving_right_over_a_beacon(hear, hall, rng, deviations):
    for _ in range(50):
        position = rng.normal(0, 0.02, 2)
        echoes = hear(hall, position, (1.4, 1.4), rng=rng)
        assert deviations(solve_fix(echoes.take(echoes.delay > 0), DEFAULTS), position) < 5


def test_max_speed_is_no_clamp(hear, hall):
    fix = solve_fix(hear(hall, (1, 2), (9, 0), sigma=1e-5), DEFAULTS)
    assert fix.estimate.velocity[0] == pytest.approx(9, abs=0.1)


def test_without_refinement_the_covariance_covers_the_relaxation_s_error(hear, hall, rng, deviations):
    rough = NO_PRIOR.changed(method="rsdp", refine=False)
    moved = []
    for _ in range(8):
        echoes = hear(hall, (1, 2), (1, 1), rng=rng)
        fix = solve_fix(echoes, rough)
        assert deviations(fix, (1, 2)) < 4
        moved.append(np.linalg.norm(fix.estimate.position - solve_fix(echoes, NO_PRIOR).estimate.position))
    assert max(moved) > 0.01


@pytest.mark.parametrize(
    ("anchors", "position", "settings", "status"),
    [
        ([(5, 5), (5, -5)], (1, 2), DEFAULTS, FixStatus.TOO_FEW_ECHOES),
        ([(5, 5), (5, -5), (-5, 5), (-5, -5)], (1, 2), NO_PRIOR, FixStatus.TOO_FEW_ECHOES),
        ([(1, 1, z) for z in range(4)], (4, 2), DEFAULTS, FixStatus.DEGENERATE),
        ([(x, 0, 0) for x in range(5)], (1, 2, 1), FixSettings(dimensions=3), FixStatus.DEGENERATE),
        ([(x, 0) for x in range(5)], (1, 2), DEFAULTS, FixStatus.AMBIGUOUS),
    ],
)
def test_what_cannot_be_known_has_a_status_and_no_estimate(hear, anchors, position, settings, status):
    fix = solve_fix(hear(anchors, position), settings)
    assert (fix.status, fix.estimate) == (status, None)
    assert fix.reason


def test_in_line_with_the_beacons_there_is_no_confident_position(hear, rng):
    for _ in range(30):
        estimate = solve_fix(hear([(x, 0) for x in range(5)], (9, 0), rng=rng), DEFAULTS).estimate
        assert estimate is None or estimate.covariance[1, 1] > 0.2**2


def test_epsilon_overrides_the_chi_square_limit(hear, hall, rng):
    fix = solve_fix(hear(hall, (1, 2), rng=rng), FixSettings(epsilon=1e-3, reject_outliers=False))
    assert fix.status is FixStatus.INCONSISTENT
