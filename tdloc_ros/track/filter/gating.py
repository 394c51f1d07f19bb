"""Correct a belief with measurements that may be wrong, and may curve within the prior.

Each model gates the measurements for itself and pays a fixed price for each that it rejects, so the models' weights
decide between a hard manoeuvre and an outlier.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.track.filter.belief import Belief
from tdloc_ros.track.filter.update import Innovation, Solution, apply, reweighted, solve

GATE = 3.7**2  # squared standard deviations; one sound measurement in 5000 is further off
_MOST_ROUNDS = 8
_STRAIGHT = 1.1  # the widening of a variance by curvature, below which linearising again gains nothing


class Linearised(NamedTuple):
    """M measurements as seen from each of K states."""

    residuals: Floats  # (K, M), measured less predicted
    jacobian: Floats  # (K, M, n)
    radii: Floats  # (K, M), of their curvature


class Sensor(Protocol):
    """Measurements that are ready to be linearised."""

    variances: Floats  # (M,)
    held: int  # how many of the last states it must leave as they are

    def at(self, means: Floats) -> Linearised:
        """At states (K, n)."""

    def spreads(self, belief: Belief) -> Floats:
        """(K,), the variance of the states in which they curve."""


class Guess(NamedTuple):
    """Where to begin when the prior is too vague to linearise at."""

    means: Floats  # (K, n)
    trusted: Mask  # (M,)


class Correction(NamedTuple):
    """The posterior, and what its likeliest model made of each measurement."""

    belief: Belief
    about: Floats  # (K, n), where it was linearised
    residuals: Floats  # (M,), after the correction
    fits: Mask  # (M,), agrees with the prior and the other measurements
    used: Mask  # (M,)
    innovations: Floats  # (M,), before the correction
    surprises: Floats  # (M,), squared standard deviations from what the prior and the others say
    used_count: int = 0
    log_likelihood: float = 0.0  # of those used, each in units of its own σ
    misfit: float = 0.0  # their squared residuals over variances
    freedom: float = 0.0  # what `misfit` is on average, if those variances are right

    def undone(self, prior: Belief) -> "Correction":
        """As if none had been used."""
        nothing = np.zeros_like(self.used)
        return Correction(prior, prior.means, self.innovations, nothing, nothing, self.innovations, self.surprises)


def correct(prior: Belief, sensor: Sensor, allowed: Mask | None = None, guess: Guess | None = None) -> Correction:
    """Use the measurements that pass the gate. Those that are not `allowed` are judged but never used."""
    return _iterate(prior, sensor, guess, allowed, None)


def correct_with(prior: Belief, sensor: Sensor, used: Mask, guess: Guess | None = None) -> Correction:
    """Use just these measurements (M,), however they fit."""
    return _iterate(prior, sensor, guess, None, used[None].repeat(len(prior.weights), 0))._replace(fits=used)


def _iterate(prior: Belief, sensor: Sensor, guess: Guess | None, allowed: Mask | None, used: Mask | None) -> Correction:
    """The iterated extended Kalman update. One round is enough while the prior is tight."""
    spreads, gated = sensor.spreads(prior), used is None
    means = guess.means if guess else prior.means
    for round_ in range(_MOST_ROUNDS):
        guessing = guess is not None and not round_
        innovation = _linearise(prior, sensor, means, 0 * spreads if guessing else spreads)
        if guess and used is None:
            used = guess.trusted[None].repeat(len(spreads), 0)
        elif used is None:
            used = innovation.values**2 < GATE * (innovation.predicted.diagonal(0, 1, 2) + innovation.variances)
        solution, surprises = _gate(innovation, used, allowed) if gated else (solve(innovation, used), None)
        used, widening = solution.used, innovation.variances / sensor.variances
        costs = (solution.costs(innovation) + (np.log(widening) - GATE) * used).sum(axis=1)
        weights, log_likelihood = reweighted(prior.weights, costs)
        posterior = apply(prior, innovation, solution, weights, sensor.held)
        if round_ == _MOST_ROUNDS - 1:
            break
        if not guessing and (widening.max() < _STRAIGHT or not (sensor.spreads(posterior) < spreads / 2).any()):
            break
        means, spreads = posterior.means, sensor.spreads(posterior)

    best = weights.argmax()
    used, pulls, variances = solution.used[best], solution.pulls[best], innovation.variances[best]
    residuals, count = innovation.values[best] - innovation.predicted[best].dot(pulls), int(np.count_nonzero(used))
    surprises = (_surprises(innovation, solution) if surprises is None else surprises)[best]
    log_likelihood -= count * (GATE + math.log(math.tau)) / 2  # it was relative to rejecting them
    misfit, freedom = float((pulls * pulls).dot(variances)), float(solution.precision[best].diagonal().dot(variances))
    innovations = prior.weights.dot(innovation.values)
    verdicts = surprises < GATE, used, innovations, surprises
    return Correction(posterior, means, residuals, *verdicts, count, log_likelihood, misfit, freedom)


def _linearise(prior: Belief, sensor: Sensor, means: Floats, spreads: Floats) -> Innovation:
    """Curvature within the `spreads` (K,) counts as noise: all of them, where the radius is zero."""
    values, jacobian, radii = sensor.at(means)
    if means is not prior.means:
        values = values + (jacobian @ (means - prior.means)[:, :, None])[:, :, 0]
    spreads = spreads[:, None]
    variances = sensor.variances + spreads * spreads / (4 * radii * radii + spreads)
    return Innovation.of(prior.covariances, jacobian, values, variances)


def _gate(innovation: Innovation, used: Mask, allowed: Mask | None) -> tuple[Solution, Floats]:
    """A vague prior cannot tell good from bad, so each measurement is judged by the others too.

    The worst go first, since they make good ones look bad. With none to drop, all that fit are taken.
    """
    used = used if allowed is None else used & allowed
    for _ in range(_MOST_ROUNDS):
        solution = solve(innovation, used)
        surprises = _surprises(innovation, solution)
        fitting = surprises < GATE if allowed is None else (surprises < GATE) & allowed
        if fitting.tobytes() == used.tobytes():
            break
        worst = (surprises * used).max(axis=1, keepdims=True)
        used = np.where(worst < GATE, fitting, used & (surprises < np.maximum(GATE, 0.7 * worst)))
    return solution, surprises


def _surprises(innovation: Innovation, solution: Solution) -> Floats:
    """(K, M), each one's squared distance, in standard deviations, from what the prior and the others say."""
    used, precision, pulls, _ = solution
    left_out = pulls * pulls / (precision.diagonal(0, 1, 2) + ~used)
    if used.all():
        return left_out
    predicted = innovation.predicted
    residuals = innovation.values - (predicted @ pulls[:, :, None])[:, :, 0]
    known = predicted.diagonal(0, 1, 2) - (predicted @ precision * predicted).sum(axis=2)
    return np.where(used, left_out, residuals * residuals / (np.abs(known) + innovation.variances))
