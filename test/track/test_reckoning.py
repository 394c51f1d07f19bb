"""The integrators follow a circle, whose answer is known."""

import numpy as np
from scipy.spatial.transform import Rotation

from tdloc_ros.model.reckoning import integrate_imu, integrate_wheels, rotation_by

TIMES = np.sort(np.r_[0, np.random.default_rng(0).uniform(0, 2, 400), 2])
SPEED, RATE = 1.5, 0.8
CIRCLE = SPEED / RATE * (np.exp(1j * RATE * TIMES) - 1) / 1j


def test_wheels():
    path = integrate_wheels(TIMES, np.full(len(TIMES), SPEED + 0j), np.full(len(TIMES), RATE))
    np.testing.assert_allclose(path.positions, CIRCLE, atol=1e-4)
    np.testing.assert_allclose(path.yaws, RATE * TIMES)


def test_an_imu():
    forces, rates = np.tile([0, SPEED * RATE, 0], (len(TIMES), 1)), np.tile([0, 0, RATE], (len(TIMES), 1))
    x, y, _ = integrate_imu(TIMES, forces, rates).positions.T
    np.testing.assert_allclose(x + 1j * y + SPEED * TIMES, CIRCLE, atol=1e-4)


def test_rotation_vectors():
    vectors = np.r_[np.zeros((1, 3)), np.random.default_rng(0).normal(size=(5, 3))]
    np.testing.assert_allclose(rotation_by(vectors), Rotation.from_rotvec(vectors).as_matrix(), atol=1e-12)
