"""Name the columns of `ros2 topic echo --csv`, which writes a message's fields in order and no header."""

from collections.abc import Sequence

from tdloc_ros.files.tables.cells import is_number


def _fields(name: str, parts: str | int) -> list[str]:
    """Those that are given by their number are covariances, which are not read."""
    return [""] * parts if isinstance(parts, int) else [f"{name}.{part}" for part in parts]


_HEADER = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_POSE = [*_fields("pose.position", "xyz"), *_fields("pose.orientation", "xyzw")]
_TWIST = [*_fields("twist.linear", "xyz"), *_fields("twist.angular", "xyz")]
_ODOMETRY = [*_HEADER, "", *_POSE, *_fields("", 36), *_TWIST, *_fields("", 36)]
_IMU = [*_HEADER, *_fields("", 4 + 9), *_fields("angular_velocity", "xyz"), *_fields("", 9)]
_IMU += [*_fields("linear_acceleration", "xyz"), *_fields("", 9)]
_RANGE = [*_HEADER, "", "", "min_range", "max_range", "range", "variance"]  # Humble's has no variance
_PRESSURE = [*_HEADER, "fluid_pressure", ""]
_DELAYS = [*_HEADER, "propagation_speed", "delays0.beacon_id", "delays0.delay", "delays0.variance"]


def forms_of(cells: Sequence[str]) -> list[list[str]]:
    """The headers that the row could go with: one for each type of message that is read."""
    if len(cells) < 4 or not (cells[0].isdecimal() and cells[1].isdecimal()) or is_number(cells[2]):
        return []
    fixed = _ODOMETRY, _IMU, [*_HEADER, *_POSE], _RANGE, _RANGE[:-1], _PRESSURE
    forms = [form for form in fixed if len(form) == len(cells)]
    echoes = cells[4:] if any(cells[4:]) else []
    if is_number(cells[3]) and len(echoes) % 3 == 0:
        forms.append(_DELAYS)
    return forms
