"""Gives one vehicle's predictions to the autopilot outputs that the settings ask for."""

from collections.abc import Callable

from rclpy.node import Node

from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.localizer.autopilot.mavros import RATES, MavrosOutput
from tdloc_ros.nodes.localizer.autopilot.receiver import NmeaOutput
from tdloc_ros.nodes.settings import NodeSettings
from tdloc_ros.nodes.topics import steady_timer

_NMEA_PERIOD = 0.1  # s; ArduPilot finds a GPS unhealthy whose mean interval is over 0.215


class AutopilotFeed:
    """`locate` gives this moment's estimate, if echoes confirm it, and the site's origin. Raises `SettingError`."""

    def __init__(
        self, node: Node, core: Settings, own: NodeSettings, locate: Callable[[], tuple[Estimate | None, Origin | None]]
    ) -> None:
        self._outputs: list[MavrosOutput | NmeaOutput] = []
        if (own.autopilot != "none" or own.nmea) and not core.tracking:
            raise SettingError("autopilot and nmea send predictions, so they need tracking")
        if own.nmea and locate()[1] is None:
            raise SettingError("nmea needs the site's place: set origin, or give the beacons by latitude and longitude")
        if own.autopilot != "none":
            mavros = MavrosOutput(node, own.autopilot, own.map_frame, core.dimensions)
            node.create_timer(1 / RATES[own.autopilot], lambda: mavros.send(*locate()))
            self._outputs.append(mavros)
        if own.nmea:
            receiver = NmeaOutput(own.nmea, own.nmea_baud)
            steady_timer(node, _NMEA_PERIOD, lambda: receiver.send(*locate()))
            self._outputs.append(receiver)

    def concerns(self) -> list[Problem]:
        return [output.concern for output in self._outputs if output.concern]
