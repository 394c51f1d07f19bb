"""Position and velocity from round-trip delays to fixed beacons.

Each name is imported when it is first asked for: the command starts without NumPy, and a node can limit NumPy's
threads before it loads.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING

__version__ = "0.2.0"
__path__ = extend_path(__path__, __name__)  # in a source tree, `tdloc_ros.msg` lies among the generated files

_NAMES = {
    "files.beacons": ["read_beacons", "write_beacons"],
    "files.recording": ["read_recording", "read_track", "write_recording", "write_track"],
    "model.beacons": ["Beacons"],
    "model.errors": ["InputError", "SettingError"],
    "model.estimate": ["Attitude", "Estimate"],
    "model.fix": ["Fix"],
    "model.inputs": ["Echo", "Imu", "Mount", "Ping", "PoseHint", "WheelOdometry"],
    "model.screening": ["Problem"],
    "model.settings": ["Settings"],
    "model.update": ["TrackState", "Update"],
    "sim.settings": ["SimSettings"],
    "sim.simulator": ["Simulator"],
    "site.calibration": ["calibrate"],
    "track.localizer": ["Localizer"],
    "track.replay": ["replay"],
    "track.smoother": ["smooth"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = [
    "Attitude", "Beacons", "Echo", "Estimate", "Fix", "Imu", "InputError", "Localizer", "Mount", "Ping", "PoseHint",
    "Problem", "SettingError", "Settings", "SimSettings", "Simulator", "TrackState", "Update", "WheelOdometry",
    "calibrate", "read_beacons", "read_recording", "read_track", "replay", "smooth", "write_beacons",
    "write_recording", "write_track",
]  # fmt: skip

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from tdloc_ros.files.beacons import read_beacons, write_beacons
    from tdloc_ros.files.recording import read_recording, read_track, write_recording, write_track
    from tdloc_ros.model.beacons import Beacons
    from tdloc_ros.model.errors import InputError, SettingError
    from tdloc_ros.model.estimate import Attitude, Estimate
    from tdloc_ros.model.fix import Fix
    from tdloc_ros.model.inputs import Echo, Imu, Mount, Ping, PoseHint, WheelOdometry
    from tdloc_ros.model.screening import Problem
    from tdloc_ros.model.settings import Settings
    from tdloc_ros.model.update import TrackState, Update
    from tdloc_ros.sim.settings import SimSettings
    from tdloc_ros.sim.simulator import Simulator
    from tdloc_ros.site.calibration import calibrate
    from tdloc_ros.track.localizer import Localizer
    from tdloc_ros.track.replay import replay
    from tdloc_ros.track.smoother import smooth
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
