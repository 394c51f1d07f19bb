"""Every setting of the localizer: those of one fix, and those of the track."""

from dataclasses import dataclass

from tdloc_ros.model.declare import setting
from tdloc_ros.model.fix_settings import FixSettings


@dataclass(frozen=True)
class Settings(FixSettings):
    """Example: `Settings(dimensions=3, max_speed=5).changed(tracking=False)`."""

    tracking: bool = setting(True, "Filter across pings; off, each estimate is one fix")
