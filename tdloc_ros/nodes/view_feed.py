"""Feed `tdloc view` from a running localizer. This node only listens, and reads that one's parameters."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node, NodeNameNonExistentError
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from tf2_msgs.msg import TFMessage

from tdloc_ros.diagnose import Finding
from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.streams import PINGS, TRACK, Stream, decode
from tdloc_ros.messages.cdr import Reader
from tdloc_ros.messages.odometry import read_odometry
from tdloc_ros.messages.transforms import add_links, read_links
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.frames import StaticFrames
from tdloc_ros.model.geodesy import OriginSettings
from tdloc_ros.model.inputs import AnyPing
from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.localizer.table import follow_tables
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import context_of, message_class
from tdloc_ros.nodes.settings import NodeSettings
from tdloc_ros.nodes.status import OK
from tdloc_ros.nodes.topics import INPUT, STATIC, steady_timer
from tdloc_ros.report.view.board import Board

_PARAMETERS = [*Settings.specs(), *OriginSettings.specs(), "beacons_file", "base_frame", "fleet"]
_LOOK = 1.0  # s between two looks at the localizer's parameters and topics
_UNMEASURED_YAW_RATE = Estimate._field_defaults["yaw_rate_variance"]


class ViewFeed(Node):
    """It finds the localizer's topics in the graph, so remappings and a fleet's new tags need no flags.

    Its subscriptions are best effort, so that it cannot hold the localizer up.
    """

    def __init__(self, localizer: str, board: Board, beacons: Beacons | None) -> None:
        """With no `beacons`, it takes the localizer's."""
        super().__init__("tdloc_view", start_parameter_services=False)
        self.log = ThrottledLog(self)
        self._localizer, self._board, self._given = localizer, board, beacons
        self._values: dict[str, Any] = {}  # the localizer's parameters
        self._own = NodeSettings()
        self._frames = StaticFrames()
        self._topics: set[str] = set()
        self._client = self.create_client(GetParameters, f"{localizer}/get_parameters")
        steady_timer(self, _LOOK, self._look)

    def _look(self) -> None:
        if not self._client.service_is_ready():
            self._values = {}
            self._board.fault = f"the node {self._localizer} is not running, or is in another ROS_DOMAIN_ID"
            return
        call = self._client.call_async(GetParameters.Request(names=_PARAMETERS))
        call.add_done_callback(lambda done: self._on_parameters(done.result().values))

    def _on_parameters(self, answers: list[Any]) -> None:
        values = {
            name: Parameter.from_parameter_msg(ParameterMessage(name=name, value=answer)).value
            for name, answer in zip(_PARAMETERS, answers, strict=False)
        }
        if not values or None in values.values():
            self._board.fault = f"{self._localizer} is not a localizer of this release"
            return
        if values != self._values:
            self._values, self._board.fault = values, ""
            self._own = NodeSettings(**{name: values[name] for name in values if name in NodeSettings.specs()})
            self._board.use_settings(Settings(**{name: values[name] for name in Settings.specs()}))
            self._read_table()
        try:
            self._subscribe()
        except NodeNameNonExistentError:  # it has just ended
            return

    def _read_table(self) -> None:
        if self._given or not self._own.beacons_file:
            return
        try:
            self._board.use_table(read_beacons(self._own.beacons_file, self._own.place()))
        except (InputError, OSError) as error:
            self._board.fault = f"cannot read the node's beacons_file: {error}"

    def _subscribe(self) -> None:
        namespace, _, name = self._localizer.rpartition("/")
        for topic, [kind, *_] in self.get_subscriber_names_and_types_by_node(name, namespace or "/"):
            for stream in PINGS:
                if kind in stream.message_types:
                    self._listen(topic, kind, partial(self._on_ping, stream))
            if topic.endswith("/tf_static"):
                self._listen(topic, kind, self._on_static_transforms, STATIC)
            elif message_class(kind) is TFMessage and not topic.endswith("/tf"):
                self._listen_for_tables(topic)
        for topic, [kind, *_] in self.get_publisher_names_and_types_by_node(name, namespace or "/"):
            if kind in TRACK.message_types and not topic.endswith("/fix"):
                self._listen(topic, kind, self._on_odometry)
            elif kind == "diagnostic_msgs/msg/DiagnosticArray":
                self._listen(topic, kind, self._on_diagnostics)

    def _listen(self, topic: str, kind: str, callback: Callable[[bytes], None], qos: QoSProfile = INPUT) -> None:
        if topic not in self._topics:
            self._topics.add(topic)
            self.create_subscription(message_class(kind), topic, callback, qos, raw=True)

    def _listen_for_tables(self, topic: str) -> None:
        if topic not in self._topics and not self._given:
            self._topics.add(topic)
            follow_tables(self, self.log, topic, self._board.use_table)

    def _on_static_transforms(self, data: bytes) -> None:
        add_links(self._frames, read_links(Reader(data)))

    def _on_ping(self, stream: Stream, data: bytes) -> None:
        _, frame = Reader(data).header()
        tag = self._tag(frame)
        base_frame = tag or self._own.base_frame
        ping: AnyPing = decode(stream.kind, data, context_of(self._own)._replace(base_frame=base_frame))
        mount = self._frames.mount(ping.transducer, base_frame) if ping.transducer else None
        self._board.add_ping(tag, ping, [mount] if mount else [])

    def _on_odometry(self, data: bytes) -> None:
        """Only a localizer that knows the heading measures the yaw rate."""
        odometry = read_odometry(Reader(data))
        estimate = decode(Estimate, data)._replace(has_heading=odometry.twist_covariance[-1] < _UNMEASURED_YAW_RATE)
        self._board.add_estimate(self._tag(odometry.child_frame), estimate)

    def _on_diagnostics(self, data: bytes) -> None:
        for status in deserialize_message(data, DiagnosticArray).status:
            subject = status.name.removeprefix(f"{self._localizer.lstrip('/')}: ")
            if status.name != subject and (subject == "track" or subject.startswith("tag ")):
                tag = subject.removeprefix("tag ") if self._own.fleet else ""
                self._board.set_findings(tag, [] if status.level == OK else [_read_finding(status)])

    def _tag(self, frame: str) -> str:
        return frame.lstrip("/") if self._own.fleet else ""


def _read_finding(status: Any) -> Finding:
    """The message is the state and then what is wrong. It stays one finding while only its figures change."""
    suspects = {pair.key: pair.value for pair in status.values}.get("suspect beacons", "")
    text, _, evidence = status.message.removeprefix("tracking; ").partition(": ")
    return Finding(re.sub(r"[\d.]+", "", text), text, evidence, "", beacons=tuple(filter(None, suspects.split(", "))))


def check_node_name(name: str) -> str:
    """The name in full. Raises `InputError` if ROS would refuse it."""
    if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise InputError(f"--node must be a node's name, such as /localizer or /car1/localizer, not {name!r}")
    return "/" + name.lstrip("/")


def feed_from_node(localizer: str, board: Board, beacons: Beacons | None) -> None:
    """Until interrupted."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        feed = ViewFeed(localizer, board, beacons)
        while True:
            try:
                rclpy.spin(feed)
            except Exception as error:  # whatever one message did, the next gets its turn
                feed.log.failure(error)
    finally:
        rclpy.shutdown()
