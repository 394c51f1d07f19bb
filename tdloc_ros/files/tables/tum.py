"""Write poses in the TUM format, which evo reads: a line of `stamp x y z qx qy qz qw` for each, and no header."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tdloc_ros.files.output import atomic_output, open_output
from tdloc_ros.files.readings import Tagged
from tdloc_ros.files.tables.cells import stamp_cell
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.truth import TrueState


def write_tum(path: Path, poses: Iterable[object]) -> None:
    """The format has no mark for an unknown value, so that is written as 0."""
    with atomic_output(path) as temporary, open_output(temporary) as file:
        for pose in poses:
            if isinstance(pose, Tagged):
                raise InputError(f"{path}: a TUM file holds one vehicle, so choose a tag")
            if not isinstance(pose, Estimate | TrueState):
                raise InputError(f"{path}: a TUM file holds only a track or a ground truth")
            tilt = pose if isinstance(pose, TrueState) else pose.attitude
            angles = (tilt.roll, tilt.pitch, pose.yaw) if tilt else (0.0, 0.0, pose.yaw)
            numbers = [*np.nan_to_num(pose.position), *from_angles(*np.nan_to_num(angles))]
            print(stamp_cell(pose.stamp_ns), *map(float, numbers), file=file)
