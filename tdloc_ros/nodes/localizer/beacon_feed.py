"""A beacon table that comes on a topic, from a device that knows where its beacons are."""

from collections.abc import Callable

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.status import WARN, StatusOutput
from tdloc_ros.nodes.topics import LATCHED, steady_timer


class BeaconFeed:
    """Each message is the whole table: a transform for each beacon, whose id is the child frame."""

    def __init__(self, node: Node, log: ThrottledLog, topic: str, use: Callable[[Beacons], None]) -> None:
        self._log, self._use, self._topic = log, use, node.resolve_topic_name(topic)
        self._table: dict[str, tuple[float, float, float]] = {}
        self._status = StatusOutput(node)
        self._reminder = steady_timer(node, 1.0, self._say_waiting)
        node.create_subscription(TFMessage, topic, self._on_table, LATCHED)

    def _on_table(self, message: TFMessage) -> None:
        ids = [link.child_frame_id for link in message.transforms]
        positions = [(at.x, at.y, at.z) for at in (link.transform.translation for link in message.transforms)]
        try:
            beacons = Beacons(ids, positions)
        except InputError as error:
            self._log.warn(Problem("bad table", f"ignored a table on {self._topic}: {error}"))
            return
        if (table := dict(zip(ids, positions, strict=True))) != self._table:
            self._table = table
            self._reminder.cancel()
            self._use(beacons)

    def _say_waiting(self) -> None:
        waiting = f"waiting for beacon positions on {self._topic}"
        self._log.remind(Problem("no table", waiting))
        self._status.publish([("track", WARN, f"acquiring; {waiting}", {"state": "acquiring"})])
