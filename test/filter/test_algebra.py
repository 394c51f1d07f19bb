"""The stacked, structured filter against the textbook's dense one, model by model."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from tdloc_ros.filter.belief import Belief, Transition
from tdloc_ros.filter.gating import correct
from tdloc_ros.filter.parts import LARGEST_PART, correct_in_parts
from tdloc_ros.filter.state import Block, layout_of
from tdloc_ros.filter.update import Linearized, condition

FIRST, SECOND, THIRD = Block("first", (1.0,) * 4), Block("second", (2.0, 3.0)), Block("third", (4.0,))
LAYOUT = layout_of((FIRST,), (SECOND, THIRD))
MODELS, SIZE, COUNT = 3, LAYOUT.size, 5


class Linear(NamedTuple):
    values: np.ndarray
    matrix: np.ndarray
    variances: np.ndarray
    shared: np.ndarray | None = None
    considered: slice | None = None

    def linearize(self, layout, state):
        return Linearized(self.values - self.matrix @ state, self.matrix, self.variances, self.shared, self.considered)

    @property
    def noise(self):
        return np.diag(self.variances) + (0 if self.shared is None else np.outer(self.shared, self.shared))

    def take(self, rows):
        shared = None if self.shared is None else self.shared[rows]
        return Linear(self.values[rows], self.matrix[rows], self.variances[rows], shared, self.considered)


def kalman_update(mean, covariance, measurement):
    """Joseph's form, which holds for any gain."""
    matrix, noise = measurement.matrix, measurement.noise
    gain = covariance @ matrix.T @ np.linalg.inv(matrix @ covariance @ matrix.T + noise)
    if measurement.considered:
        gain[measurement.considered] = 0
    kept = np.eye(len(mean)) - gain @ matrix
    return mean + gain @ (measurement.values - matrix @ mean), kept @ covariance @ kept.T + gain @ noise @ gain.T


def innovation(mean, covariance, measurement):
    """With its covariance."""
    matrix = measurement.matrix
    return measurement.values - matrix @ mean, matrix @ covariance @ matrix.T + measurement.noise


def gaussians(belief):
    return list(zip(belief.means, belief.covariances, strict=True))


def assert_gaussians(belief, expected):
    assert_allclose(belief.means, [mean for mean, _ in expected], atol=1e-9)
    assert_allclose(belief.covariances, [covariance for _, covariance in expected], atol=1e-9)


@pytest.fixture
def random():
    return np.random.default_rng(4)


@pytest.fixture
def prior(random):
    roots = random.normal(size=(MODELS, SIZE, 2 * SIZE)) / 4
    means = random.normal(size=(MODELS, SIZE)) / 4
    return Belief(LAYOUT, np.array([0.5, 0.3, 0.2]), means, roots @ roots.transpose(0, 2, 1))


@pytest.fixture(
    params=[
        {},
        {"shared": np.linspace(0.5, 2, COUNT)},
        {"considered": LAYOUT[SECOND]},
        {"shared": np.ones(COUNT), "considered": LAYOUT[SECOND]},
        {"shared": np.ones(COUNT), "variances": np.full(COUNT, 1e-4)},
    ],
    ids=["plain", "shared error", "considered states", "both", "vague prior"],
)
def measurement(request, random):
    plain = Linear(random.normal(size=COUNT) / 2, random.normal(size=(COUNT, SIZE)), random.uniform(0.2, 1, COUNT))
    return plain._replace(**request.param)


def test_prediction_with_coupled_and_independent_states(prior, random):
    step, coupled = Transition(LAYOUT, 0.1, prior.mean, MODELS), LAYOUT.coupled_size
    step.matrix[:, :coupled] = random.normal(size=(MODELS, coupled, SIZE))
    step.kept[:, coupled:] = random.uniform(size=SIZE - coupled)
    step.shift[:] = random.normal(size=(MODELS, SIZE))
    step.variances[:] = random.uniform(size=(MODELS, SIZE))
    models = zip(gaussians(prior), step.matrix, step.shift, step.noise, strict=True)
    expected = [
        (matrix @ mean + shift, matrix @ covariance @ matrix.T + noise)
        for (mean, covariance), matrix, shift, noise in models
    ]
    assert_gaussians(prior.predict(step), expected)


def test_a_condition_leaves_the_weights(prior, measurement):
    posterior = condition(prior, measurement)
    assert_gaussians(posterior, [kalman_update(*each, measurement) for each in gaussians(prior)])
    assert_allclose(posterior.weights, prior.weights)


def test_a_model_may_doubt_a_condition_or_ignore_it(prior, measurement):
    posterior = condition(prior, measurement, models=slice(2), extra=np.outer([0.0, 0.5], np.ones(COUNT)))
    trusting, doubting, ignoring = gaussians(prior)
    looser = measurement._replace(variances=measurement.variances + 0.5)
    assert_gaussians(posterior, [kalman_update(*trusting, measurement), kalman_update(*doubting, looser), ignoring])


