"""The one setting of a recording that holds ranges. The localizer works on delays, so a speed must turn them back."""

from dataclasses import dataclass

from tdloc_ros.model.declare import Declared, setting


@dataclass(frozen=True)
class RangeSettings(Declared):
    """Calibration changes `propagation_speed` to correct the ranges' scale, so this one has to stay as it was."""

    range_speed: float = setting(
        0.0, "The speed by which the ranges were worked out; 0 = propagation_speed", unit="m/s", at_least=0, at_most=3e8
    )
