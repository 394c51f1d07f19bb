import numpy as np
import pytest

from tdloc_ros.model.estimate import UNKNOWN_YAW_VARIANCE, direction_of_travel


@pytest.mark.parametrize(("speed", "sigma"), [(2.0, 0.05), (1.0, 0.3), (1.0, 1.0), (0.1, 1.0)])
def test_yaw_variance_is_about_that_of_the_angle(speed, sigma):
    samples = np.random.default_rng(0).normal([0, speed], sigma, (20_000, 2))
    sampled = np.mean(np.arctan2(samples[:, 0], samples[:, 1]) ** 2)
    yaw, variance = direction_of_travel(np.array([0, speed, 0]), sigma**2 * np.eye(6), forward_only=True)
    assert yaw == pytest.approx(np.pi / 2)
    assert 0.8 * sampled < variance < 2.5 * sampled


def test_at_rest_yaw_is_unknown():
    assert direction_of_travel(np.zeros(3), 1e-6 * np.eye(6), forward_only=True) == (0, UNKNOWN_YAW_VARIANCE)


def test_a_vehicle_that_may_reverse_has_no_known_yaw():
    assert direction_of_travel(np.array([2.0, 0, 0]), 1e-6 * np.eye(6)) == (0, UNKNOWN_YAW_VARIANCE)
