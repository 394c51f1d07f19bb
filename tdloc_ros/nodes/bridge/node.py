"""The `bridge` node: a driver's messages or a device's lines in, pings out."""

import time
from collections.abc import Iterable
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.pings import PingMaker, TagPing
from tdloc_ros.devices.port import POSITION_REPEATS
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import BEACONS_TOPIC, BridgeSettings, DeviceSettings, listed
from tdloc_ros.devices.site import LiveSite, beacon_table
from tdloc_ros.devices.tags import ActiveTags
from tdloc_ros.files.streams import encode
from tdloc_ros.messages.transforms import StampedLink, write_links
from tdloc_ros.model.display import some_of
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import Transform
from tdloc_ros.model.inputs import NANOSECONDS, Differences, Ping
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.bridge.inputs import PortInput, TopicInput
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import UNNAMED_BASE, topic_of
from tdloc_ros.nodes.parameters import Parameters
from tdloc_ros.nodes.topics import LATCHED, advertise, steady_timer

_LOOK = 0.25  # s between looks for new topics
_PATIENCE = 5.0  # s with no ping before the log says why; a tag that is silent for this long has gone


class BridgeNode(Node):
    """Raises `InputError` for a bad parameter or preset."""

    def __init__(self) -> None:
        super().__init__("bridge", automatically_declare_parameters_from_overrides=True)
        self.log = ThrottledLog(self)
        device, self._own = self._configure()
        self._usual_speed = device.speed
        self._pings = {kind: advertise(self, *topic_of(kind)) for kind in (Ping, Differences)}
        self._beacons = advertise(self, TFMessage, BEACONS_TOPIC, LATCHED)
        self._site = LiveSite(POSITION_REPEATS if self._own.port else 1)
        self._maker: PingMaker | None = None  # it needs the settings of the type of message that turns up
        self._tags = listed(device.settings.tag)
        self._active = ActiveTags(_PATIENCE)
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
        of_device = {name: value for name, value in given.items() if name in DeviceSettings.specs()}
        device = Device(str(given.get("device", "")), of_device)
        parameters = Parameters(self, device.settings, device.bridge_settings)
        device.check_live(parameters.own.port)
        parameters.on_change(lambda *_: None)  # none is live, so each change is refused
        return device, parameters.own

    def _look(self) -> None:
        self._input.look()
        self._active.forget_silent(time.monotonic())
        if time.monotonic() - self._last_ping > _PATIENCE:
            heard = self._active.names
            are_others = self._tags and heard and heard.isdisjoint(self._tags)
            why = f"they come from tag {some_of(sorted(heard))}" if are_others else self._input.trouble
            self.log.remind(Problem("no ranges", f"no ranges to pass on: {why}"))

    def _on_report(self, report: Report, settings: DeviceSettings) -> None:
        if self._site.add(report):
            self._publish_beacons()
        if not report.readings:
            return
        if not self._maker:
            self._maker = PingMaker(settings, self._own.range_speed, self._usual_speed)
            self._burst_end.timer_period_ns = max(round(settings.burst * NANOSECONDS), 1)
        self._active.add(report, time.monotonic())
        self._publish(self._maker.add(report))
        if self._maker.is_waiting:
            self._burst_end.reset()

    def _end_burst(self) -> None:
        self._burst_end.cancel()
        self._publish(self._maker.flush() if self._maker else [])

    def _publish(self, pings: Iterable[TagPing]) -> None:
        """Two vehicles are never mixed. A fleet's are told apart by their frames, and else `tag` says which is ours."""
        for tag, ping in pings:
            self._last_ping = time.monotonic()
            if self._own.fleet:
                ping = ping._replace(transducer=tag or ping.transducer)
            elif not self._tags and self._active.names - {tag}:
                words = f"holding back the ranges of tags {some_of(sorted(self._active.names | {tag}))}"
                self.log.remind(Problem("several tags", f"{words}; choose with `tag`, or set `fleet`"))
                continue
            self._pings[type(ping)].publish(encode(ping, UNNAMED_BASE))

    def _publish_beacons(self) -> None:
        try:
            beacons = beacon_table(self._site.positions)
        except InputError as error:
            self.log.warn(Problem("bad beacons", str(error)))
            return
        now_ns = self.get_clock().now().nanoseconds
        places = zip(beacons.ids, beacons.positions.tolist(), strict=True)
        self._beacons.publish(write_links([StampedLink(now_ns, "", name, Transform(place)) for name, place in places]))
