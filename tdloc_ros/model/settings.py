"""Every setting of the localizer: those of one fix, and those of the track."""

from dataclasses import dataclass

from tdloc_ros.model.declare import setting
from tdloc_ros.model.fix_settings import FixSettings


@dataclass(frozen=True)
class Settings(FixSettings):
    """Example: `Settings(dimensions=3, max_speed=5).changed(tracking=False)`."""

    tracking: bool = setting(True, "Filter across pings; off, each estimate is one fix")
    propagation_speed_spread: float = setting(
        0.02,
        "Prior σ of the speed of sound, as a share of it; 0 fixes it, and for radio the range offset",
        at_least=0,
        at_most=0.2,
        live=True,
    )
    max_lag: float = setting(
        1.0, "How far out of order data may arrive, beyond a round trip", unit="s", at_least=0, at_most=60, live=True
    )
    lost_sigma: float = setting(
        0.0,
        "Position σ at which the track is lost; 0 = a tenth of the site's width or of the distance to it",
        unit="m",
        at_least=0,
        live=True,
    )
    forward_only: bool = setting(
        False, "The vehicle only drives forward, so its direction of travel is its heading", live=True
    )
    offset_x: float = setting(0.0, "The transducer's distance ahead of base_link; all three 0 = look in TF", unit="m")
    offset_y: float = setting(0.0, "The transducer's distance left of base_link", unit="m")
    offset_z: float = setting(0.0, "The transducer's distance above base_link", unit="m")
    stamp_delay: float = setting(
        0.0,
        "How late pings are stamped, against the wheels and the IMU; it is taken off their stamps",
        unit="s",
        at_least=-60,
        at_most=60,
    )
