"""The links of `/tf` and `/tf_static`."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tdloc_ros.messages.cdr import Reader, Writer
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.odometry import read_pose, write_pose
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import StaticFrames, Transform
from tdloc_ros.model.inputs import Mount

TF_TYPE = "tf2_msgs/msg/TFMessage"


class StampedLink(NamedTuple):
    """A `TransformStamped`, as it was sent."""

    stamp_ns: int
    parent: str
    child: str
    pose: Transform


def read_link(message: Reader) -> StampedLink:
    stamp_ns, parent = message.header()
    return StampedLink(stamp_ns, parent, message.text(), read_pose(message))


def read_links(message: Reader) -> list[StampedLink]:
    """Those of a `TFMessage`."""
    return [read_link(message) for _ in range(message.count())]


def write_links(links: Sequence[StampedLink]) -> bytes:
    """As a `TFMessage`."""
    message = Writer()
    message.write("I", len(links))
    for link in links:
        message.header(link.stamp_ns, link.parent)
        message.text(link.child)
        write_pose(message, link.pose)
    return message.data()


def add_links(frames: StaticFrames, links: Iterable[StampedLink]) -> list[str]:
    """Keep them. Returns what is wrong with those that are left out."""
    complaints = []
    for link in links:
        try:
            frames.add(link.parent, link.child, link.pose.position, link.pose.orientation)
        except InputError as error:
            complaints.append(str(error))
    return complaints


def encode_mounts(mounts: Iterable[Mount], context: Context) -> bytes:
    """As a `TFMessage` of links from the vehicle's frame."""
    links = [
        StampedLink(mount.stamp_ns, context.base_frame, mount.frame, Transform(mount.position, mount.orientation))
        for mount in mounts
    ]
    return write_links(links)
