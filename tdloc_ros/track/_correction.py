"""Correct a belief with echoes, leaving out those that do not fit.

Each model judges the echoes for itself and pays a fixed price for each that it rejects, so the models' weights
decide between "a hard manoeuvre" and "a wrong echo". In information form, the cost is linear in the echoes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.track._belief import ECHO_STATES, WHEEL_STATES, Belief
from tdloc_ros.track._ranging import Linearised, Ranging

_GATE = 3.7**2  # squared standard deviations; one sound echo in 5000 is further off
_MOST_ROUNDS = 8
_LEAST_CHANCE = 1e-30  # no model is ruled out for good
_ONES = {size: np.ones(size) for size in (ECHO_STATES, WHEEL_STATES)}
_IDENTITY = {size: np.eye(size) for size in (ECHO_STATES, WHEEL_STATES)}


class Correction(NamedTuple):
    """The new belief, and what its likeliest model made of each echo."""

    belief: Belief
    residuals: Floats  # (M,) m of range, after the correction
    fits: Mask  # (M,) agrees with the prior and the other echoes
    used: Mask  # (M,)
    innovations: Floats  # (M,) m of range, before it
    used_count: int = 0
    score: float = 0.0  # the log likelihood of the echoes used, with their errors in standard deviations
    misfit: float = 0.0  # squared residuals over variances, of the echoes used
    freedom: float = 0.0  # what `misfit` is on average, if those variances are right

    @property
    def is_strained(self) -> bool:
        """Whether over a third of the echoes were left out."""
        return 3 * self.used_count < 2 * len(self.used)

    def undone(self, prior: Belief) -> "Correction":
        """As if none of the echoes had been used."""
        nothing = np.zeros_like(self.used)
        return Correction(prior, self.innovations, nothing, nothing, self.innovations)


class Guess(NamedTuple):
    """Where to begin when the prior is too vague to linearise at."""

    means: Floats  # (K, n)
    trusted: Mask  # (M,)


class _Problem(NamedTuple):
    """A linear correction, for each model."""

    seen: Linearised
    innovations: Floats  # (K, M) m, against the prior's means
    variances: Floats  # (K, M) m², with the allowance for curvature
    widening: Floats  # (K, M), the factor by which that allowance has grown them


def correct(
    prior: Belief, echoes: Echoes, variances: Floats, allowed: Mask | None = None, guess: Guess | None = None
) -> Correction:
    """`variances` (M,) are of range, in m². Echoes that are not `allowed` are judged but never used.

    One round is enough while the prior is tight. After a gap it cannot tell good echoes from bad, and the ranges
    curve within it, so further rounds judge each echo by the others and linearise again.
    """
    ranging, spreads = Ranging(echoes), prior.position_variances()
    problem = _pose_first(prior, ranging, variances, spreads, guess)
    if guess is None:
        used = problem.innovations**2 < _GATE * (_project(prior.covariances, problem.seen.jacobian) + problem.variances)
    else:
        used = np.tile(guess.trusted, (len(spreads), 1))

    for round_ in range(_MOST_ROUNDS):
        if allowed is not None:
            used &= allowed
        posterior, score, residuals, misfits = _solve(prior, problem, used)
        result = _judge(prior, posterior, score, problem, residuals, misfits, used)
        admitted = result.fits if allowed is None else result.fits & allowed
        agreed = misfits.max() < _GATE and admitted.tobytes() == result.used.tobytes()
        if agreed and _is_straight(problem, posterior, spreads) and (round_ or guess is None):
            break
        used = _reconsider(_surprises(posterior.covariances, problem, residuals, used), used)
        spreads = posterior.position_variances()
        problem = _pose_at(posterior.means, prior, ranging, variances, spreads)
    return result


def correct_with(
    prior: Belief, echoes: Echoes, variances: Floats, used: Mask, guess: Guess | None = None
) -> Correction:
    """The same, where every model takes just the echoes that are `used` (M,), however they fit."""
    ranging, spreads = Ranging(echoes), prior.position_variances()
    problem, by_model = _pose_first(prior, ranging, variances, spreads, guess), used[None].repeat(len(spreads), 0)
    for round_ in range(1, _MOST_ROUNDS + 1):
        posterior, score, residuals, misfits = _solve(prior, problem, by_model)
        if round_ == _MOST_ROUNDS or (_is_straight(problem, posterior, spreads) and (round_ > 1 or guess is None)):
            break
        spreads = posterior.position_variances()
        problem = _pose_at(posterior.means, prior, ranging, variances, spreads)
    return _judge(prior, posterior, score, problem, residuals, misfits, by_model)._replace(fits=used)


def _pose_first(prior: Belief, ranging: Ranging, variances: Floats, spreads: Floats, guess: Guess | None) -> _Problem:
    if guess is not None:
        return _pose_at(guess.means, prior, ranging, variances, np.zeros_like(spreads))
    seen = ranging.at(prior.means)
    return _pose(seen, seen.residuals, variances, spreads)


def _is_straight(problem: _Problem, posterior: Belief, spreads: Floats) -> bool:
    """Whether linearising again would gain nothing."""
    return bool(problem.widening.max() < 1.1 or not (posterior.position_variances() < spreads / 2).any())


def _pose(seen: Linearised, innovations: Floats, variances: Floats, spreads: Floats) -> _Problem:
    """A range curves within the position's variance `spreads` (K,); right at a beacon it adds all of that."""
    spreads = spreads[:, None]
    widened = variances + spreads * spreads / (4 * seen.distances * seen.distances + spreads)
    return _Problem(seen, innovations, widened, widened / variances)


