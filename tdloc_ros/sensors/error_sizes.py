"""Learn how large the ranges' errors are, from what each correction says (empirical Bayes, by MacKay's update).

On clean ranges the biases' priors shrink away, so that such ranges lose nothing to the model.
"""

import math
from collections.abc import Mapping
from statistics import fmean

import numpy as np

from tdloc_ros.filter.belief import Belief
from tdloc_ros.filter.gating import Correction
from tdloc_ros.filter.state import layout_of
from tdloc_ros.filter.update import condition
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.sensors.batch import Batch, Link
from tdloc_ros.sensors.doubts import DRIFT, Absent, doubts_in, drift_since, is_absent
from tdloc_ros.sensors.motion import POSITION, VELOCITY
from tdloc_ros.sensors.range_errors import (
    CONSTANT_KIND,
    LASTING_KIND,
    ErrorRows,
    Learning,
    RangeErrors,
    error_rows,
    first_guesses,
    persist,
    retire_links,
)
from tdloc_ros.sensors.roughness import Roughness, follow_unrest
from tdloc_ros.sensors.setup import Setup


def learn_sizes(
    belief: Belief, errors: RangeErrors, batch: Batch, result: Correction, setup: Setup, spare: int
) -> tuple[Belief, RangeErrors]:
    """After a correction that has used some echoes, with so many beacons to `spare`."""
    noise, roughness = errors.noise, Roughness()
    unrest: Mapping[Link, float] = {}
    if not batch.repeated:
        rounding = min(batch.resolution**2 / 12 / setup.range_sigma**2, 1.0)
        noise = noise.update(result.chi_square, result.degrees_of_freedom, rounding)
    if errors.has_constants:  # else the links are all alike
        roughness = errors.roughness
        unrest = follow_unrest(errors.unrest, batch, result, noise.level, setup.settings.lasting_sigma)
        if batch.pairs is None and not (batch.repeated or errors.is_clean(setup)):
            roughness = roughness.update(batch.links, result.nis, result.used)
    errors = errors._replace(noise=noise, roughness=roughness, unrest=unrest)
    if errors.shared and batch.echoes.clock is None:
        shared = errors.shared * (1 + (result.shared_square - 1) / tuning.SHARED_MEMORY)
        errors = errors._replace(shared=shared if shared > (tuning.CLEAN * setup.range_sigma) ** 2 else 0.0)
    if errors.echoes < errors.learning.due:
        return belief, errors

    if setup.is_afar(belief.mean[POSITION]):
        errors = errors._replace(was_afar=True)
    belief, errors = _resize_biases(belief, errors, batch, setup, spare)
    for block in doubts_in(errors.blocks):
        if is_absent(block, belief, batch.echoes.stamp_ns, setup.range_sigma):
            successor = (drift_since(batch.echoes.stamp_ns),) if block.name == DRIFT else ()
            place = errors.blocks.index(block)
            errors = errors._replace(blocks=(*errors.blocks[:place], *successor, *errors.blocks[place + 1 :]))
            belief = condition(belief, Absent(block)).arrange(
                layout_of(belief.layout.coupled, errors.blocks), errors.prior
            )
    return retire_links(*_choose_constants(belief, errors, setup))


def _choose_constants(belief: Belief, errors: RangeErrors, setup: Setup) -> tuple[Belief, RangeErrors]:
    """On clean ranges the beacons' biases need no states. Should one grow, it shows as a lasting error."""
    largest = np.abs(belief.mean[error_rows(belief.layout).own]).max()
    slight = tuning.SIZE_CLIP * tuning.CLEAN * setup.range_sigma * math.sqrt(errors.noise.level)
    needed = not (errors.is_clean(setup) and largest < slight)
    if needed == errors.has_constants:
        return belief, errors
    errors = errors._replace(has_constants=needed).keep(errors.heard)
    return belief.arrange(layout_of(belief.layout.coupled, errors.blocks), errors.prior), errors


