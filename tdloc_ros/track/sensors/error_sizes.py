"""Learn how large each kind of range error is: its prior follows the evidence (empirical Bayes, by MacKay's update).

On clean ranges the priors shrink away, so that such ranges lose nothing to the model.
"""

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.track.filter.belief import Belief
from tdloc_ros.track.sensors.error_model import ErrorModel
from tdloc_ros.track.sensors.range_errors import (
    CONSTANT_KIND,
    LASTING_KIND,
    OFFSET_KIND,
    SCALE_KIND,
    ErrorRows,
    RangeErrors,
)

_PERIOD, _CLEAN_PERIOD = 40, 120  # echoes between two updates; the second while there is little to learn
_WORTHWHILE = 0.15  # the least share by which a variance is changed
_FASTEST = 2.0  # the factor by which one update may change a variance; it keeps the posterior positive
_GUESS_WEIGHT = 2.0  # the independent samples that the first guess of a size counts for
_MEMORY = 60.0  # independent samples of lasting error that its size is averaged over
_LARGEST = 2.0**2  # times the noise's variance; with larger errors, a wrong track could explain itself
_CLIP = 2.0  # standard deviations, beyond which a short lasting error or a long constant counts no more
_SIGNIFICANT = 2.0**2  # squared standard errors, beyond which a scale or an offset widens its own prior


def relearnt(
    model: ErrorModel, rows: ErrorRows, belief: Belief, errors: RangeErrors, resolution: float
) -> tuple[Belief, RangeErrors]:
    """With each size moved toward what the estimates say.

    Ranges that come in steps of `resolution` m keep their rounding error for as long as the vehicle stands.
    """
    (mean, covariance), priors = belief.merged(), errors.priors(rows)
    estimates = mean[rows.first :]
    resolved = np.clip(1 - covariance.diagonal()[rows.first :] / np.maximum(priors, 1e-300), 0.0, 1.0)
    squares, counts = _evidence(rows, estimates / np.sqrt(np.maximum(priors, 1e-300)), resolved)
    squares *= errors.variances

    (past_squares, past_count), wanted = errors.sums, model.guesses.copy()
    largest = _LARGEST * model.stated**2 * max(errors.noise.level, 1.0)
    lasting = _pooled(wanted[LASTING_KIND], past_squares + squares[LASTING_KIND], past_count + counts[LASTING_KIND])
    lasting = min(lasting, largest)
    wanted[LASTING_KIND] = max(lasting, model.least_lasting, min(resolution**2 / 12, model.stated**2))
    wanted[CONSTANT_KIND] = min(_pooled(lasting, squares[CONSTANT_KIND], counts[CONSTANT_KIND]), largest)
    for kind, number in ((SCALE_KIND, 1), (OFFSET_KIND, len(rows.offsets))):
        if counts[kind] > 0.01:  # what the data alone say, and its variance
            share = counts[kind] / number
            square, variance = squares[kind] / number / share**2, errors.variances[kind] * (1 - share) / share
            wanted[kind] = max(wanted[kind], square - _SIGNIFICANT * variance)

    fresh = min(2 * errors.decay, 1.0)  # the share of these lasting errors that the sums do not hold yet
    past_squares, past_count = past_squares + fresh * squares[LASTING_KIND], past_count + fresh * counts[LASTING_KIND]
    fading, period = min(_MEMORY / max(past_count, 1e-9), 1.0), _CLEAN_PERIOD if model.is_clean(errors) else _PERIOD
    errors = errors._replace(due=errors.echoes + period, decay=0.0, sums=(past_squares * fading, past_count * fading))
    in_tail = (resolved == 0) | (estimates > np.sqrt(errors.variances[LASTING_KIND]))
    return _resized(rows, belief, errors, wanted, (rows.kinds == LASTING_KIND) & in_tail)


def _evidence(rows: ErrorRows, estimates: Floats, resolved: Floats) -> tuple[Floats, Floats]:
    """By kind (4,), the sum of the squared estimates, given in their prior σ, and of the shares that echoes resolve.

    An obstruction only lengthens a range, so the usual size of lasting errors shows in those that are short.
    """
    estimates, reach, counted = estimates.copy(), np.sqrt(resolved), np.ones(len(estimates))
    counted[rows.lasting] = estimates[rows.lasting] < 0
    estimates[rows.lasting] = np.maximum(estimates, -_CLIP * reach)[rows.lasting]
    estimates[rows.constants] = np.minimum(estimates, _CLIP * reach)[rows.constants]
    return rows.by_kind.dot(estimates * estimates * counted), rows.by_kind.dot(resolved * counted)


def _pooled(guess: float, squares: float, count: float) -> float:
    return (_GUESS_WEIGHT * guess + squares) / (_GUESS_WEIGHT + count)


def _resized(
    rows: ErrorRows, belief: Belief, errors: RangeErrors, wanted: Floats, exempt: Mask
) -> tuple[Belief, RangeErrors]:
    """As if the priors had been nearer those `wanted` from the start, but for the `exempt` states."""
    old = errors.variances
    worthwhile = np.abs(wanted - old) > _WORTHWHILE * old
    if not (worthwhile & (old > 0)).any():
        return belief, errors
    new = np.where(worthwhile, np.clip(wanted, old / _FASTEST, old * _FASTEST**0.75), old)
    changed = np.flatnonzero((new != old).take(rows.kinds) & ~exempt)
    kinds = rows.kinds[changed]
    resized = belief.with_information(
        rows.first + changed, (old[kinds] / new[kinds] - 1) / errors.priors(rows)[changed]
    )
    return (resized, errors._replace(variances=new)) if resized else (belief, errors)
