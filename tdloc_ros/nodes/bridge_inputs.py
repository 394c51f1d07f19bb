"""Where the bridge's reports come from: a driver's topics, or a serial port."""

import importlib
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.fields import FieldError
from tdloc_ros.devices.lines import line_reader
from tdloc_ros.devices.messages import MessageReader
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import BridgeSettings, DeviceSettings
from tdloc_ros.devices.topics import Source, beacon_topics, range_topics
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.bridge_port import Port
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.topics import INPUT

OnReport = Callable[[Report, DeviceSettings], None]  # with the settings that it was read by


class TopicInput:
    """Finds the driver's topics, and their types, in the running system. The driver may start at any time."""

    def __init__(self, node: Node, log: ThrottledLog, device: Device, on_report: OnReport) -> None:
        self._node, self._log, self._device, self._on_report = node, log, device, on_report
        self._ranges: dict[str, Source] = {}
        self._followed: set[str] = set()
        self.trouble = ""  # why no ranges may be coming

    def look(self) -> None:
        """Subscribe to whatever has appeared."""
        types = {topic: kinds[0] for topic, kinds in self._node.get_topic_names_and_types()}
        types.pop(self._node.resolve_topic_name("time_delays"), None)  # our own, which would go round for ever
        try:
            ranges = range_topics(self._device, types, self._node.get_namespace())
        except InputError as error:
            self.trouble = str(error)
            if self._ranges:
                self._log.remind(Problem("several topics", f"still reading {', '.join(self._ranges)}, but {error}"))
        else:
            if self._device.settings.topic or not self._ranges:  # or a second vehicle's topic could join the first
                self._ranges |= ranges
            self.trouble = f"none has come on {', '.join(self._ranges)}"
        sources = beacon_topics(self._device, types) | self._ranges
        for topic in (sources.keys() & types.keys()) - self._followed:
            self._follow(topic, types[topic], sources[topic])

    def close(self) -> None:
        """The subscriptions end with the node."""

    def _follow(self, topic: str, kind: str, source: Source) -> None:
        package, _, name = kind.rpartition("/")
        try:
            message_type = getattr(importlib.import_module(package.replace("/", ".")), name)
        except (ImportError, AttributeError, ValueError):
            self.trouble = f"{topic} is a {kind}, which is not installed here; source the driver's workspace first"
            return
        take = partial(self._take, topic, MessageReader(*source), source.settings)
        self._node.create_subscription(message_type, topic, take, INPUT)
        self._followed.add(topic)
        self._node.get_logger().info(f"reading {topic}, a {kind}")

    def _take(self, topic: str, reader: MessageReader, settings: DeviceSettings, message: Any) -> None:
        try:
            report = reader.read(message, self._node.get_clock().now().nanoseconds)
        except FieldError as error:
            self._log.warn(Problem("wrong path", f"skipped a message on {topic}: {error}"))
        else:
            self._on_report(report, settings)


class PortInput:
    """Reads a serial port. What its thread finds is handed to the node's own thread."""

    def __init__(self, node: Node, log: ThrottledLog, device: Device, own: BridgeSettings, on_report: OnReport) -> None:
        self._node, self._log, self._name, self._on_report = node, log, own.port, on_report
        self._settings, self._read = device.settings, line_reader(device.settings.line_format)
        self._reports: deque[Report] = deque(maxlen=INPUT.depth)
        self._states: deque[str | None] = deque()
        self._ready = node.create_guard_condition(self._hand_over)
        self.trouble = ""  # why no ranges may be coming
        self._port = Port(own, self._on_line, self._states.append)

    def look(self) -> None:
        """Say what has become of the port."""
        while self._states:
            if failure := self._states.popleft():
                self.trouble = f"cannot read {self._name}: {failure}; trying again"
                self._log.remind(Problem(f"port: {failure}", self.trouble))
            else:
                self.trouble = f"{self._name} is silent"
                self._node.get_logger().info(f"reading {self._name}")

    def close(self) -> None:
        """Let go of the port."""
        self._port.close()

    def _on_line(self, line: str, age: float) -> bool:
        report = self._read(line, self._node.get_clock().now().nanoseconds - round(age * NANOSECONDS))
        if report.readings or report.beacons:
            self.trouble = f"{self._name} is silent"
            self._reports.append(report)
            self._ready.trigger()
        else:
            self.trouble = f"check baud_rate and line_format, as {self._name} sends: {printable(line, 60)}"
        return bool(report.readings)

    def _hand_over(self) -> None:
        while self._reports:
            self._on_report(self._reports.popleft(), self._settings)
