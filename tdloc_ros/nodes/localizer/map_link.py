"""Which transform the localizer broadcasts, so that the vehicle's frame never has two parents."""

import time

from nav_msgs.msg import Odometry
from rclpy.node import Node

from tdloc_ros.files.body import orientation
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.frames import Broadcaster, OdomTrail, Pose, map_to_odom
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.settings import NodeSettings

_PATIENCE = 2.0  # s that an advertised but silent wheel_odom holds back map→base_link
_LEAP_NS = 10 * NANOSECONDS  # tf2 refuses what is this much older than the newest it has seen


class MapLink:
    """map→base_link until wheel odometry is heard. From then on map→odom, since the wheels own base_link."""

    def __init__(self, node: Node, log: ThrottledLog, settings: Settings) -> None:
        self._node, self._log, self._wheel_topic = node, log, node.resolve_topic_name("wheel_odom")
        # In 2-D, z is not measured. Only `height` less `offset_z` says where the floor is; `height` alone would lift
        # the robot, and its obstacles, out of a costmap.
        self._on_floor = settings.dimensions == 2 and not settings.offset_z
        self._broadcaster = Broadcaster(node)
        self._trail = OdomTrail()
        self._has_wheels = False
        self._wait_until: float | None = None
        self._last_ns = 0

    def add_odometry(self, message: Odometry, settings: NodeSettings) -> None:
        self._has_wheels = True
        usable = self._trail.add(message)
        if not settings.publish_tf:
            return
        if not usable:
            self._log.warn(Problem("bad odometry pose", "a wheel_odom message is not finite, so TF leaves it out"))
        theirs = message.header.frame_id or settings.odom_frame, message.child_frame_id or settings.base_frame
        if theirs != (settings.odom_frame, settings.base_frame):
            ours = f"odom_frame and base_frame say {settings.odom_frame}→{settings.base_frame}"
            self._log.warn(Problem("other frames", f"wheel_odom is {theirs[0][:40]}→{theirs[1][:40]}, but {ours}"))

    def broadcast(self, estimate: Estimate, settings: NodeSettings) -> None:
        if not settings.publish_tf:
            return
        if not self._has_wheels:
            if not (self._wheels_expected() or self._leaps_ahead(estimate.stamp_ns)):
                pose = Pose.of(estimate)
                self._broadcaster.send(settings.map_frame, settings.base_frame, pose, orientation(estimate))
        elif in_odom := self._trail.at(estimate.stamp_ns):
            valid_ns = estimate.stamp_ns + round(settings.transform_tolerance * NANOSECONDS)
            link = map_to_odom(Pose.of(estimate), in_odom)._replace(stamp_ns=valid_ns)
            link = link._replace(z=0.0) if self._on_floor else link
            self._broadcaster.send(settings.map_frame, settings.odom_frame, link)
        else:
            missing = f"no {settings.map_frame}→{settings.odom_frame}"
            self._log.warn(Problem("stale odometry", f"{missing}: wheel_odom has no pose near the estimate's stamp"))

    def clear(self) -> None:
        self._trail.clear()

    def _leaps_ahead(self, stamp_ns: int) -> bool:
        """One wild stamp on /tf would make every listener ignore the sound ones that follow."""
        last_ns, self._last_ns = self._last_ns, stamp_ns
        return bool(last_ns) and stamp_ns > max(last_ns, self._node.get_clock().now().nanoseconds) + _LEAP_NS

    def _wheels_expected(self) -> bool:
        """At start-up the first ping may beat the first odometry."""
        now = time.monotonic()
        self._wait_until = self._wait_until or now + _PATIENCE
        return now < self._wait_until and self._node.count_publishers(self._wheel_topic) > 0
