"""Where the bridge's reports come from: a driver's topics, or a serial port."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.fields import FieldError
from tdloc_ros.devices.port import Port
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import BridgeSettings, DeviceSettings
from tdloc_ros.devices.topics import Source, TopicReader, beacon_topics, range_topics
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import message_class
from tdloc_ros.nodes.topics import INPUT

OnReport = Callable[[Report, DeviceSettings], None]  # with the settings that it was read by


class TopicInput:
    """Finds the driver's topics, and their types, in the running system. The driver may start at any time."""

    def __init__(self, node: Node, log: ThrottledLog, device: Device, on_report: OnReport) -> None:
        self._node, self._log, self._device, self._on_report = node, log, device, on_report
        self._ranges: dict[str, Source] = {}
        self._reader = TopicReader()
        self.trouble = ""  # why no ranges may be coming

    def look(self) -> None:
        """Subscribe to whatever has appeared."""
        types = {topic: kinds[0] for topic, kinds in self._node.get_topic_names_and_types()}
        for publisher in self._node.publishers:  # our own would go round for ever
            types.pop(publisher.topic_name, None)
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
        for topic, source in sources.items():
            if topic in types and topic not in self._reader:
                self._follow(topic, types[topic], source)

    def close(self) -> None:
        """The subscriptions end with the node."""

    def _follow(self, topic: str, kind: str, source: Source) -> None:
        try:
            message_type = message_class(kind)
        except (ImportError, AttributeError, ValueError):
            self.trouble = f"{topic} is a {kind}, which is not installed here; source the driver's workspace first"
            return
        self._reader.follow(topic, source)
        self._node.create_subscription(message_type, topic, partial(self._take, topic, source.settings), INPUT)
        self._node.get_logger().info(f"reading {topic}, a {kind}")

    def _take(self, topic: str, settings: DeviceSettings, message: Any) -> None:
        try:
            report = self._reader.read(topic, message, self._node.get_clock().now().nanoseconds)
        except FieldError as error:
            self._log.warn(Problem("wrong path", f"skipped a message on {topic}: {error}"))
        except InputError as error:
            self._log.remind(Problem("two tags", f"holding back all ranges: {error}"))
        else:
            self._on_report(report, settings)


class PortInput:
    """Reads a serial port in a thread, so that a line's time does not depend on what else the node is doing."""

    def __init__(self, node: Node, log: ThrottledLog, device: Device, own: BridgeSettings, on_report: OnReport) -> None:
        self._node, self._log, self._on_report = node, log, on_report
        self._name, self._settings = own.port, device.settings
        self._port = Port(own, device.settings.line_format, lambda: node.get_clock().now().nanoseconds)
        self._reports: deque[Report] = deque(maxlen=INPUT.depth)
        self._ready = node.create_guard_condition(self._hand_over)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str:
        """Why no ranges may be coming."""
        return self._port.trouble

    def look(self) -> None:
        """Say so if the port has failed."""
        if failure := self._port.failure:
            self._log.remind(Problem(f"port: {failure}", self.trouble))

    def close(self) -> None:
        """Let go of the port."""
        self._closing.set()
        self._thread.join()
        self._port.close()

    def _run(self) -> None:
        while not self._closing.is_set():
            was_open = self._port.is_open
            if reports := self._port.poll():
                self._reports.extend(reports)
                self._ready.trigger()
            if self._port.is_open and not was_open:
                self._node.get_logger().info(f"reading {self._name}")

    def _hand_over(self) -> None:
        while self._reports:
            self._on_report(self._reports.popleft(), self._settings)
