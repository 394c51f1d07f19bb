"""What a hypothesis may become with one more ping."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from tdloc_ros.filter.gating import Correction, Guess, correct
from tdloc_ros.filter.parts import LARGEST_PART, correct_in_parts
from tdloc_ros.model import tuning
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.sensors.batch import Batch
from tdloc_ros.sensors.motion import POSITION
from tdloc_ros.sensors.range_errors import forget_common_errors
from tdloc_ros.track.search.hypotheses import Hypothesis
from tdloc_ros.track.search.integrity import Integrity
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Track

FEW = 2  # measurements of a ping that cannot check each other


def branch(stepper: Stepper, advanced: Sequence[Hypothesis], batch: Batch) -> list[Hypothesis]:
    """All that each may become, with its weight."""
    if _is_lone(stepper, advanced[0].track, batch):
        return [_watch(stepper, each, batch) for each in advanced]
    families = [list_outcomes(stepper, each, batch) for each in advanced]
    least = -math.inf
    if batch.size > FEW:
        least = max(family[0].weight for family in families) - tuning.MOST_EVIDENCE
        outcome = families[0][0]
        if len(advanced) == 1 and _has_leapt(advanced[0].track, outcome, stepper.setup.settings.max_acceleration):
            families[0].append(_skip_ping(stepper, advanced[0], outcome)._replace(weight=outcome.weight + 0.5))
    return [
        follow(each, outcome, max(outcome.weight, least))
        for each, family in zip(advanced, families, strict=True)
        for outcome in family
    ]


def follow(parent: Hypothesis, outcome: Hypothesis, likelihood: float) -> Hypothesis:
    """An outcome in the place of the advanced hypothesis that it came from."""
    is_new_ping = parent.track.heard_ns < parent.track.stamp_ns
    return outcome._replace(
        weight=parent.weight + likelihood + parent.track.evidence,
        tentative=parent.tentative + is_new_ping if parent.tentative else 0,
        twin=parent.twin,
    )


def list_outcomes(stepper: Stepper, advanced: Hypothesis, batch: Batch, guess: Guess | None = None) -> list[Hypothesis]:
    """Weighted by the ping's likelihood alone. Echoes that cannot be checked now are each both used and left out."""
    track, integrity = advanced.track, advanced.integrity
    ranges, dimensions = stepper.ranges(track, batch), stepper.setup.settings.dimensions
    if batch.size <= FEW:
        choices = list(itertools.product((True, False), repeat=batch.size))[:-1]
        results = [correct(track.belief, ranges, only=np.array(choices[0]), guess=guess)]
        if not _is_harmless(results[0]):
            results += [correct(track.belief, ranges, only=np.array(used), guess=guess) for used in choices[1:]]
            results.append(results[0].undo(track.belief))
        return [judge(stepper, track, integrity, batch, result) for result in results]

    if batch.size > LARGEST_PART and not guess:
        result = correct_in_parts(track.belief, ranges, batch.size, integrity.allowed(batch))
    else:
        result = correct(track.belief, ranges, allowed=integrity.allowed(batch), guess=guess)
    if 2 * result.used_count <= batch.size >= dimensions + 2 and batch.echoes.clock is None:
        track, result = _try_shared_error(stepper, track, batch, result)
    outcome = judge(stepper, track, integrity, batch, result)
    by_chance = outcome.integrity.divergence > tuning.PRIOR_DIVERGENCE and 3 * result.fits.sum() <= batch.size
    if by_chance and not is_envelope(result, dimensions):
        return [_skip_ping(stepper, advanced, outcome)]
    return [outcome]


def judge(stepper: Stepper, track: Track, integrity: Integrity, batch: Batch, result: Correction) -> Hypothesis:
    """The hypothesis after a correction, weighted by the ping's likelihood."""
    # Tracks that have learnt different noise levels must still be comparable.
    likelihood = result.log_likelihood - result.used_count * math.log(track.errors.noise.level) / 2
    integrity = integrity.after(batch, result, likelihood, stepper.setup.settings.dimensions)
    return Hypothesis(stepper.accept(track, batch, result), integrity, batch, result, weight=integrity.record[-1])


def is_envelope(result: Correction, dimensions: int) -> bool:
    """Whether those that fit pin the position with two to spare, and the rest are late. No other place does that."""
    return bool(np.count_nonzero(result.fits) >= dimensions + 2 and (result.fits | (result.residuals > 0)).all())


def _is_harmless(result: Correction) -> bool:
    sigmas, freedom = tuning.HARMLESS
    return max(result.nis.tolist()) < sigmas**2 and result.degrees_of_freedom > freedom * len(result.nis)


def _try_shared_error(stepper: Stepper, track: Track, batch: Batch, result: Correction) -> tuple[Track, Correction]:
    """Echoes that all fit but for one error that they share, as from a late trigger, show how large such errors are."""
    shared = float(np.mean(result.innovations)) ** 2
    if shared <= track.errors.shared or np.ptp(result.innovations) ** 2 > 4 * shared:
        return track, result
    wider = track._replace(errors=track.errors._replace(shared=shared))
    if not track.errors.shared and track.errors.echoes < tuning.PROVEN_ECHOES:  # it may have passed for a scale
        wider = wider._replace(belief=forget_common_errors(track.belief, track.errors))
    retried = correct(wider.belief, stepper.ranges(wider, batch))
    return (wider, retried) if retried.used_count == batch.size else (track, result)


def _is_lone(stepper: Stepper, track: Track, batch: Batch) -> bool:
    """Whether too few beacons are heard to pin the position, and no sensor follows the motion.

    The filter would take the curve of a range's circle for news of where on it the vehicle is.
    """
    needed, errors = stepper.setup.settings.dimensions - track.has_height, track.errors
    if batch.size >= needed + 1 or track.bank.models[-1].source:
        return False
    oldest = errors.echoes - tuning.LONE_ECHOES
    return len({beacon for (_, beacon), count in errors.heard.items() if count > oldest}) < needed


def _watch(stepper: Stepper, advanced: Hypothesis, batch: Batch) -> Hypothesis:
    track = advanced.track
    result = correct(track.belief, stepper.ranges(track, batch), only=np.zeros(batch.size, bool)).undo(track.belief)
    return advanced._replace(track=stepper.accept(track, batch, result), batch=batch, result=result)


def _skip_ping(stepper: Stepper, advanced: Hypothesis, outcome: Hypothesis) -> Hypothesis:
    """What becomes of the one that had this outcome, if the whole ping was wrong. That says nothing of its beacons."""
    result = outcome.result.undo(advanced.track.belief)
    integrity = advanced.integrity.note(outcome.weight, support=tuning.BAD_PING)
    track = stepper.accept(advanced.track, outcome.batch, result)
    return Hypothesis(track, integrity, outcome.batch, result, weight=outcome.weight)


def _has_leapt(advanced: Track, outcome: Hypothesis, max_acceleration: float) -> bool:
    """Whether the echoes agree on a place that only an unlikely model got to, and hard driving would not.

    The estimate then stays put until the next ping has spoken.
    """
    before, after = advanced.belief, outcome.result.belief
    if before.weights[after.weights.argmax()] >= 0.1:
        return False
    reach = max_acceleration * ((advanced.stamp_ns - advanced.heard_ns) / NANOSECONDS) ** 2  # if it was reversed
    limits = np.maximum(tuning.APART**2 * before.covariance.diagonal()[POSITION], reach * reach + 1e-12)
    return bool((np.square(after.mean - before.mean)[POSITION] > limits).any())
