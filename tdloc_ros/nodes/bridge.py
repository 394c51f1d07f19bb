"""The `bridge` node: a driver's messages or a device's lines in, pings out."""

import time
from collections.abc import Iterable
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.pings import PingMaker
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import BEACONS_TOPIC, BridgeSettings, DeviceSettings, listed
from tdloc_ros.devices.site import LiveSite, beacon_table
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, Ping
from tdloc_ros.model.screening import Problem
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.bridge_inputs import PortInput, TopicInput
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import UNNAMED_BASE, to_message
from tdloc_ros.nodes.parameters import Parameters
from tdloc_ros.nodes.topics import LATCHED, advertise, steady_timer

_LOOK = 0.25  # s between looks for new topics
_PATIENCE = 5.0  # s with no ping before the log says why; a tag that is silent for this long has gone
_SERIAL_REPEATS = 3  # a line has no checksum, so a beacon's position counts only when it has come this often


class BridgeNode(Node):
    """Raises `InputError` for a bad parameter or preset."""

    def __init__(self) -> None:
        super().__init__("bridge", automatically_declare_parameters_from_overrides=True)
        self.log = ThrottledLog(self)
        device, self._own = self._configure()
        self._usual_speed = device.speed
        self._pings = advertise(self, TimeDelayArray, "time_delays")
        self._beacons = advertise(self, TFMessage, BEACONS_TOPIC, LATCHED)
        self._site = LiveSite(_SERIAL_REPEATS if self._own.port else 1)
        self._maker: PingMaker | None = None  # it needs the settings of the type of message that turns up
        self._tags = listed(device.settings.tag)
        self._tags_heard: dict[str, float] = {}  # when last
        self._last_ping = time.monotonic()

        self._burst_end = steady_timer(self, 1.0, self._end_burst)
        self._burst_end.cancel()
        self._input = (
            PortInput(self, self.log, device, self._own, self._on_report)
            if self._own.port
            else TopicInput(self, self.log, device, self._on_report)
        )
        steady_timer(self, _LOOK, self._look)
        self._input.look()

    def destroy_node(self) -> None:
        """Let go of the port first, since its thread uses the node."""
        self._input.close()
        super().destroy_node()

    def _configure(self) -> tuple[Device, BridgeSettings]:
        """The parameters that were given, over the preset."""
        declared: dict[str, Any] = self.get_parameters_by_prefix("")
        given = {name: each.value for name, each in declared.items()}
        device = Device(str(given.get("device", "")), {n: v for n, v in given.items() if n in DeviceSettings.specs()})
        parameters = Parameters(self, device.settings, device.bridge_settings)
        device.check_live(parameters.own.port)
        parameters.on_change(lambda *_: None)  # none is live, so each change is refused
        return device, parameters.own

    def _look(self) -> None:
        self._input.look()
        if time.monotonic() - self._last_ping > _PATIENCE:
            heard = self._lately_heard()
            other_tags = self._tags and heard and not set(heard) & set(self._tags)
            why = f"they come from tag {printable(', '.join(heard), 200)}" if other_tags else self._input.trouble
            self.log.remind(Problem("no ranges", f"no ranges to pass on: {why}"))

    def _on_report(self, report: Report, settings: DeviceSettings) -> None:
        if self._site.add(report):
            self._publish_beacons()
        if not report.readings:
            return
        if not self._maker:
            self._maker = PingMaker(settings, self._own.range_speed, self._usual_speed)
            self._burst_end.timer_period_ns = max(round(settings.burst * NANOSECONDS), 1)
        self._tags_heard |= dict.fromkeys((reading.tag for reading in report.readings), time.monotonic())
        self._publish(map(self._maker.framed, self._maker.add(report)))
        if self._maker.is_waiting:
            self._burst_end.reset()

    def _end_burst(self) -> None:
        self._burst_end.cancel()
        self._publish(map(self._maker.framed, self._maker.flush()) if self._maker else [])

    def _publish(self, pings: Iterable[Ping]) -> None:
        """Two vehicles' ranges must never be mixed, and nothing but `tag` shows which is ours."""
        for ping in pings:
            self._last_ping = time.monotonic()
            if len(heard := self._lately_heard()) > 1 and not self._tags:
                names = printable(", ".join(heard), 200)
                self.log.remind(Problem("several tags", f"holding back the ranges of tags {names}; choose with `tag`"))
            else:
                self._pings.publish(to_message(ping, UNNAMED_BASE))

    def _lately_heard(self) -> list[str]:
        since = time.monotonic() - _PATIENCE
        self._tags_heard = {tag: when for tag, when in self._tags_heard.items() if when > since}
        return sorted(self._tags_heard)

    def _publish_beacons(self) -> None:
        try:
            beacons = beacon_table(self._site.positions)
        except InputError as error:
            self.log.warn(Problem("bad beacons", str(error)))
            return
        table = TFMessage(transforms=[TransformStamped(child_frame_id=name) for name in beacons.ids])
        for each, position in zip(table.transforms, beacons.positions.tolist(), strict=True):
            each.header.stamp, point = self.get_clock().now().to_msg(), each.transform.translation
            point.x, point.y, point.z = position
        self._beacons.publish(table)
