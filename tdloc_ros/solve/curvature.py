"""Where the geometry is weak, the cost is no parabola, and the linearised covariance would claim too much."""

import numpy as np
from scipy.linalg.lapack import dposv, dsyev

from tdloc_ros.solve.centre import Centre
from tdloc_ros.solve.cost import Cost
from tdloc_ros.solve.refine import Fit

_PROBE = 5.0  # standard deviations from the fit: just inside the 6 at which an answer counts as wrong
_LEAST_RISE = 20.0  # in cost at the probe, where a parabola gives 25
_MOST_WIDENING = 9.0  # of the variance
_ENDS = np.array([[_PROBE], [-_PROBE]])


def is_nearly_linear(cost: Cost, centre: Centre, fit: Fit) -> bool:
    """True if the range differences confine the position to a region too small for the circles to bend in.

    The cost is then a parabola around the fit. Ranges leave it no other minimum, and time differences only their
    second root. Theirs may also be far weaker than the layout's blur suggests.
    """
    spread, bend = fit.spread, centre.blur / centre.reach
    if cost.clocks:
        bend = max(bend, spread / abs(min(cost.ranges.tolist())))
    return 10 * bend * spread < min(cost.sigma.tolist())


def widen(cost: Cost, fit: Fit) -> Fit:
    """The fit, with a covariance that covers how the cost's valley flattens and bends along its weakest axis."""
    p = cost.dimensions
    variances, axes, _ = dsyev(fit.position_covariance)
    axis = np.zeros(cost.size)
    axis[:p] = axes[:, -1] / np.sqrt(variances[-1])
    along = fit.covariance.dot(axis)  # one standard deviation that way, with the rest of the state following

    # Find the valley's floor at each end of the probe, with everything free but the distance along the axis.
    pinned = cost.prior + 1e6 * axis[:, None] * axis
    probes = fit.state + _ENDS * along
    covariance, rises = fit.covariance, []
    for state, residual, jacobian in zip(probes, *cost.linearise(probes), strict=True):
        pull = cost.prior.dot(state)
        downhill = residual.dot(jacobian) - pull
        bend = dposv(jacobian.T.dot(jacobian) + pinned, downhill)[1]
        rises.append(residual.dot(residual) + pull.dot(state) - bend.dot(downhill) - fit.cost)
        covariance = covariance + bend[:, None] * (bend / _PROBE**2)
    widening = min(max(_LEAST_RISE / max(min(rises), 1e-9), 1.0), _MOST_WIDENING)
    return fit._replace(covariance=covariance + along[:, None] * ((widening - 1) * along))
