import numpy as np
import pytest

from tdloc_ros.track.smoother._banded import Rows, Solution


@pytest.mark.parametrize("size", [8, 37])
def test_the_step_and_the_covariance_are_those_of_a_dense_solve(size):
    random, count, width = np.random.default_rng(0), 400, 6
    columns = random.integers(size - width + 1, size=(count, 1)) + np.array([0, 2, 3, 4, 5])
    shared = random.integers(3, size=(count, 1))
    rows = Rows(
        random.normal(size=count), columns, random.normal(size=(count, 5)), shared, random.normal(size=(count, 1))
    )
    weight, freedom, free = random.uniform(1, 2, count), random.normal(size=(3, 2)), random.normal(size=2)
    solution = Solution([rows], [weight], size, width, freedom, free)

    track = np.zeros((count, size))
    np.put_along_axis(track, columns, rows.slopes, axis=1)
    jacobian, prior = np.hstack([track, rows.shared_slopes * freedom[shared[:, 0]]]), np.r_[np.zeros(size), 1, 1]
    covariance = np.linalg.inv(jacobian.T * weight @ jacobian + np.diag(prior))
    step = covariance @ (jacobian.T * weight @ rows.residual - np.r_[np.zeros(size), free])
    assert np.r_[solution.track_step, solution.free_step] == pytest.approx(step)
    assert solution.variances(rows) == pytest.approx(np.diag(track @ np.linalg.inv(track.T * weight @ track) @ track.T))
    whole = solution.covariances(columns, rows.slopes[:, None])[:, 0, 0]
    assert whole == pytest.approx(np.diag(track @ covariance[:size, :size] @ track.T))
