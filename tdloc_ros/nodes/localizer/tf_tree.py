"""The part of TF that the localizer needs: every static link, and the moving links above each vehicle."""

from typing import NamedTuple

from rclpy.node import Node

from tdloc_ros.messages.cdr import Reader
from tdloc_ros.messages.transforms import add_links, read_links
from tdloc_ros.model.frames import StaticFrames, Transform
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.localizer.trail import Trail
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.settings import NodeSettings
from tdloc_ros.nodes.tf import Broadcaster, checked

_MOST_MOVING = 10_000  # links; this bounds what a faulty publisher can fill


class Link(NamedTuple):
    """A frame's place in its parent."""

    parent: str
    pose: Transform | Trail


class TfTree:
    """It is given the messages of /tf_static and /tf, and holds the node's one broadcaster."""

    def __init__(self, node: Node, log: ThrottledLog, settings: NodeSettings) -> None:
        self.static = StaticFrames()
        self.broadcaster = Broadcaster(node)
        self._node, self._log = node, log
        self._map_frame, self._odom_frame = settings.map_frame, settings.odom_frame
        self._moving: dict[str, tuple[str, Trail]] = {}  # child: parent, and the child's poses in it
        self._watched = {settings.base_frame}  # the vehicles' frames, and all above them
        self._heard_static = False

    def add_static(self, data: bytes) -> None:
        self._heard_static = True
        for complaint in add_links(self.static, read_links(Reader(data))):
            self._log.warn(Problem("bad transform", complaint))

    def add_moving(self, data: bytes) -> None:
        """Of a link that is above no vehicle yet, only the last pose is kept."""
        for link in read_links(Reader(data)):
            parent, child = link.parent.lstrip("/"), link.child.lstrip("/")
            is_watched = child in self._watched
            if parent in ("", child, self._map_frame) or (len(self._moving) >= _MOST_MOVING and not is_watched):
                continue
            pose = checked(link.pose)
            if pose is None:
                self._log.warn(Problem("bad transform", f"ignored an impossible {parent[:40]}→{child[:40]} on /tf"))
                continue
            if not (is_watched and child in self._moving and self._moving[child][0] == parent):
                self._moving[child] = parent, Trail()
            self._moving[child][1].add(link.stamp_ns, pose)

    def chain_above(self, frame: str) -> list[Link]:
        """The links from a frame up to `odom_frame`, or else to the root of its tree. Their poses are kept from now."""
        chain, visited = [], {self._map_frame, frame}
        while frame != self._odom_frame and (link := self._moving.get(frame) or self.static.link(frame)):
            frame, pose = link
            if frame in visited:
                break
            chain.append(Link(frame, pose))
            visited.add(frame)
        self._watched |= visited
        return chain

    def may_grow(self) -> bool:
        """Whether another node publishes transforms that may not have come yet."""
        moving, static = (self._node.count_publishers(self._node.resolve_topic_name(x)) for x in ("/tf", "/tf_static"))
        return moving > 1 or (static > 0 and not self._heard_static)


def pose_along(chain: list[Link], stamp_ns: int) -> Transform | None:
    """The pose of the chain's lowest frame in its highest. None if a moving link is not known at that time."""
    pose = Transform()
    for link in chain:
        step = link.pose.at(stamp_ns) if isinstance(link.pose, Trail) else link.pose
        if step is None:
            return None
        pose = step @ pose
    return pose
