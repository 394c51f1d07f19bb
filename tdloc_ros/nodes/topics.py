"""How the nodes publish and subscribe. Best-effort inputs match any publisher, and reliable outputs any subscriber."""

from collections.abc import Callable, Iterator
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.timer import Timer

try:
    from rclpy.event_handler import PublisherEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks  # type: ignore[no-redef]

# Sensor-data QoS, with a queue that outlasts a busy moment: its usual five messages are 25 ms at 200 Hz.
INPUT = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
FAST_INPUT = QoSProfile(depth=400, reliability=ReliabilityPolicy.BEST_EFFORT)  # 0.4 s of an IMU at 1 kHz
OUTPUT = QoSProfile(depth=200)
NEWEST = QoSProfile(depth=1)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as tf2_ros listens to /tf_static


def advertise(node: Node, kind: Any, topic: str, qos: QoSProfile = OUTPUT) -> Publisher:
    """A publisher without QoS event handlers, which the executor would set up anew for every message that comes in.

    A subscriber that cannot match still gets its own warning.
    """
    return node.create_publisher(kind, topic, qos, event_callbacks=PublisherEventCallbacks(use_default_callbacks=False))


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Timer:
    """A timer that goes on while /clock stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def waiting(subscription: Subscription, limit: int) -> Iterator[Any]:
    """Take messages that have already arrived, ahead of the executor."""
    for _ in range(limit):
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken[0]
