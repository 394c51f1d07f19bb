"""Read estimates, with their covariance, off a fitted track."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.estimate import Estimate, direction_of_travel
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.smoother._fit import TrackFit
from tdloc_ros.track.smoother._spline import blend
from tdloc_ros.track.smoother._terms import columns_of

_KNOWN_HEADING = 0.3  # rad, the largest standard deviation that counts as known
_AVERAGED = 4.0  # degrees of freedom of the track, over which residuals are summed
_BATCH = 2000  # estimates at a time, to bound memory


def read_estimates(
    fit: TrackFit, stamps_ns: Sequence[int], times: Floats, stretch: Indices, settings: Settings
) -> Iterator[Estimate]:
    """An estimate at each of `times`: of base_link where the heading is known, else of the transducer."""
    inflation = _inflation(fit)
    for first in range(0, len(times), _BATCH):
        batch = slice(first, first + _BATCH)
        states, covariances = _states(fit, times[batch], stretch[batch], settings)
        for stamp_ns, state, covariance in zip(stamps_ns[batch], states, inflation * covariances, strict=True):
            if 0 < covariance[6, 6] < _KNOWN_HEADING**2:
                yield _of_base(stamp_ns, state, covariance, settings)
            else:
                motion = covariance[:6, :6]
                yield Estimate(
                    stamp_ns, state[:3], state[3:6], motion, *direction_of_travel(state[3:6], motion), "smoothed"
                )


def _states(fit: TrackFit, times: Floats, stretch: Indices, settings: Settings) -> tuple[Floats, Floats]:
    """(N, 8) position, velocity, heading and yaw rate, and their (N, 8, 8) covariance."""
    basis, count = fit.spline.basis(times, stretch), fit.knots.shape[1]
    places = [(axis, axis + 3) for axis in range(settings.dimensions)] + [(6, 7)]
    states, slopes = np.zeros((len(times), 8)), np.zeros((len(times), 8, *basis.knots.shape[1:], count))
    states[:, 2] = settings.height
    for channel, pair in enumerate(places[:count]):
        for row, weights in zip(pair, (basis.value, basis.rate), strict=True):
            states[:, row] = blend(weights, fit.knots[basis.knots])[:, channel]
            slopes[:, row, :, channel] = weights
    columns = columns_of(basis.knots, np.arange(count), count)
    return states, fit.solution.covariances(columns, slopes.reshape(len(times), 8, -1))


def _of_base(stamp_ns: int, state: Floats, covariance: Floats, settings: Settings) -> Estimate:
    yaw, turn = math.remainder(state[6], math.tau), float(state[7])
    arm = complex(settings.offset_x, settings.offset_y) * complex(math.cos(yaw), math.sin(yaw))
    out, across = np.array([arm.real, arm.imag, 0.0]), np.array([-arm.imag, arm.real, 0.0])
    change = np.eye(6, 8)
    change[:3, 6], change[3:, 6], change[3:, 7] = -across, turn * out, -across
    position, velocity = state[:3] - out - [0.0, 0.0, settings.offset_z], state[3:6] - turn * across
    yaw_variance, turn_variance = covariance.diagonal()[6:].tolist()
    motion = change @ covariance @ change.T
    return Estimate(stamp_ns, position, velocity, motion, yaw, yaw_variance, "smoothed", True, turn, turn_variance)


def _inflation(fit: TrackFit) -> float:
    """How much less the echoes' errors average out than independent ones would.

    A bias, or a reflection that lasts, repeats from ping to ping. So each beacon's residuals are summed over as
    many pings as the track averages, and the sums' power is compared with that of the single residuals.
    An error that the track absorbs leaves no residual at all, so the noise also never counts as less than configured.
    """
    echoes = fit.echoes
    rows = echoes.rows(fit.knots, fit.shared)
    errors = np.sqrt(echoes.weight) * rows.residual
    spent = np.cumsum(echoes.weight * fit.solution.variances(rows))  # degrees of freedom of the track so far
    group = (spent / _AVERAGED).astype(np.intp) * len(echoes.beacons) + echoes.beacon
    sums = np.bincount(np.unique(group, return_inverse=True)[1], errors)
    return max(float(sums @ sums) / max(float(errors @ errors), 1.0), 1 / echoes.noise.scale**2, 1.0)
