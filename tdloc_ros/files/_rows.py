"""The columns of each stream's CSV file, and its items to and from rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tdloc_ros.files._cells import number_cell, text_cell
from tdloc_ros.files._header import METRES, SECONDS, SPEED, Column
from tdloc_ros.files._streams import DELAYS, ODOMETRY, TRACK, TRUTH, Item, Stream
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Echo, Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState

Rows = Sequence[Sequence[Any]]  # the values of the rows that share a stamp


class Layout(NamedTuple):
    """How one stream lies in a table."""

    columns: Sequence[Column]
    to_items: Callable[[int, Rows], Iterator[Item]]
    to_rows: Callable[[Any], Iterator[list[str]]]


def _pings(stamp_ns: int, rows: Rows) -> Iterator[Ping]:
    """A row with neither beacon nor delay stands for a ping that nothing answered."""
    echoes = [Echo(beacon, delay, variance) for beacon, delay, variance, _ in rows if beacon or not math.isnan(delay)]
    yield Ping(stamp_ns, echoes, next((speed for *_, speed in rows if speed), 0.0))


def _ping_rows(ping: Ping) -> Iterator[list[str]]:
    speed = number_cell(ping.propagation_speed) if ping.propagation_speed else "0"
    for beacon, delay, variance in ping.echoes:
        yield [text_cell(beacon), number_cell(delay), number_cell(variance) if variance else "0", speed]
    if not ping.echoes:
        yield ["", "", "", speed]


def _odometry(stamp_ns: int, rows: Rows) -> Iterator[WheelOdometry]:
    return (WheelOdometry(stamp_ns, *row) for row in rows)


def _odometry_rows(odometry: WheelOdometry) -> Iterator[list[str]]:
    yield [number_cell(value) for value in odometry[1:]]


def _truth(stamp_ns: int, rows: Rows) -> Iterator[TrueState]:
    return (TrueState(stamp_ns, np.array(row[:3]), np.array(row[3:6]), *row[6:]) for row in rows)


def _truth_rows(truth: TrueState) -> Iterator[list[str]]:
    yield [number_cell(value) for value in (*truth.position, *truth.velocity, truth.yaw, truth.yaw_rate)]


def _estimates(stamp_ns: int, rows: Rows) -> Iterator[Estimate]:
    for *state, yaw, var_x, var_y, cov_xy, status in rows:
        covariance = np.full((6, 6), math.nan)
        covariance[:2, :2] = (var_x, cov_xy), (cov_xy, var_y)
        yield Estimate(stamp_ns, np.array(state[:3]), np.array(state[3:]), covariance, yaw, math.nan, status)


def _estimate_rows(estimate: Estimate) -> Iterator[list[str]]:
    (var_x, cov_xy), (_, var_y) = estimate.covariance[:2, :2].tolist()
    numbers = (*estimate.position.tolist(), *estimate.velocity.tolist(), estimate.yaw, var_x, var_y, cov_xy)
    yield [*map(number_cell, numbers), text_cell(estimate.status)]


def _optional(name: str, units: dict[str, int]) -> Column:
    return Column(name, units, required=False, blank=math.nan)


_STAMP = Column("stamp", SECONDS, aliases=("timestamp", "time", "t"), kind="stamp")
_TURN_RATE = {"rad/s": 0}
_AREA = {"m²": 0, "m^2": 0, "m2": 0}
_STATE = (
    _STAMP,
    *(Column(name, METRES, blank=math.nan) for name in "xy"),
    _optional("z", METRES),
    *(_optional(name, SPEED) for name in ("vx", "vy", "vz")),
    _optional("yaw", {"rad": 0}),
)
_DELAY_COLUMNS = (
    _STAMP,
    Column("beacon", aliases=("beacon_id", "id"), kind="text", blank=""),
    Column("delay", SECONDS, blank=math.nan),
    Column("variance", {"s²": 0, "s^2": 0, "s2": 0}, required=False, blank=0.0),
    Column("propagation_speed", SPEED, required=False, blank=0.0),
)
_ODOMETRY_COLUMNS = (
    _STAMP,
    Column("vx", SPEED, blank=math.nan),
    Column("vy", SPEED, required=False, blank=math.nan, absent=0.0),
    Column("yaw_rate", _TURN_RATE, blank=math.nan),
)
_TRACK_COLUMNS = (
    *_STATE,
    *(_optional(name, _AREA) for name in ("var_x", "var_y", "cov_xy")),
    Column("status", kind="text", required=False, blank=""),
)

LAYOUTS: dict[Stream, Layout] = {
    DELAYS: Layout(_DELAY_COLUMNS, _pings, _ping_rows),
    ODOMETRY: Layout(_ODOMETRY_COLUMNS, _odometry, _odometry_rows),
    TRUTH: Layout((*_STATE, _optional("yaw_rate", _TURN_RATE)), _truth, _truth_rows),
    TRACK: Layout(_TRACK_COLUMNS, _estimates, _estimate_rows),
}
