"""Where the vehicle stands at start-up: by a parameter, or by a file that outlasts a reboot."""

import math
import os
from pathlib import Path

from tdloc_ros.files.output import atomic_output
from tdloc_ros.model.errors import InputError, SettingError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import PoseHint
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.localizer.heading import knows_heading
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.settings import NodeSettings

_MOVED = 0.05  # m, and rad; a parked vehicle does not wear out its SD card
_LONGEST_FILE = 200  # bytes that are read


class StartPose:
    """The file wins over the parameter. Raises `InputError` if either is no pose, so no other file is overwritten."""

    def __init__(self, log: ThrottledLog, settings: NodeSettings) -> None:
        self._log = log
        self._path = Path(settings.pose_file).expanduser() if settings.pose_file else None
        self._saved = _read(self._path) if self._path else None
        given = _parse(settings.initial_pose, "initial_pose") if settings.initial_pose else None
        self.hint = self._saved or given

    def save(self, estimate: Estimate | None) -> None:
        """Keep the pose, if its heading is known and it is not in the file already."""
        if not (self._path and estimate and knows_heading(estimate)):
            return
        pose = hint_at(estimate)
        if self._saved and _distance(pose, self._saved) < _MOVED:
            return
        try:
            with atomic_output(self._path) as temporary, temporary.open("w", encoding="ascii") as file:
                print(f"{pose.x:.3f} {pose.y:.3f} {pose.yaw:.4f}", file=file, flush=True)
                os.fsync(file)
        except (InputError, OSError) as error:
            self._log.warn(Problem("pose file", f"the pose is not saved: {error}"))
        else:
            self._saved = pose


def hint_at(estimate: Estimate) -> PoseHint:
    x, y, _ = estimate.position.tolist()
    return PoseHint(estimate.stamp_ns, x, y, estimate.yaw)


def _distance(first: PoseHint, second: PoseHint) -> float:
    return math.hypot(first.x - second.x, first.y - second.y, math.remainder(first.yaw - second.yaw, math.tau))


def _read(path: Path) -> PoseHint | None:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            text = file.read(_LONGEST_FILE).strip()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"pose_file: cannot read {path}: {error.strerror}") from None
    return _parse(text, f"pose_file {path}") if text else None


def _parse(text: str, source: str) -> PoseHint:
    try:
        x, y, yaw = map(float, text.split())
    except ValueError:
        x = y = yaw = math.nan
    if not (math.isfinite(x + y) and abs(yaw) <= math.tau):
        raise SettingError(f"{source} must hold x, y and yaw in metres and radians, not {text[:40]!r}")
    return PoseHint(0, x, y, yaw)
