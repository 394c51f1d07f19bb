"""The pose for MAVROS's `vision_pose` plugin, which sends it as VISION_POSITION_ESTIMATE.

Both autopilots take that message's position as north, east and down, and never turn it. MAVROS's `odometry/out` is
not used: PX4 turns that position by the gap between its yaw and ours, and ours may be unknown.
"""

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.localizer.autopilot.gate import Gate
from tdloc_ros.nodes.localizer.globe import in_east_north_up
from tdloc_ros.nodes.localizer.heading import knows_heading
from tdloc_ros.nodes.messages import to_message
from tdloc_ros.nodes.topics import NEWEST, advertise

RATES = {"px4": 30.0, "ardupilot": 20.0}  # Hz; PX4 asks for 30 to 50, and ArduPilot for 4 to 50

_Z_VARIANCE, _YAW_VARIANCE = 14, 35  # their places in a flat 6 × 6 covariance
_NO_WEIGHT = 1e6  # m² or rad²; an autopilot that fuses what is not measured, 30 times a second, must not be moved by it
_NO_YAW = Problem(
    "autopilot heading",
    "nothing goes to the autopilot until the heading is known: send initialpose or set initial_pose, "
    "or set origin and bearing, so that the autopilot can use its compass",
)


class MavrosOutput:
    """On a site with no origin, north is unknown and only our yaw suits our position, so nothing goes without it."""

    def __init__(self, node: Node, autopilot: str, map_frame: str, dimensions: int) -> None:
        self._publisher = advertise(node, PoseWithCovarianceStamped, "mavros/vision_pose/pose_cov", NEWEST)
        self._gate, self._map_frame = Gate(), map_frame
        # ArduPilot makes one σ of all three variances, so there a large one would spoil x and y.
        self._disowns_z = dimensions == 2 and autopilot == "px4"
        self.concern: Problem | None = None

    def send(self, estimate: Estimate | None, origin: Origin | None) -> None:
        """`estimate` is for this moment, or None if echoes do not confirm one."""
        self.concern = _NO_YAW if estimate and not (origin or knows_heading(estimate)) else None
        if estimate is None or self.concern:
            return
        estimate = in_east_north_up(estimate, origin) if origin else estimate
        if not self._gate.admits(estimate):
            return
        odometry = to_message(estimate)
        message = PoseWithCovarianceStamped(header=odometry.header, pose=odometry.pose)
        message.header.frame_id = f"{self._map_frame}_enu" if origin and origin.bearing else self._map_frame
        if self._disowns_z:
            message.pose.covariance[_Z_VARIANCE] = _NO_WEIGHT
        if not knows_heading(estimate):
            message.pose.covariance[_YAW_VARIANCE] = _NO_WEIGHT
        self._publisher.publish(message)
