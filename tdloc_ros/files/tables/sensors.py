"""The tables of the vehicle's other sensors."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from tdloc_ros.files.tables import units
from tdloc_ros.files.tables.header import Column
from tdloc_ros.files.tables.layout import Layout, Values, along_axes, needed, optional, row_by_row
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.pressure import altitude_at
from tdloc_ros.messages.sensors import within_limits
from tdloc_ros.model.inputs import Barometer, Depth, Imu, Rangefinder, WheelOdometry

# Any sensor's table may say where the sensor sits in base_link.
MOUNT_COLUMNS = [Column(f"mount_{axis}", units.METRES, required=False, absent=0.0) for axis in "xyz"]
_ACCELERATIONS = "acc_* accel_* acceleration_* linear_acceleration_* .linear_acceleration.*"
_PRESSURE = needed("pressure", units.PASCALS, "fluid_pressure .fluid_pressure")


def _imu_readings(rows: Iterable[Values], _context: Context) -> Iterator[Imu]:
    return (Imu(stamp_ns, (ax, ay, az), (wx, wy, wz)) for stamp_ns, ax, ay, az, wx, wy, wz in rows)


def _ranges(rows: Iterable[Values], _context: Context) -> Iterator[Rangefinder]:
    return (Rangefinder(stamp_ns, within_limits(value, least, most)) for stamp_ns, value, least, most in rows)


def _altitudes(rows: Iterable[Values], _context: Context) -> Iterator[Barometer]:
    return (Barometer(stamp_ns, altitude_at(pressure)) for stamp_ns, pressure in rows)


def _depths(rows: Iterable[Values], context: Context) -> Iterator[Depth]:
    return (Depth(stamp_ns, context.water.depth_at(pressure)) for stamp_ns, pressure in rows)


def _or_pressure(layout: Layout, to_items: Callable[[Iterable[Values], Context], Iterable[Any]]) -> Layout:
    return layout._replace(other=layout._replace(columns=[_PRESSURE], to_items=to_items))


ODOMETRY = row_by_row(
    WheelOdometry,
    needed("vx", units.SPEED, "v vel_x linear_x speed .linear.x"),
    optional("vy", units.SPEED, "vel_y linear_y .linear.y", akin="lateral|side")._replace(absent=0.0),
    needed("yaw_rate", units.TURN_RATE, "wz omega vyaw angular_z .angular.z"),
)
IMU = Layout(
    columns=[
        *along_axes("a*", units.ACCELERATION, _ACCELERATIONS),
        *along_axes("w*", units.TURN_RATE, "g* gyr_* gyro_* omega_* angular_velocity_* .angular_velocity.*"),
    ],
    to_items=_imu_readings,
    to_rows=lambda reading: [[*reading.acceleration, *reading.angular_velocity]],
)
RANGEFINDER = row_by_row(Rangefinder, needed("range", units.METRES, "distance dist .range"))._replace(
    to_items=_ranges,
    extra=[
        Column("min_range", units.METRES, ".min_range", required=False, blank=-math.inf),
        Column("max_range", units.METRES, ".max_range", required=False, blank=math.inf),
    ],
)
BAROMETER = _or_pressure(row_by_row(Barometer, needed("altitude", units.METRES, "alt height")), _altitudes)
DEPTH = _or_pressure(row_by_row(Depth, needed("depth", units.METRES)), _depths)
