"""What a fit found."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.losses import CAUCHY, MAD_TO_SIGMA

FASTEST = Settings.specs()["propagation_speed"].at_most or math.inf  # m/s


class Adjustment(NamedTuple):
    """For M beacons and the recording's E echoes. Uncertainties are marginal, and zero for what was held."""

    beacons: Beacons  # with the offset and the biases in their latencies
    settings: Settings  # as given, with the measured noise, lasting error and propagation speed
    position_covariance: Floats  # (M, 3, 3) m²
    latency_sigma: Floats  # (M,) s
    scale: float  # the share by which ranges read long: the true speed is the given one over 1 + scale
    noise: float  # m
    lasting: float  # m
    track: Track
    residual: Floats  # (E,) m that each echo reads long, its lasting error included; NaN where it was left out
    trust: Floats  # (E,) the chance that it is no outlier

    @property
    def spread(self) -> float:
        """The robust RMS of the residuals, in m."""
        return MAD_TO_SIGMA * float(np.nanmedian(np.abs(self.residual)))

    def cost(self, sigma: float) -> float:
        """The mean robust cost of the residuals, for a noise of that size (m)."""
        return float(np.nanmean(CAUCHY.cost(self.residual / sigma)))


def measure_settings(settings: Settings, recording: Recording, noise: float, lasting: float, scale: float) -> Settings:
    """The settings with what was measured, each within its limits.

    The speed stays where the pings carry their own, and where ranges that read short would put it above light's.
    """
    speed = settings.propagation_speed / (1 + scale)
    if lasting < tuning.VISIBLE_LASTING * noise:
        lasting = settings.lasting_sigma
    if recording.is_differences:
        noise *= math.sqrt(2)
    values = {
        "propagation_speed": settings.propagation_speed if recording.speed_is_sent or speed > FASTEST else speed,
        "delay_sigma": noise / recording.to_range,
        "range_sigma": noise if settings.range_sigma else 0.0,
        "lasting_sigma": lasting,
    }
    specs = Settings.specs()
    return settings.changed(
        **{name: float(np.clip(value, specs[name].at_least, specs[name].at_most)) for name, value in values.items()}
    )