def _resize_biases(
    belief: Belief, errors: RangeErrors, batch: Batch, setup: Setup, spare: int
) -> tuple[Belief, RangeErrors]:
    """Move the priors of the constants and the lasting errors toward what their estimates say."""
    rows, past = error_rows(belief.layout), errors.learning
    estimates, priors = belief.mean[rows.all], np.maximum(errors.priors(rows), 1e-300)
    resolved = np.clip(1 - belief.covariance.diagonal()[rows.all] / priors, 0.0, 1.0)
    squares, counts = _evidence(rows, estimates / np.sqrt(priors), resolved)
    squares *= errors.variances

    is_unchecked = spare == 1
    factor = tuning.LARGEST_UNCHECKED if is_unchecked else tuning.LARGEST_BIAS
    if batch.echoes.clock is not None:
        factor = tuning.LARGEST_TIMED_BIAS
    largest = (factor * min(batch.echoes.range_sigma.max(), setup.range_sigma)) ** 2 * max(errors.noise.level, 1.0)
    largest += (factor * setup.settings.lasting_sigma) ** 2
    guess = first_guesses(setup)[LASTING_KIND]
    excess = max(errors.noise.level - 1, 0.0) * setup.range_sigma**2  # noise beyond the stated may well be lasting
    guess += excess * (rows.beacon_count if is_unchecked else 1)  # and one spare beacon shows only its share of that
    lasting = min(_pool(guess, past.variance + squares[LASTING_KIND], past.resolved + counts[LASTING_KIND]), largest)
    rounding = min(batch.resolution**2 / 12, setup.range_sigma**2)  # it lasts for as long as the vehicle stands
    wanted = errors.variances.copy()
    wanted[LASTING_KIND] = max(lasting, setup.settings.lasting_sigma**2, rounding)
    guess = lasting * tuning.CONSTANT_PER_LASTING**2
    if is_unchecked:  # the position absorbs nearly all of the biases, so little speaks for small ones
        guess = max(guess, errors.noise.level * setup.range_sigma**2)
    if errors.has_constants:
        wanted[CONSTANT_KIND] = min(_pool(guess, squares[CONSTANT_KIND], counts[CONSTANT_KIND]), largest)

    fresh = _renewed_share(belief, batch.echoes.stamp_ns, past, setup)
    variance, count = past.variance + fresh * squares[LASTING_KIND], past.resolved + fresh * counts[LASTING_KIND]
    fading = min(tuning.SIZE_MEMORY / max(count, 1e-9), 1.0)
    period = tuning.SIZE_PERIODS[errors._replace(variances=wanted).is_clean(setup)]
    due = errors.echoes + max(period, tuning.LEAST_SIZE_PERIOD * batch.echoes.size)
    if is_unchecked and lasting > tuning.SIZE_STEPS[1] * errors.variances[LASTING_KIND]:
        due = errors.echoes + batch.size  # the covariance is too small until that has caught up
    errors = errors._replace(learning=Learning(due, variance * fading, count * fading, batch.echoes.stamp_ns))
    blocked = (resolved == 0) | (estimates > math.sqrt(errors.variances[LASTING_KIND]))
    return _resize(rows, belief, errors, wanted, exempt=(rows.kinds == LASTING_KIND) & blocked)


def _renewed_share(belief: Belief, stamp_ns: int, past: Learning, setup: Setup) -> float:
    """How much of the present lasting errors the sums do not hold yet."""
    seconds = 0.0 if past.stamp_ns is None else max(stamp_ns - past.stamp_ns, 0) / NANOSECONDS
    rows, travel = error_rows(belief.layout), math.hypot(*belief.mean[VELOCITY].tolist()) * seconds
    return 1 - fmean(persist(rows, setup, belief.mean[POSITION], travel, seconds)[rows.lasting].tolist()) ** 2


def _evidence(rows: ErrorRows, estimates: Floats, resolved: Floats) -> tuple[Floats, Floats]:
    """By kind (4,), the sum of the squared estimates, given in their prior σ, and of the shares that echoes resolve.

    A blocked path only lengthens a range, so the usual size of lasting errors shows in those that are short.
    """
    estimates, reach, counted = estimates.copy(), tuning.SIZE_CLIP * np.sqrt(resolved), np.ones(len(estimates))
    counted[rows.lasting] = estimates[rows.lasting] < 0
    estimates[rows.lasting] = np.maximum(estimates, -reach)[rows.lasting]
    estimates[rows.constants] = np.minimum(estimates, reach)[rows.constants]
    return rows.by_kind.dot(estimates * estimates * counted), rows.by_kind.dot(resolved * counted)


def _pool(guess: float, squares: float, count: float) -> float:
    return (tuning.GUESS_EVIDENCE * guess + squares) / (tuning.GUESS_EVIDENCE + count)


def _resize(
    rows: ErrorRows, belief: Belief, errors: RangeErrors, wanted: Floats, exempt: Mask
) -> tuple[Belief, RangeErrors]:
    """As if the priors had been nearer those `wanted` from the start, but for the `exempt` states."""
    old, (least, most) = errors.variances, tuning.SIZE_STEPS
    worthwhile = np.abs(wanted - old) > least * old
    if not worthwhile.any():
        return belief, errors
    new = np.where(worthwhile, np.clip(wanted, old / most, old * most), old)
    changed = np.flatnonzero(worthwhile.take(rows.kinds) & ~exempt)
    kinds = rows.kinds[changed]
    resized = belief.add_information(rows.scale + changed, (old[kinds] / new[kinds] - 1) / errors.priors(rows)[changed])
    ratios = (resized.covariances / (belief.covariances + 1e-300)).diagonal(0, 1, 2)[:, rows.scale + changed]
    if not ((ratios > 0.1) & (ratios < 10)).all():  # more information was taken away than there is
        return belief, errors
    return resized, errors._replace(variances=new)
