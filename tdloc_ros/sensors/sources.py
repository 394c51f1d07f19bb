"""Every sensor besides the ranges. A later one may build on what an earlier one has put in the plan."""

from tdloc_ros.sensors.barometer import Altimeter
from tdloc_ros.sensors.depth import DepthGauge
from tdloc_ros.sensors.imu import InertialUnit
from tdloc_ros.sensors.rangefinder import DownwardRanger
from tdloc_ros.sensors.source import Source
from tdloc_ros.sensors.wheels import Wheels

SOURCES: tuple[type[Source], ...] = (InertialUnit, Wheels, DownwardRanger, Altimeter, DepthGauge)
