"""The tables of poses in the map frame: hints, ground truth and tracks."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from tdloc_ros.files.tables import units
from tdloc_ros.files.tables.header import Column
from tdloc_ros.files.tables.layout import Layout, Values, along_axes, needed, optional, row_by_row
from tdloc_ros.messages.context import Context
from tdloc_ros.model.estimate import Attitude, Estimate
from tdloc_ros.model.frames import to_angles
from tdloc_ros.model.inputs import PoseHint, Vector
from tdloc_ros.model.truth import TrueState

_X, _Y, _Z = along_axes("*", units.METRES, "pos_* position_* p* t* .position.* .translation.*")
_STATE = (
    _X,
    _Y,
    optional("z", units.METRES, f"{_Z.aliases} height elevation altitude", akin="height|elev|alt|depth"),
    *(column._replace(required=False) for column in along_axes("v*", units.SPEED, "vel_* velocity_*")),
    optional("yaw", units.RADIANS, "theta", akin="heading|course|bearing"),  # a compass turns the other way
)
LATITUDE = needed("latitude", units.DEGREES, "lat .latitude")
LONGITUDE = needed("longitude", units.DEGREES, "lon lng long .longitude")
_ON_GLOBE = LATITUDE, LONGITUDE, optional("altitude", units.METRES, "alt height .altitude")
_TILT = optional("roll", units.RADIANS), optional("pitch", units.RADIANS)
_QUATERNION = [optional(f"q{part}", {}, f".orientation.{part} .rotation.{part}") for part in "xyzw"]


def _true_states(rows: Iterable[Values], _context: Context) -> Iterator[TrueState]:
    for stamp_ns, x, y, z, vx, vy, vz, yaw, yaw_rate, roll, pitch, *quaternion in rows:
        roll, pitch, yaw = _angles((roll, pitch, yaw), quaternion)
        yield TrueState(stamp_ns, np.array([x, y, z]), np.array([vx, vy, vz]), yaw, yaw_rate, roll, pitch)


def _places_on_globe(rows: Iterable[Values], context: Context) -> Iterator[TrueState]:
    return (TrueState(stamp_ns, context.in_map(*place), np.full(3, math.nan)) for stamp_ns, *place in rows)


def _truth_rows(truth: TrueState) -> list[list[float]]:
    return [[*truth.position, *truth.velocity, truth.yaw, truth.yaw_rate, truth.roll, truth.pitch]]


def _estimates(rows: Iterable[Values], _context: Context) -> Iterator[Estimate]:
    for stamp_ns, x, y, z, vx, vy, vz, yaw, var_x, var_y, cov_xy, status, var_z, var_yaw, roll, pitch, *turn in rows:
        roll, pitch, yaw = _angles((roll, pitch, yaw), turn)
        covariance = np.full((6, 6), math.nan)
        covariance[:2, :2] = (var_x, cov_xy), (cov_xy, var_y)
        covariance[2, 2] = var_z
        attitude = None
        if math.isfinite(roll + pitch):
            of_turns, of_rates = np.full((2, 3, 3), math.nan)
            of_turns[2, 2] = var_yaw
            attitude = Attitude(roll, pitch, of_turns, np.full(3, math.nan), of_rates)
        position, velocity = np.array([x, y, z]), np.array([vx, vy, vz])
        yield Estimate(stamp_ns, position, velocity, covariance, yaw, var_yaw, status, attitude=attitude)


def _track_rows(estimate: Estimate) -> list[list[Any]]:
    (var_x, cov_xy, _), (_, var_y, _), (_, _, var_z) = estimate.covariance[:3, :3].tolist()
    attitude = estimate.attitude
    roll, pitch = (attitude.roll, attitude.pitch) if attitude else (math.nan, math.nan)
    state = [*estimate.position.tolist(), *estimate.velocity.tolist(), estimate.yaw]
    return [[*state, var_x, var_y, cov_xy, estimate.status, var_z, estimate.yaw_variance, roll, pitch]]


def _angles(given: Vector, quaternion: Sequence[float]) -> Vector:
    """Roll, pitch and yaw: those given, or else the quaternion's."""
    (_, _, yaw), (i, j, k, w) = given, quaternion
    return to_angles((i, j, k, w)) if math.isnan(yaw) and 0 < math.hypot(i, j, k, w) < math.inf else given


HINTS = row_by_row(
    PoseHint,
    _X,
    _Y,
    needed("yaw", units.RADIANS),
    Column("position_sigma", units.METRES, required=False, blank=PoseHint._field_defaults["position_sigma"]),
    Column("yaw_sigma", units.RADIANS, required=False, blank=PoseHint._field_defaults["yaw_sigma"]),
)
TRUTH = Layout(
    columns=[*_STATE, optional("yaw_rate", units.TURN_RATE), *_TILT],
    to_items=_true_states,
    to_rows=_truth_rows,
    extra=_QUATERNION,
    other=Layout(_ON_GLOBE, _places_on_globe, _truth_rows),
)
TRACK = Layout(
    columns=[
        *_STATE,
        *(optional(name, units.SQUARE_METRES) for name in ("var_x", "var_y", "cov_xy")),
        Column("status", kind="text", required=False, blank=""),
        optional("var_z", units.SQUARE_METRES),
        optional("var_yaw", units.SQUARE_RADIANS),
        *_TILT,
    ],
    to_items=_estimates,
    to_rows=_track_rows,
    extra=_QUATERNION,
)
