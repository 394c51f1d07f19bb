"""What a hypothesis may become with one more ping."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.track.filter.gating import Correction, Guess, correct, correct_with
from tdloc_ros.track.search.hypotheses import Hypothesis
from tdloc_ros.track.search.integrity import PRIOR_DIVERGENCE, Integrity
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.sensors.motion import POSITION
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Track

_FEW = 2  # echoes of a ping that cannot check each other
_HARMLESS, _CHECKED = 1.5**2, 0.1  # a lone echo within that many σ² of a prediction with that much say needs no rival
_MOST_EVIDENCE = 7.0  # that one whole ping adds to the log odds between two tracks, since it may be wrong itself


def branched(stepper: Stepper, advanced: Sequence[Hypothesis], heard: Heard) -> list[Hypothesis]:
    """All that each may become, with its weight."""
    families = [outcomes(stepper, each, heard) for each in advanced]
    least = -math.inf
    if heard.echoes.size > _FEW:
        least = max(outcome.weight for (outcome,) in families) - _MOST_EVIDENCE
        (outcome,) = families[0]
        if len(advanced) == 1 and _has_leapt(advanced[0].track, outcome, stepper.settings.max_acceleration):
            families[0].append(_without_ping(advanced[0], outcome)._replace(weight=outcome.weight + 0.5))
    return [
        Hypothesis(
            *outcome[:5],
            each.weight + max(outcome.weight, least),
            each.tentative + bool(each.tentative and each.track.heard_ns < each.track.stamp_ns),
            each.image,
        )
        for each, family in zip(advanced, families, strict=True)
        for outcome in family
    ]


def outcomes(stepper: Stepper, advanced: Hypothesis, heard: Heard, guess: Guess | None = None) -> list[Hypothesis]:
    """Weighted by the ping's likelihood alone. Echoes that cannot be checked now are each both used and left out."""
    track, integrity, size = advanced.track, advanced.integrity, heard.echoes.size
    belief, ranging = track.belief, stepper.ranging(track, heard)
    if size <= _FEW:
        choices = list(itertools.product((True, False), repeat=size))[:-1]
        results = [correct_with(belief, ranging, np.array(used), guess) for used in choices]
        if size > 1 or results[0].misfit > _HARMLESS * results[0].freedom or results[0].freedom < _CHECKED:
            results.append(results[0].undone(belief))
        return [judged(stepper, track, integrity, heard, result) for result in results]

    result = correct(belief, ranging, integrity.allowed(heard.echoes.beacon), guess)
    outcome = judged(stepper, track, integrity, heard, result)
    by_chance = 3 * np.count_nonzero(result.fits) <= size and outcome.integrity.divergence > PRIOR_DIVERGENCE
    if by_chance and not is_envelope(result, stepper.settings.dimensions):
        return [_without_ping(advanced, outcome)]
    return [outcome]


def is_envelope(result: Correction, dimensions: int) -> bool:
    """Whether those that fit pin the position with two to spare, and the rest are late. No other place does that."""
    return bool(np.count_nonzero(result.fits) >= dimensions + 2 and (result.fits | (result.residuals > 0)).all())


def judged(stepper: Stepper, track: Track, integrity: Integrity, heard: Heard, result: Correction) -> Hypothesis:
    """The hypothesis after a correction, weighted by the ping's likelihood."""
    # Tracks that have learnt different noise levels must still be comparable.
    likelihood = result.log_likelihood - result.used_count * math.log(track.errors.noise.level) / 2
    integrity, track = integrity.after(heard.echoes, result, likelihood), stepper.corrected(track, heard, result)
    return Hypothesis(track, integrity, result, *track.belief.merged(), integrity.record[-1])


def _without_ping(advanced: Hypothesis, outcome: Hypothesis) -> Hypothesis:
    """What becomes of the one that had this outcome, if the whole ping was wrong."""
    track, trail = advanced.track, outcome.track.trail
    result, integrity = outcome.result.undone(track.belief), advanced.integrity.after_bad_ping(outcome.weight)
    if track.trail and trail:
        track = track._replace(trail=track.trail._replace(heard=trail.heard, used=result.used))
    return Hypothesis(track, integrity, result, *track.belief.merged(), outcome.weight)


def _has_leapt(advanced: Track, outcome: Hypothesis, max_acceleration: float) -> bool:
    """Whether the echoes agree on a place that only an unlikely model got to, and hard driving would not.

    The estimate then stays put until the next ping has spoken.
    """
    if advanced.belief.weights[outcome.result.belief.weights.argmax()] >= 0.1:
        return False
    mean, covariance = advanced.belief.merged()
    reach = max_acceleration * ((advanced.stamp_ns - advanced.heard_ns) / NANOSECONDS) ** 2  # if it was reversed
    gap = outcome.mean[POSITION] - mean[POSITION]
    return bool((gap * gap > np.maximum(5**2 * covariance.diagonal()[POSITION], reach * reach + 1e-12)).any())
