"""The trail behind the vehicle, for rviz."""

import math
from collections import deque

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node

from tdloc_ros.messages.fields import set_rotation, set_vector
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.truth import TrueState
from tdloc_ros.nodes.messages import set_stamp
from tdloc_ros.nodes.topics import NEWEST, advertise

_STEPS_ACROSS = 100  # poses on a line across the site


class _Step:
    """A pose that becomes a message when first asked to, and only once."""

    def __init__(self, state: Estimate | TrueState) -> None:
        self.stamp_ns, self.position, self.yaw = state.stamp_ns, state.position.tolist(), state.yaw
        self._message: PoseStamped | None = None

    def message(self, frame: str) -> PoseStamped:
        if self._message is None:
            self._message = PoseStamped()
            self._message.header.frame_id = frame
            set_stamp(self._message.header.stamp, self.stamp_ns)
            set_vector(self._message.pose.position, self.position)
            set_rotation(self._message.pose.orientation, from_angles(0.0, 0.0, self.yaw))
        return self._message


class PathOutput:
    """At most `length` poses, spaced by distance so that standing still does not use them up."""

    def __init__(self, node: Node, topic: str, frame: str, length: int, beacons: Beacons) -> None:
        self._publisher = advertise(node, Path, topic, NEWEST)
        self._frame = frame
        self._steps: deque[_Step] = deque(maxlen=length)
        self.fit(beacons)

    def fit(self, beacons: Beacons) -> None:
        self._spacing = beacons.width / _STEPS_ACROSS

    def add(self, state: Estimate | TrueState) -> None:
        """The last pose is always the newest; it stays once it is far enough from the one before."""
        steps = self._steps
        if len(steps) > 1 and math.dist(steps[-1].position, steps[-2].position) < self._spacing:
            steps.pop()
        steps.append(_Step(state))

    def clear(self) -> None:
        self._steps.clear()

    def publish(self) -> None:
        if self._publisher.get_subscription_count():
            path = Path(poses=[step.message(self._frame) for step in self._steps])
            path.header.frame_id = self._frame
            if self._steps:
                set_stamp(path.header.stamp, self._steps[-1].stamp_ns)
            self._publisher.publish(path)
