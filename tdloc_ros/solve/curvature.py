"""Where the geometry is weak, the cost is no parabola, and the linearised covariance would claim too much."""

import math

import numpy as np

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.refine import Fit, linearise, prior_information
from tdloc_ros.solve.start import Start

_PROBE = 5.0  # standard deviations from the fit
_LEAST_RISE = 20.0  # in cost at the probe, where a parabola gives 25
_MOST_WIDENING = 9.0  # of the variance


def is_nearly_linear(echoes: Echoes, start: Start, fit: Fit) -> bool:
    """True if the range differences confine the position to a region too small for the circles to bend in.

    The cost then has one minimum, and is a parabola around it.
    """
    spread = math.sqrt(sum(fit.covariance.diagonal().tolist()[: len(start.position)]))
    noise = min(echoes.sigma.tolist()) * echoes.speed / 2
    return 10 * start.blur * spread < start.reach * noise


def widen(echoes: Echoes, fit: Fit, settings: FixSettings) -> Fit:
    """The fit, with a covariance that covers how the cost's valley flattens and bends along its weakest axis."""
    p, size = settings.dimensions, len(fit.state)
    variances, axes = np.linalg.eigh(fit.covariance[:p, :p])
    axis = np.r_[axes[:, -1], np.zeros(size - p)] / np.sqrt(variances[-1])
    along = fit.covariance @ axis  # one standard deviation that way, with the rest of the state following

    # Find the valley's floor at each end of the probe, with everything free but the distance along the axis.
    prior, covariance, rises = prior_information(size, settings), fit.covariance, []
    for state in fit.state + _PROBE * along, fit.state - _PROBE * along:
        residual, jacobian = linearise(echoes, state, settings)
        downhill = residual @ jacobian - prior @ state
        bend = np.linalg.solve(jacobian.T @ jacobian + prior + 1e6 * np.outer(axis, axis), downhill)
        rises.append(residual @ residual + state @ prior @ state - bend @ downhill - fit.cost)
        covariance = covariance + np.outer(bend, bend) / _PROBE**2
    widening = _LEAST_RISE / np.clip(min(rises), _LEAST_RISE / _MOST_WIDENING, _LEAST_RISE)
    return fit._replace(covariance=covariance + (widening - 1) * np.outer(along, along))
