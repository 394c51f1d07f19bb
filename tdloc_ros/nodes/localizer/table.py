"""The beacon table of a running node: one that comes on a topic, and how a new one compares with the old."""

from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from tdloc_ros.messages.fields import vector_of
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.topics import LATCHED

_SAME_FRAME = 0.02  # of the site's width; a turn of 2° about its middle moves the outer beacons about that far


def follow_tables(
    node: Node, log: ThrottledLog, topic: str, use: Callable[[Beacons], None], origin: Origin | None = None
) -> None:
    """Each message is the whole table: a transform for each beacon, whose id is the child frame."""

    def on_table(message: TFMessage) -> None:
        ids = [link.child_frame_id for link in message.transforms]
        positions = [vector_of(link.transform.translation) for link in message.transforms]
        try:
            beacons = Beacons(ids, positions, origin=origin)
        except InputError as error:
            log.warn(Problem("bad table", f"ignored a table on {node.resolve_topic_name(topic)}: {error}"))
        else:
            use(beacons)

    node.create_subscription(TFMessage, topic, on_table, LATCHED)


def are_equal(old: Beacons, new: Beacons) -> bool:
    """Whether they differ in nothing but their order."""
    if old.index.keys() != new.index.keys():
        return False
    rows = [new.index[name] for name in old.ids]
    return np.array_equal(old.positions, new.positions[rows]) and np.array_equal(old.latencies, new.latencies[rows])


def share_a_frame(old: Beacons, new: Beacons) -> bool:
    """Whether most of the beacons that both have, and at least two, are about where they were."""
    shared = [name for name in old.ids if name in new.index]
    moves = [np.linalg.norm(old.positions[old.index[name]] - new.positions[new.index[name]]) for name in shared]
    unmoved = sum(move <= _SAME_FRAME * old.width for move in moves)
    return bool(unmoved >= 2 and 2 * unmoved > len(shared))
