"""The trail behind the vehicle, for rviz."""

import math
from collections import deque
from typing import NamedTuple

from nav_msgs.msg import Path
from rclpy.node import Node

from tdloc_ros.messages.cdr import Writer
from tdloc_ros.messages.odometry import write_pose
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.frames import Transform, from_angles
from tdloc_ros.model.truth import TrueState
from tdloc_ros.nodes.topics import NEWEST, advertise

_STEPS_ACROSS = 100  # poses on a line across the site


class _Step(NamedTuple):
    stamp_ns: int
    pose: Transform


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
        if len(steps) > 1 and math.dist(steps[-1].pose.position, steps[-2].pose.position) < self._spacing:
            steps.pop()
        x, y, z = state.position.tolist()
        steps.append(_Step(state.stamp_ns, Transform((x, y, z), from_angles(0.0, 0.0, state.yaw))))

    def clear(self) -> None:
        self._steps.clear()

    def publish(self) -> None:
        if not self._publisher.get_subscription_count():
            return
        path = Writer(self._steps[-1].stamp_ns if self._steps else 0, self._frame)
        path.write("I", len(self._steps))
        for step in self._steps:
            path.header(step.stamp_ns, self._frame)
            write_pose(path, step.pose)
        self._publisher.publish(path.data())
