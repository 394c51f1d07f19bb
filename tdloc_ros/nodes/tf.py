"""Poses to and from /tf. tf2_ros is not needed, and its Python classes are slow."""

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from tdloc_ros.messages.odometry import rotation_of
from tdloc_ros.messages.transforms import StampedLink, write_links
from tdloc_ros.model.frames import Transform
from tdloc_ros.nodes.topics import advertise


def checked(pose: Transform) -> Transform | None:
    """A pose from a message. None if it is not finite, or far beyond any site."""
    return Transform.checked(pose.position, rotation_of(pose))


class Broadcaster:
    def __init__(self, node: Node) -> None:
        self._publisher = advertise(node, TFMessage, "/tf")

    def send(self, parent: str, child: str, stamp_ns: int, pose: Transform) -> None:
        self._publisher.publish(write_links([StampedLink(stamp_ns, parent, child, pose)]))