def _pose_at(means: Floats, prior: Belief, ranging: Ranging, variances: Floats, spreads: Floats) -> _Problem:
    seen = ranging.at(means)
    innovations = seen.residuals + (seen.jacobian @ (means - prior.means)[:, :, None])[:, :, 0]
    return _pose(seen, innovations, variances, spreads)


def _solve(prior: Belief, problem: _Problem, used: Mask) -> tuple[Belief, float, Floats, Floats]:
    """The Kalman update: the belief, its score, the residuals, and their squares over variances."""
    jacobian, innovations, weights = problem.seen.jacobian, problem.innovations, used / problem.variances
    weighted = jacobian.transpose(0, 2, 1) * weights[:, None]
    covariances, log_shrinkage = _shrink(prior.covariances, weighted @ jacobian)
    step = covariances @ (weighted @ innovations[:, :, None])
    residuals = innovations - (jacobian @ step)[:, :, 0]

    pulls = weights * residuals
    costs = (innovations * pulls + (np.log(problem.widening) - _GATE) * used).sum(axis=1) + log_shrinkage
    least = min(costs.tolist())  # a cost is -2 log likelihood, and 0 for a rejected echo
    chances = prior.weights * np.exp(0.5 * (least - costs)) + _LEAST_CHANCE
    total = sum(chances.tolist())
    posterior = Belief(chances / total, prior.means + step[:, :, 0], covariances)
    return posterior, math.log(total) - least / 2, residuals, pulls * residuals


def _shrink(covariances: Floats, information: Floats) -> tuple[Floats, Floats]:
    """(I + P J)⁻¹ P, which needs no inverse of P, and log det (I + P J), from one factorisation per model."""
    factors, shrunk = information @ covariances + _IDENTITY[information.shape[1]], covariances.copy()
    for factor, covariance in zip(factors, shrunk, strict=True):
        dgesv(factor.T, covariance.T, overwrite_a=True, overwrite_b=True)  # transposed, they are in Fortran's order
    return (shrunk + shrunk.transpose(0, 2, 1)) * 0.5, np.log(np.abs(factors.diagonal(0, 1, 2))).sum(axis=1)


def _judge(
    prior: Belief, posterior: Belief, score: float, problem: _Problem, residuals: Floats, misfits: Floats, used: Mask
) -> Correction:
    best = posterior.weights.argmax()
    residuals, variances, used = residuals[best], problem.variances[best], used[best]
    known = _project(posterior.covariances[best], problem.seen.jacobian[best])
    fits = residuals * residuals <= _GATE * _left_out_variances(known, variances, used)
    freedom = float((1 - known / variances).dot(used))
    count = int(np.count_nonzero(used))
    score -= count * (_GATE + math.log(math.tau)) / 2  # it was relative to rejecting them
    innovations, misfit = prior.weights.dot(problem.innovations), float(misfits[best].sum())
    return Correction(posterior, residuals, fits, used, innovations, count, score, misfit, freedom)


def _surprises(covariances: Floats, problem: _Problem, residuals: Floats, used: Mask) -> Floats:
    """Each echo's squared distance, in standard deviations, from what the prior and the other echoes say."""
    known = _project(covariances, problem.seen.jacobian)
    return residuals * residuals / _left_out_variances(known, problem.variances, used)


def _left_out_variances(known: Floats, variances: Floats, used: Mask) -> Floats:
    return np.where(used, np.maximum(variances - known, 1e-6 * variances), variances + known)


def _reconsider(surprises: Floats, used: Mask) -> Mask:
    """Drop each model's worst echoes, which make good ones look bad; with none to drop, take all that fit."""
    worst = (surprises * used).max(axis=1, keepdims=True)
    return np.where(worst < _GATE, surprises < _GATE, used & (surprises < np.maximum(_GATE, 0.7 * worst)))


def _project(covariances: Floats, jacobian: Floats) -> Floats:
    """The variance of each predicted range."""
    return (jacobian @ covariances * jacobian).dot(_ONES[jacobian.shape[-1]])
