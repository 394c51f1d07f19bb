"""A third node, which only listens: the demo knows nothing that did not cross ROS."""

import math

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.node import Node

from tdloc_ros.files.streams import decode
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.topics import RELIABLE


class Observer(Node):
    def __init__(self) -> None:
        super().__init__("demo")
        self.pings: list[Ping] = []
        self.wheels: list[WheelOdometry] = []
        self.track: list[Estimate] = []
        self.fixes: list[Estimate] = []
        self.truth: dict[int, TrueState] = {}  # by stamp
        self.figures: dict[str, str] = {}  # the localizer's latest diagnostics
        for kind, topic, keep in [
            (Odometry, "ground_truth", self._on_truth),
            (Odometry, "odometry", lambda message: self.track.append(decode(Estimate, message))),
            (Odometry, "odometry/fix", lambda message: self.fixes.append(decode(Estimate, message))),
            (Odometry, "wheel_odom", lambda message: self.wheels.append(decode(WheelOdometry, message))),
            (TimeDelayArray, "time_delays", lambda message: self.pings.append(decode(Ping, message))),
        ]:
            self.create_subscription(kind, topic, keep, RELIABLE, raw=True)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, RELIABLE)

    def connected(self) -> bool:
        """Whether the localizer hears the simulator yet. If so, forget what came before all three nodes had met."""
        if not (self.pings and self.truth and (self.track or int(self.figures.get("pings", 0)))):
            return False
        start_ns = self.pings[-1].stamp_ns
        for heard in (self.pings, self.wheels, self.track, self.fixes):
            del heard[: sum(item.stamp_ns < start_ns for item in heard)]
        return True

    def errors(self, estimate: Estimate) -> tuple[float, float]:
        """Of position and velocity; NaN if the truth at its stamp has not come."""
        truth = self.truth.get(estimate.stamp_ns)
        if truth is None:
            return math.nan, math.nan
        return math.dist(estimate.position, truth.position), float(np.linalg.norm(estimate.velocity - truth.velocity))

    def _on_truth(self, message: bytes) -> None:
        state = decode(TrueState, message)
        self.truth[state.stamp_ns] = state

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self.figures = {pair.key: pair.value for pair in message.status[0].values}
