"""The least that an rclpy node can do with a ping: answer with an empty odometry message of the same stamp."""

import contextlib

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy

from tdloc_ros.msg import TimeDelayArray


def main() -> None:
    rclpy.init()
    node, answer = rclpy.create_node("relay"), Odometry()
    publisher = node.create_publisher(Odometry, "odometry", 200)

    def relay(ping: TimeDelayArray) -> None:
        answer.header = ping.header
        publisher.publish(answer)

    best_effort = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(TimeDelayArray, "time_delays", relay, best_effort)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
