"""Estimates as `nav_msgs/Odometry`, by the conventions that its consumers rely on."""

from nav_msgs.msg import Odometry
from rclpy.node import Node

from tdloc_ros.files.body import body_motion, body_rates, orientation
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.nodes.messages import set_rotation, set_stamp
from tdloc_ros.nodes.topics import advertise


class OdometryOutput:
    """One topic. It refills a single message, because making one costs more than sending it."""

    def __init__(self, node: Node, topic: str, parent_frame: str, child_frame: str) -> None:
        self._publisher = advertise(node, Odometry, topic)
        self._message = Odometry(child_frame_id=child_frame)
        self._message.header.frame_id = parent_frame

    @property
    def wanted(self) -> bool:
        return self._publisher.get_subscription_count() > 0

    def publish(self, estimate: Estimate) -> None:
        message, body = self._message, body_motion(estimate)
        set_stamp(message.header.stamp, estimate.stamp_ns)
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y, pose.position.z = estimate.position.tolist()
        set_rotation(pose.orientation, orientation(estimate))
        twist.linear.x, twist.linear.y, twist.linear.z = body.velocity
        twist.angular.x, twist.angular.y, twist.angular.z = body_rates(estimate)
        message.pose.covariance, message.twist.covariance = body.pose_covariance, body.twist_covariance
        self._publisher.publish(message)
