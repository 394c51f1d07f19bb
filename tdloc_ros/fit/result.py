"""What a fit found."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit.noise import rough_cost
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.site import Site
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.range_error import ErrorSizes
from tdloc_ros.model.settings import Settings

_VISIBLE = 0.25  # of the noise; a smaller lasting error is what white noise alone gives by chance


class Adjustment(NamedTuple):
    """For M beacons and the recording's E echoes. Uncertainties are marginal, and zero for what was held."""

    beacons: Beacons  # with the offset and the constants in their latencies
    settings: Settings  # as given, with the measured noise, lasting error and propagation speed
    position_covariance: Floats  # (M, 3, 3) m²
    heard: Indices  # (H,) the rows of the beacons that have echoes
    layout_covariance: Floats  # m², of all their coordinates, beacon by beacon: x, y, and z where it is an unknown
    latency_sigma: Floats  # (M,) s
    offset: float  # m, by which all ranges read long
    offset_sigma: float
    scale: float  # the share by which they read long: the true speed is the given one over 1 + scale
    scale_sigma: float
    wheel_scale: float  # the share by which the wheels read fast
    wheel_scale_sigma: float
    sizes: ErrorSizes  # of the noise and the lasting errors as learnt; of the rest, the RMS of what was fitted
    track: Track
    residual: Floats  # (E,) m that each echo reads long, its lasting error included; NaN where it was left out
    trust: Floats  # (E,) the chance that it is no outlier
    cost: float  # the mean robust cost of those residuals, in configured variances


class State(NamedTuple):
    """A fit in its own terms."""

    values: Floats  # of the unknowns, the site's first
    covariance: Floats  # of the site's
    noise: float  # m
    lasting: float  # m
    track: Track
    residual: Floats
    trust: Floats


def sum_up(state: State, site: Site, recording: Recording, settings: Settings) -> Adjustment:
    """The same in terms of the beacon table and the settings."""
    table, heard, axes, covariance = site.beacons, site.heard, site.position.shape[1], state.covariance
    values, variance, count = state.values, covariance.diagonal(), len(site.beacons)
    shifts, spreads, constants, sigma = np.zeros((count, 3)), np.zeros((count, 3, 3)), *np.zeros((2, count))
    shifts[heard, :axes] = values[site.position]
    spreads[heard, :axes, :axes] = covariance[site.position[:, :, None], site.position[:, None]]
    constants[heard] = values[site.offset] + values[site.constant]
    sigma[heard] = variance[site.offset] + variance[site.constant] + 2 * covariance[site.offset, site.constant]

    noise, offset, scale = state.noise, float(values[site.offset]), math.expm1(values[site.scale])
    lasting = state.lasting if state.lasting > _VISIBLE * noise else settings.lasting_sigma
    sizes = ErrorSizes(noise, lasting, math.sqrt(np.mean(values[site.constant] ** 2)), abs(offset), abs(scale))
    return Adjustment(
        Beacons(table.ids, table.positions + shifts, table.latencies + constants / recording.to_range),
        _measured(settings, recording, sizes, scale),
        spreads,
        heard,
        covariance[np.ix_(site.position.ravel(), site.position.ravel())],
        np.sqrt(np.maximum(sigma, 0.0)) / recording.to_range,
        offset,
        math.sqrt(variance[site.offset]),
        scale,
        math.sqrt(variance[site.scale]) * (1 + scale),
        float(values[site.wheel_scale]),
        math.sqrt(variance[site.wheel_scale]),
        sizes,
        state.track,
        state.residual,
        state.trust,
        float(np.nanmean(rough_cost(state.residual / recording.range_sigma))),
    )


def _measured(settings: Settings, recording: Recording, sizes: ErrorSizes, scale: float) -> Settings:
    """The settings with what was measured, each within its limits.

    The speed stays where the pings carry their own, and where ranges that read short would put it above light's.
    """
    sent = np.mean([ping.propagation_speed > 0 for ping in recording.pings]) > 0.5
    specs, speed = Settings.specs(), settings.propagation_speed / (1 + scale)
    too_fast = speed > (specs["propagation_speed"].at_most or math.inf)
    values = {
        "propagation_speed": settings.propagation_speed if sent or too_fast else speed,
        "delay_sigma": sizes.noise / recording.to_range,
        "range_sigma": sizes.noise if settings.range_sigma else 0.0,
        "lasting_sigma": sizes.lasting,
    }
    limited = {name: min(max(x, specs[name].at_least or 0), specs[name].at_most or x) for name, x in values.items()}
    return settings.changed(**limited)
