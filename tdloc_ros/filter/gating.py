"""Correct a belief with measurements that may be wrong, and may curve within the prior.

Each model gates the measurements for itself and pays a fixed price for each that it rejects, so the models' weights
decide between a hard manoeuvre and an outlier.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Belief
from tdloc_ros.filter.update import Innovation, Linearized, Measurement, Solution, apply, solve
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Mask

_MOST_ROUNDS = 8
_LEAST_WEIGHT = 1e-30  # no model is ruled out for good
_STRAIGHT = 0.1  # of the noise's variance: with less curvature than this, linearizing again gains nothing
REJECTION_COST = (tuning.GATE + math.log(math.tau)) / 2  # minus the log density at the gate


class Guess(NamedTuple):
    """Where to begin when the prior is too vague to linearize at."""

    state: Floats  # (n,)
    trusted: Mask  # (M,)


class Correction(NamedTuple):
    """The posterior, and what its likeliest model made of each measurement."""

    belief: Belief
    about: Floats  # (n,), where it was linearized
    innovations: Floats  # (M,), before the correction
    residuals: Floats  # (M,), after it
    nis: Floats  # (M,), normalised innovations squared, against the prior and the other measurements
    fits: Mask  # (M,), within the gate
    used: Mask  # (M,)
    used_count: int = 0
    log_likelihood: float = 0.0  # of those used, each in units of its own σ
    chi_square: float = 0.0  # their squared residuals over variances
    degrees_of_freedom: float = 0.0  # what `chi_square` is on average, if those variances are right
    shared_square: float = 1.0  # the expected square of the error that they have in common, over its variance

    def undo(self, prior: Belief) -> "Correction":
        """As if none had been used."""
        nothing = np.zeros_like(self.used)
        return Correction(prior, prior.mean, self.innovations, self.innovations, self.nis, fits=nothing, used=nothing)


def correct(
    prior: Belief,
    measurement: Measurement,
    *,
    allowed: Mask | None = None,
    only: Mask | None = None,
    guess: Guess | None = None,
) -> Correction:
    """The iterated extended Kalman update, with those measurements that pass the gate.

    Those that are not `allowed` are judged but never used. With `only`, just those are used, however they fit.
    """
    about, latest = (guess.state, None) if guess else (prior.mean, prior)
    first = only if only is not None or not guess else guess.trusted
    used = None if first is None else first[None].repeat(len(prior.weights), 0)
    for _ in range(_MOST_ROUNDS):
        linearized = measurement.linearize(prior.layout, about)
        bends = _curvature_variances(linearized, latest)
        innovation = Innovation(prior, linearized, about)
        if bends is not None:
            innovation.widen(bends)
        if linearized.tail and latest:
            innovation.widen(linearized.tail(innovation.values / np.sqrt(innovation.variances)) * linearized.variances)
        if only is None or used is None:
            solution, nis = _gate(innovation, used, allowed)
        else:
            solution = solve(innovation, used)
            nis = _leave_one_out(innovation, solution)
        used = solution.used
        costs = (innovation.values * solution.weighted - used * tuning.GATE).sum(axis=1) + solution.log_det
        weights, log_likelihood = _reweight(prior.weights, costs)
        posterior, linearized_at = apply(prior, innovation, solution, weights), about
        if latest and not ((bends is not None or linearized.tail) and _is_much_tighter(posterior, latest, linearized)):
            break
        about, latest = posterior.mean, posterior

    best = weights.argmax()
    used, weighted, precision = solution.used[best], solution.weighted[best], solution.precision[best]
    noise = innovation.noise[best] if innovation.noise.ndim > 1 else innovation.noise
    residuals, nis = noise * weighted, nis[best]
    if not solution.is_whole:
        residuals = np.where(used, residuals, innovation.values[best] - innovation.covariance[best].dot(weighted))
    count, shared = int(np.count_nonzero(used)), linearized.shared
    return Correction(
        belief=posterior,
        about=linearized_at,
        innovations=prior.weights.dot(innovation.values),
        residuals=residuals,
        nis=nis,
        fits=nis < tuning.GATE if only is None else only,
        used=used,
        used_count=count,
        log_likelihood=log_likelihood - count * REJECTION_COST,
        chi_square=float(weighted.dot(residuals)),
        degrees_of_freedom=float(precision.diagonal().dot(noise)),
        shared_square=1.0 if shared is None else float(1 + shared.dot(weighted) ** 2 - shared @ precision @ shared),
    )


def _curvature_variances(linearized: Linearized, belief: Belief | None) -> Floats | None:
    """(K, M): what a measurement bends within each model's uncertainty counts as noise. None if that is slight."""
    if belief is None or linearized.curvature is None:
        return None
    rows, radii = linearized.curvature
    spreads = belief.variances(rows)
    if max(spreads.tolist()) ** 2 < _STRAIGHT * 4 * min(radii.tolist()) ** 2 * min(linearized.variances.tolist()):
        return None
    return spreads[:, None] ** 2 / (4 * radii * radii + spreads[:, None])


def _is_much_tighter(posterior: Belief, before: Belief, linearized: Linearized) -> bool:
    assert linearized.curvature
    rows = linearized.curvature[0]
    return bool((posterior.variances(rows) < before.variances(rows) / 2).any())


def _reweight(weights: Floats, costs: Floats) -> tuple[Floats, float]:
    """The models' weights after measurements of those costs (K,), and the log of the mixture's likelihood."""
    least = min(costs.tolist())
    chances = weights * np.exp(0.5 * (least - costs)) + _LEAST_WEIGHT
    total = sum(chances.tolist())
    return chances / total, math.log(total) - least / 2


def _gate(innovation: Innovation, used: Mask | None, allowed: Mask | None) -> tuple[Solution, Floats]:
    """A vague prior cannot tell good from bad, so each measurement is judged by the others too.

    The worst go first, since they make good ones look bad. With none to drop, all that fit are taken.
    Some may each fit the prior and yet contradict each other, with nothing to choose between them. Those all misfit.
    """
    if used is None:
        used = innovation.values**2 < tuning.GATE * innovation.variances
    if allowed is not None:
        used = used & allowed
    nis = np.zeros(used.shape)
    for _ in range(_MOST_ROUNDS):
        solution = solve(innovation, used)
        before, nis = nis, _leave_one_out(innovation, solution)
        fitting = nis < tuning.GATE if allowed is None else (nis < tuning.GATE) & allowed
        if fitting.tobytes() == used.tobytes():
            return solution, nis
        worst = (nis * used).max(axis=1, keepdims=True)
        used = np.where(worst < tuning.GATE, fitting, used & (nis < np.maximum(tuning.GATE, tuning.WORST * worst)))
    nis = np.maximum(before, nis)
    return solve(innovation, solution.used & (nis < tuning.GATE)), nis


def _leave_one_out(innovation: Innovation, solution: Solution) -> Floats:
    """(K, M), each one's squared distance, in standard deviations, from what the prior and the others say."""
    used, precision, weighted, _, is_whole = solution
    if is_whole:
        return weighted * weighted / precision.diagonal(0, 1, 2)
    covariance = innovation.covariance
    residuals = innovation.values - (covariance @ weighted[:, :, None])[:, :, 0]
    variances = innovation.variances - (covariance @ precision * covariance).sum(axis=2)
    if_used = weighted * weighted / (precision.diagonal(0, 1, 2) + ~used)
    return np.where(used, if_used, residuals * residuals / np.maximum(variances, innovation.noise))
