"""The columns of each stream's CSV file, and its items to and from rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tdloc_ros.files import units
from tdloc_ros.files.cells import number_cell
from tdloc_ros.files.delay_table import PROPAGATION_SPEED, TRANSDUCER, pings
from tdloc_ros.files.echo_columns import BEACON, DELAY, spreads
from tdloc_ros.files.header import Column
from tdloc_ros.files.id_cell import text_cell
from tdloc_ros.files.stamp_column import STAMP
from tdloc_ros.files.streams import DELAYS, HINTS, IMU, ODOMETRY, TRACK, TRUTH, Item, Stream
from tdloc_ros.model.estimate import Attitude, Estimate
from tdloc_ros.model.frames import to_angles
from tdloc_ros.model.inputs import Imu, Ping, PoseHint, WheelOdometry
from tdloc_ros.model.truth import TrueState

Rows = Sequence[Sequence[Any]]  # the values of the rows that share a stamp


class Layout(NamedTuple):
    """How one stream lies in a table. The columns past the end of a written row are only read."""

    columns: Sequence[Column]
    to_items: Callable[[int, Rows], Iterator[Item]]
    to_rows: Callable[[Any], Iterator[list[str]]]


def _ping_rows(ping: Ping) -> Iterator[list[str]]:
    common = number_cell(ping.propagation_speed) if ping.propagation_speed else "0", text_cell(ping.transducer)
    for beacon, delay, variance in ping.echoes:
        yield [text_cell(beacon), number_cell(delay), number_cell(variance) if variance else "0", *common]
    if not ping.echoes:
        yield ["", "", "", *common]


def _odometry(stamp_ns: int, rows: Rows) -> Iterator[WheelOdometry]:
    return (WheelOdometry(stamp_ns, *row) for row in rows)


def _hints(stamp_ns: int, rows: Rows) -> Iterator[PoseHint]:
    return (PoseHint(stamp_ns, *row) for row in rows)


def _number_rows(item: WheelOdometry | PoseHint) -> Iterator[list[str]]:
    yield [number_cell(value) for value in item[1:] if not isinstance(value, str)]


def _imu(stamp_ns: int, rows: Rows) -> Iterator[Imu]:
    return (Imu(stamp_ns, (ax, ay, az), (wx, wy, wz)) for ax, ay, az, wx, wy, wz, *_ in rows)


def _imu_rows(imu: Imu) -> Iterator[list[str]]:
    yield [number_cell(value) for value in (*imu.acceleration, *imu.angular_velocity)]


def _truth(stamp_ns: int, rows: Rows) -> Iterator[TrueState]:
    for *state, yaw, yaw_rate, roll, pitch, i, j, k, w in rows:
        if math.isnan(yaw) and math.hypot(i, j, k, w) > 0:
            roll, pitch, yaw = to_angles((i, j, k, w))
        yield TrueState(stamp_ns, np.array(state[:3]), np.array(state[3:]), yaw, yaw_rate, roll, pitch)


def _truth_rows(truth: TrueState) -> Iterator[list[str]]:
    yield [number_cell(value) for value in (*truth.position, *truth.velocity, *truth[3:])]


def _estimates(stamp_ns: int, rows: Rows) -> Iterator[Estimate]:
    for *state, yaw, var_x, var_y, cov_xy, status, var_z, var_yaw, roll, pitch in rows:
        covariance = np.full((6, 6), math.nan)
        covariance[:2, :2], covariance[2, 2] = ((var_x, cov_xy), (cov_xy, var_y)), var_z
        attitude = None
        if math.isfinite(roll + pitch):
            of_turns, of_rates = np.full((2, 3, 3), math.nan)
            of_turns[2, 2] = var_yaw
            attitude = Attitude(roll, pitch, of_turns, np.full(3, math.nan), of_rates)
        position, velocity = np.array(state[:3]), np.array(state[3:])
        yield Estimate(stamp_ns, position, velocity, covariance, yaw, var_yaw, status, attitude=attitude)


def _estimate_rows(estimate: Estimate) -> Iterator[list[str]]:
    (var_x, cov_xy, _), (_, var_y, _), (*_, var_z) = estimate.covariance[:3, :3].tolist()
    first = (*estimate.position.tolist(), *estimate.velocity.tolist(), estimate.yaw, var_x, var_y, cov_xy)
    last = var_z, estimate.yaw_variance, *(estimate.attitude[:2] if estimate.attitude else (math.nan, math.nan))
    yield [*map(number_cell, first), text_cell(estimate.status), *map(number_cell, last)]


def _needed(name: str, of: units.Units, aliases: str = "") -> Column:
    return Column(name, of, aliases, blank=math.nan)


def _optional(name: str, of: units.Units, aliases: str = "", akin: str = "") -> Column:
    return Column(name, of, aliases, required=False, blank=math.nan, akin=akin)


def _along_axes(name: str, of: units.Units, aliases: str) -> list[Column]:
    """Three columns, with each axis in place of the * in their names."""
    return [_needed(name.replace("*", axis), of, aliases.replace("*", axis)) for axis in "xyz"]


_X, _Y, _Z = _along_axes("*", units.METRES, "pos_* position_* p* t* .position.*")
_STATE = (
    STAMP,
    _X,
    _Y,
    _optional("z", units.METRES, f"{_Z.aliases} height elevation altitude", "height|elev|alt|depth"),
    *(column._replace(required=False) for column in _along_axes("v*", units.SPEED, "vel_* velocity_*")),
    _optional("yaw", units.RADIANS, "theta", "heading|course|bearing"),  # a compass turns the other way, from north
)
_TILT = _optional("roll", units.RADIANS), _optional("pitch", units.RADIANS)
_QUATERNION = [_optional(f"q{part}", {}, f".orientation.{part}") for part in "xyzw"]
_ODOMETRY_COLUMNS = (
    STAMP,
    _needed("vx", units.SPEED, "v vel_x linear_x speed .linear.x"),
    _optional("vy", units.SPEED, "vel_y linear_y .linear.y", "lateral|side")._replace(absent=0.0),
    _needed("yaw_rate", units.TURN_RATE, "wz omega vyaw angular_z .angular.z"),
)
_IMU_COLUMNS = (
    STAMP,
    *_along_axes("a*", units.ACCELERATION, "acc_* accel_* acceleration_* linear_acceleration_* .linear_acceleration.*"),
    *_along_axes("w*", units.TURN_RATE, "g* gyr_* gyro_* omega_* angular_velocity_* .angular_velocity.*"),
    *(Column(f"mount_{axis}", units.METRES, required=False, absent=0.0) for axis in "xyz"),
)
_HINT_COLUMNS = (
    *_STATE[:3],
    _needed("yaw", units.RADIANS),
    Column("position_sigma", units.METRES, required=False, blank=PoseHint._field_defaults["position_sigma"]),
    Column("yaw_sigma", units.RADIANS, required=False, blank=PoseHint._field_defaults["yaw_sigma"]),
)
_TRACK_COLUMNS = (
    *_STATE,
    *(_optional(name, units.SQUARE_METRES) for name in ("var_x", "var_y", "cov_xy")),
    Column("status", kind="text", required=False, blank=""),
    _optional("var_z", units.SQUARE_METRES),
    _optional("var_yaw", units.SQUARE_RADIANS),
    *_TILT,
)

LAYOUTS: dict[Stream, Layout] = {
    DELAYS: Layout((STAMP, BEACON, DELAY, spreads(DELAY)[0], PROPAGATION_SPEED, TRANSDUCER), pings, _ping_rows),
    ODOMETRY: Layout(_ODOMETRY_COLUMNS, _odometry, _number_rows),
    IMU: Layout(_IMU_COLUMNS, _imu, _imu_rows),
    HINTS: Layout(_HINT_COLUMNS, _hints, _number_rows),
    TRUTH: Layout((*_STATE, _optional("yaw_rate", units.TURN_RATE), *_TILT, *_QUATERNION), _truth, _truth_rows),
    TRACK: Layout(_TRACK_COLUMNS, _estimates, _estimate_rows),
}