def test_a_correction_weighs_the_models_by_their_likelihood(prior, measurement):
    result = correct(prior, measurement)
    assert result.used.all()
    assert_gaussians(result.belief, [kalman_update(*each, measurement) for each in gaussians(prior)])
    innovations = [innovation(*each, measurement) for each in gaussians(prior)]
    chances = prior.weights * [multivariate_normal.pdf(values, cov=spread) for values, spread in innovations]
    assert_allclose(result.belief.weights, chances / chances.sum())
    assert result.log_likelihood == pytest.approx(np.log(chances.sum() * np.sqrt(measurement.variances).prod()))


@pytest.mark.parametrize("error", [0, 40])
def test_each_measurement_is_judged_by_the_prior_and_the_others_that_fit(prior, measurement, error):
    measurement.values[2] += error
    result, sound = correct(prior, measurement), np.array([True, True, not error, True, True])
    assert result.used.tolist() == sound.tolist()
    assert_gaussians(result.belief, [kalman_update(*each, measurement.take(sound)) for each in gaussians(prior)])

    values, spread = innovation(*gaussians(prior)[result.belief.weights.argmax()], measurement)
    for row in range(COUNT):
        others = sound & (np.arange(COUNT) != row)
        gain = np.linalg.solve(spread[others][:, others], spread[others, row])
        miss, variance = values[row] - gain @ values[others], spread[row, row] - gain @ spread[others, row]
        assert result.nis[row] == pytest.approx(miss**2 / variance)


def test_one_that_is_not_allowed_is_judged_but_not_used(prior, measurement):
    allowed = np.arange(COUNT) != 1
    result = correct(prior, measurement, allowed=allowed)
    assert result.fits.all()
    assert_gaussians(result.belief, [kalman_update(*each, measurement.take(allowed)) for each in gaussians(prior)])


def test_many_measurements_in_parts_give_what_they_give_at_once(prior, random):
    size = 3 * LARGEST_PART + 1
    matrix = random.normal(size=(size, SIZE))
    measurement = Linear(matrix @ prior.mean + random.uniform(-1, 1, size), matrix, np.ones(size))
    measurement.values[[5, 100]] += 40
    allowed = np.arange(size) != 7
    whole, parts = correct(prior, measurement, allowed=allowed), correct_in_parts(prior, measurement, size, allowed)
    assert np.flatnonzero(~parts.used).tolist() == [5, 7, 100] and parts.fits[7]
    assert_gaussians(parts.belief, gaussians(whole.belief))
    assert_allclose(parts.belief.weights, whole.belief.weights)
    assert_allclose(parts.innovations, whole.innovations)
    assert parts.log_likelihood == pytest.approx(whole.log_likelihood)


def test_mixing_keeps_the_mixtures_mean_and_covariance(prior, random):
    switch = random.dirichlet(np.ones(MODELS), size=MODELS).T
    seconds = [covariance + np.outer(mean, mean) for mean, covariance in gaussians(prior)]
    expected = np.average(seconds, axis=0, weights=prior.weights) - np.outer(prior.mean, prior.mean)
    for belief in (prior, prior.mix(switch), prior.spread_over(2)):
        assert_allclose(belief.mean, prior.mean)
        assert_allclose(belief.covariance, expected)
    assert_allclose(prior.mix(switch).weights, switch @ prior.weights)


def test_a_block_that_leaves_and_returns_is_one_forgotten(prior):
    def fresh(block):
        return 7.0, block.prior

    returned = prior.arrange(layout_of((FIRST,), (THIRD,)), fresh).arrange(LAYOUT, fresh)
    means, covariances, rows = prior.means.copy(), prior.covariances.copy(), LAYOUT[SECOND]
    means[:, rows] = 7.0
    covariances[:, rows] = covariances[:, :, rows] = 0.0
    covariances[:, rows, rows] = np.diag(SECOND.prior)
    for belief in (returned, prior.forget(SECOND, 7.0)):
        assert_gaussians(belief, list(zip(means, covariances, strict=True)))


def test_a_prior_may_be_changed_after_the_fact(measurement):
    def posterior(variances):
        start = Belief(LAYOUT, np.ones(1), np.zeros((1, SIZE)), np.diag(variances)[None])
        return condition(start, measurement._replace(considered=None))

    changed = posterior(np.ones(SIZE)).add_information(np.array([4, 6]), np.array([1 / 0.2 - 1, 1 / 5 - 1]))
    assert_gaussians(changed, gaussians(posterior([1, 1, 1, 1, 0.2, 1, 5])))
