"""Transforms to and from TF's messages. tf2_ros is not needed, and its Python listener is slow."""

from geometry_msgs.msg import Point, Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from tdloc_ros.messages.fields import rotation_of, set_rotation, set_vector, vector_of
from tdloc_ros.model.frames import Transform
from tdloc_ros.nodes.messages import set_stamp
from tdloc_ros.nodes.topics import advertise


def transform_of(position: Point | Vector3, orientation: Quaternion) -> Transform | None:
    """From the two halves of a pose or of a link. None if they are not finite, or far beyond any site."""
    return Transform.checked(vector_of(position), rotation_of(orientation))


class Broadcaster:
    """Publishes on /tf."""

    def __init__(self, node: Node) -> None:
        self._publisher = advertise(node, TFMessage, "/tf")

    def send(self, parent: str, child: str, stamp_ns: int, pose: Transform) -> None:
        link = TransformStamped(child_frame_id=child)
        link.header.frame_id = parent
        set_stamp(link.header.stamp, stamp_ns)
        set_vector(link.transform.translation, pose.position)
        set_rotation(link.transform.rotation, pose.orientation)
        self._publisher.publish(TFMessage(transforms=[link]))
