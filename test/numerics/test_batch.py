import numpy as np
import pytest
from scipy.optimize import least_squares

from tdloc_ros.numerics.batch import Prior, Rows, fit_batch
from tdloc_ros.numerics.differentiate import differentiate
from tdloc_ros.numerics.losses import CAUCHY, SQUARES, GemanMcClure

ANCHORS = np.array([[0.0, 0], [9, 0], [9, 7], [0, 7], [4, -2], [5, 9]])
SIGMA = 0.02


def ranging(ranges):
    """Positions of their own, and a shared offset and scale."""

    def linearize(own, shared):
        apart = own[..., None, :] - ANCHORS
        distance = np.linalg.norm(apart, axis=-1)
        offset, gain = shared[..., 0, None, None], 1 + shared[..., 1, None, None]
        by_shared = np.stack([np.ones_like(distance), distance], axis=-1)
        by_own = apart * (gain / distance)[..., None]
        return Rows((ranges - gain * distance - offset) / SIGMA, by_own / SIGMA, by_shared / SIGMA)

    return linearize


def drive(count=12):
    rng = np.random.default_rng(1)
    truth = rng.uniform(1, 6, (count, 2))
    return truth, 1.02 * np.linalg.norm(truth[:, None] - ANCHORS, axis=-1) + rng.normal(0.3, SIGMA, (count, 6))


@pytest.mark.parametrize("loss", [SQUARES, CAUCHY, GemanMcClure()])
def test_a_weight_is_the_slope_of_its_cost(loss):
    squares = np.array([[0.1], [4.0], [90.0]])
    slope = differentiate(lambda values: loss.cost(np.sqrt(values[:, 0])), squares)
    assert loss.weight(np.sqrt(squares)) == pytest.approx(slope, rel=1e-5)


def test_the_minimum_and_covariances_are_those_of_one_dense_fit():
    truth, ranges = drive()
    linearize = ranging(ranges)
    fit = fit_batch(linearize, truth + 1, np.zeros(2), shared_prior=Prior(0.0, np.array([np.inf, 0.01])))

    def residuals(x):
        return np.r_[linearize(x[2:].reshape(-1, 2), x[:2]).residual.ravel(), x[1] / 0.01]

    dense = least_squares(residuals, np.r_[0, 0, truth.ravel()])
    covariance = np.linalg.inv(dense.jac.T @ dense.jac)
    assert np.r_[fit.shared, fit.own.ravel()] == pytest.approx(dense.x, abs=1e-4)
    assert fit.cost.sum() == pytest.approx(2 * dense.cost, abs=0.01)
    assert fit.shared_covariance == pytest.approx(covariance[:2, :2], rel=1e-3)
    assert fit.own_covariance[0] == pytest.approx(covariance[2:4, 2:4], rel=1e-3)


def test_batches_side_by_side_hold_different_unknowns():
    truth, ranges = drive(60)
    ranges[::5, 2] += 3.0
    free = np.array([[0.0, 0.0], [np.inf, 0.0], [np.inf, np.inf]])
    fit = fit_batch(
        ranging(ranges), np.stack([truth] * 3), np.zeros((3, 2)), loss=CAUCHY, shared_prior=Prior(0.0, free), steps=40
    )
    assert (fit.shared[free == 0] == 0).all()
    assert not fit.shared_covariance[0].any()
    assert fit.shared[2] == pytest.approx([0.3, 0.02], abs=0.015)
    assert (np.diff(fit.cost.sum(1)) < 0).all()
    assert (fit.weight[2, ::5, 2] < 0.01).all()


def test_an_item_that_overshoots_does_not_hold_back_the_others():
    def linearize(own, _):
        return Rows(-100 * np.arctan(own), 100 / (1 + own[..., None] ** 2))

    assert fit_batch(linearize, np.array([[0.5], [30.0]]), steps=40).own == pytest.approx(0, abs=1e-3)


def test_an_unknown_that_nothing_measures_stays_put_with_a_huge_variance():
    fit = fit_batch(lambda own, _: Rows(2 - own[:, :1], np.array([[[1.0, 0.0]]])), np.array([[0.0, 7.0]]))
    assert fit.own[0] == pytest.approx([2, 7], abs=1e-3)
    assert fit.own_covariance[0, 1, 1] > 1e9
