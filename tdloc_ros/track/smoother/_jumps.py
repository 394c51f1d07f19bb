"""Tell a vehicle that was carried from a tracker that only lost its way: both look like a jump in the causal track."""

from collections.abc import Callable

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.track.smoother._fit import TrackFit
from tdloc_ros.track.smoother._noise import rough_cost

_CLEAR = 40.0  # chi-square that a cut must save, of which a free new start gains some by chance


def fit_across_jumps(fit_bridging: Callable[[Floats], TrackFit]) -> TrackFit:
    """A fit that is cut only where the echoes demand it. `fit_bridging` approaches one that ignores the given jumps."""
    cut = fit_bridging(np.zeros(0))
    jumps = cut.start.jumps
    if not len(jumps):
        return cut
    whole = fit_bridging(jumps)
    whole_cost, cut_cost = (_costs_around(fit, jumps, cut) for fit in (whole, cut))
    needless = whole_cost - cut_cost < _CLEAR
    return whole if needless.all() else fit_bridging(jumps[needless]) if needless.any() else cut


def _costs_around(fit: TrackFit, times: Floats, yardstick: TrackFit) -> Floats:
    """The echoes' robust cost near each of `times`, for the noise that the `yardstick` found."""
    residual = fit.echoes.rows(fit.knots, fit.shared).residual
    totals = np.r_[0.0, np.cumsum(rough_cost(residual / yardstick.echoes.range_noise))]
    first, end = np.searchsorted(fit.echoes.times, [times - fit.start.reach, times + fit.start.reach])
    return totals[end] - totals[first]
