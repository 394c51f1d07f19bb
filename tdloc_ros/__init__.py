"""Position and velocity from round-trip delays to fixed beacons.

Each name is imported when it is first asked for: the command starts without NumPy, and a node can limit NumPy's
threads before it loads.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING

__version__ = "0.4.0"
__path__ = extend_path(__path__, __name__)  # in a source tree, `tdloc_ros.msg` lies among the generated files

_NAMES = {
    "files.beacons": "read_beacons write_beacons",
    "files.params": "read_params",
    "files.recording": "read_recording read_track read_truth write_recording write_track",
    "messages.pressure": "Water",
    "model.beacons": "Beacons",
    "model.errors": "InputError SettingError",
    "model.estimate": "Attitude Estimate",
    "model.fix": "Fix",
    "model.geodesy": "Origin",
    "model.inputs": "Arrival Arrivals Barometer Depth Difference Differences Echo Imu Mount Ping PoseHint"
    " Rangefinder WheelOdometry",
    "model.screening": "Problem",
    "model.settings": "Settings",
    "model.update": "TrackState Update",
    "offline": "locate to_array to_dataframe",
    "report.score": "Score score_track",
    "sim.settings": "SimSettings",
    "sim.simulator": "Simulator",
    "site.alignment": "align",
    "site.calibration": "calibrate",
    "site.survey": "survey",
    "track.localizer": "Localizer",
    "track.replay": "replay",
    "track.smoother": "smooth",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from tdloc_ros.files.beacons import read_beacons, write_beacons
    from tdloc_ros.files.params import read_params
    from tdloc_ros.files.recording import read_recording, read_track, read_truth, write_recording, write_track
    from tdloc_ros.messages.pressure import Water
    from tdloc_ros.model.beacons import Beacons
    from tdloc_ros.model.errors import InputError, SettingError
    from tdloc_ros.model.estimate import Attitude, Estimate
    from tdloc_ros.model.fix import Fix
    from tdloc_ros.model.geodesy import Origin
    from tdloc_ros.model.inputs import (
        Arrival,
        Arrivals,
        Barometer,
        Depth,
        Difference,
        Differences,
        Echo,
        Imu,
        Mount,
        Ping,
        PoseHint,
        Rangefinder,
        WheelOdometry,
    )
    from tdloc_ros.model.screening import Problem
    from tdloc_ros.model.settings import Settings
    from tdloc_ros.model.update import TrackState, Update
    from tdloc_ros.offline import locate, to_array, to_dataframe
    from tdloc_ros.report.score import Score, score_track
    from tdloc_ros.sim.settings import SimSettings
    from tdloc_ros.sim.simulator import Simulator
    from tdloc_ros.site.alignment import align
    from tdloc_ros.site.calibration import calibrate
    from tdloc_ros.site.survey import survey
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
