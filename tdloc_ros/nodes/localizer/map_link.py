"""The one transform that joins a vehicle's TF tree to the map (REP 105)."""

import time

from rclpy.node import Node

from tdloc_ros.messages.body import orientation
from tdloc_ros.messages.cdr import Reader
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.odometry import read_odometry
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.frames import Transform, from_angles, rotate, to_angles
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.localizer.heading import HOW_TO_SHOW_IT, knows_heading
from tdloc_ros.nodes.localizer.tf_tree import Link, TfTree, pose_along
from tdloc_ros.nodes.localizer.trail import Trail
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.tf import checked

_PATIENCE = 2.0  # s that a publisher which is not heard yet holds back the first transform
_LEAST_INTERVAL_NS = NANOSECONDS // 120  # every node hears /tf, and time differences come in hundreds a second
_LEAP_NS = 10 * NANOSECONDS  # tf2 refuses what is this much older than the newest it has seen


class MapLink:
    """It goes from the map to the root of the vehicle's tree, so that no frame loses its parent.

    The root is the odometry's frame if TF has a moving link above the vehicle, or else if wheel odometry is heard.
    """

    def __init__(self, node: Node, log: ThrottledLog, tree: TfTree, frames: Context, settings: Settings) -> None:
        self._node, self._log, self._tree, self._frames, self._settings = node, log, tree, frames, settings
        self._wheels = Trail()
        self._wait_until: float | None = None
        self._last_ns = 0  # of the last map→base_link
        self._tried_ns = -_LEAST_INTERVAL_NS
        self.concern: Problem | None = None  # why the last estimate gave no transform

    def add_wheels(self, data: bytes) -> None:
        """Keep the message's pose, unless TF has the odometry."""
        base, odom = self._frames.base_frame, self._frames.odom_frame
        if _moves(self._tree.chain_above(base)):
            return
        message = read_odometry(Reader(data))
        parent, child = message.frame.lstrip("/") or odom, message.child_frame.lstrip("/") or base
        mount = self._tree.static.mount(base, child)
        if parent != odom or mount is None:
            ours = f"odom_frame and base_frame say {odom}→{base}"
            self._log.warn(Problem("other frames", f"wheel_odom is {parent[:40]}→{child[:40]}, but {ours}"))
        pose = checked(message.pose)
        if pose is None:
            self._log.warn(Problem("bad odometry pose", "a wheel_odom pose is impossible, so TF leaves it out"))
        else:
            self._wheels.add(message.stamp_ns, pose @ Transform(mount.position, mount.orientation) if mount else pose)

    def broadcast(self, estimate: Estimate, tolerance: float, lead_ns: int = 0) -> None:
        """`tolerance` dates map→odom ahead, in seconds. The odometry's clock may lead the estimate's by `lead_ns`."""
        if abs(estimate.stamp_ns - self._tried_ns) < _LEAST_INTERVAL_NS:
            return
        self._tried_ns = estimate.stamp_ns
        self.concern = None
        chain = self._tree.chain_above(self._frames.base_frame)
        is_whole = bool(chain) and chain[-1].parent == self._frames.odom_frame
        if not is_whole and self._is_too_early():
            return
        if _moves(chain):
            self._send_odom(estimate, chain, tolerance, lead_ns)
        elif self._wheels:
            self._send_odom(estimate, [Link(self._frames.odom_frame, self._wheels)], tolerance, lead_ns)
        elif not self._leaps_ahead(estimate.stamp_ns):
            self._send_body(estimate, chain)

    def _send_odom(self, estimate: Estimate, chain: list[Link], tolerance: float, lead_ns: int) -> None:
        """Roll and pitch stay with the odometry. In 2-D so does z, unless `offset_z` says where the floor is."""
        root = chain[-1].parent
        missing = f"no {self._frames.map_frame}→{root}"
        if not knows_heading(estimate):
            self.concern = Problem("no heading", f"{missing} until the heading is known: {HOW_TO_SHOW_IT}")
            return
        newest_ns = min(link.pose.newest_ns for link in chain if isinstance(link.pose, Trail))
        in_odom = pose_along(chain, min(max(newest_ns, estimate.stamp_ns), estimate.stamp_ns + lead_ns))
        if in_odom is None:
            self.concern = Problem("stale odometry", f"{missing}: the odometry has no pose near the estimate's stamp")
            return
        turn = from_angles(0.0, 0.0, estimate.yaw - to_angles(in_odom.orientation)[2])
        x, y, z = (estimate.position - rotate(turn, in_odom.position)).tolist()
        if self._settings.dimensions == 2 and not (self._settings.offset_z and self._settings.height):
            z = 0.0  # `height` alone would lift the robot, and its obstacles, out of a costmap
        valid_ns = estimate.stamp_ns + round(tolerance * NANOSECONDS)
        self._tree.broadcaster.send(self._frames.map_frame, root, valid_ns, Transform((x, y, z), turn))

    def _send_body(self, estimate: Estimate, chain: list[Link]) -> None:
        """In 2-D with no `height`, the root stands on the floor, however high its sensors are."""
        root = chain[-1].parent if chain else self._frames.base_frame
        in_root = self._tree.static.in_ancestors(self._frames.base_frame)[root]
        (x, y, z), turn = Transform(tuple(estimate.position.tolist()), orientation(estimate)) @ in_root.inverse()
        if self._settings.dimensions == 2 and not self._settings.height:
            z = 0.0
        self._tree.broadcaster.send(self._frames.map_frame, root, estimate.stamp_ns, Transform((x, y, z), turn))

    def _leaps_ahead(self, stamp_ns: int) -> bool:
        """One wild stamp on /tf would make every listener ignore the sound ones that follow."""
        last_ns, self._last_ns = self._last_ns, stamp_ns
        return bool(last_ns) and stamp_ns > max(last_ns, self._node.get_clock().now().nanoseconds) + _LEAP_NS

    def _is_too_early(self) -> bool:
        """At start-up the first ping may beat the first transform or wheel odometry."""
        now = time.monotonic()
        self._wait_until = self._wait_until or now + _PATIENCE
        if now > self._wait_until:
            return False
        has_wheels = self._node.count_publishers(self._node.resolve_topic_name("wheel_odom")) > 0
        return self._tree.may_grow() or (has_wheels and not self._wheels)


def _moves(chain: list[Link]) -> bool:
    return any(isinstance(link.pose, Trail) for link in chain)
