"""How the nodes publish and subscribe. Best-effort inputs match any publisher, and reliable outputs any subscriber."""

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rclpy.timer import Timer

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks  # type: ignore[no-redef]

# Sensor-data QoS, with a queue that outlasts a busy moment: its usual five messages are 25 ms at 200 Hz.
INPUT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=200)
NEWEST = QoSProfile(depth=1)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as tf2_ros listens to /tf_static


def advertise(node: Node, kind: Any, topic: str, qos: QoSProfile = RELIABLE) -> Publisher:
    """A publisher without QoS event handlers, which the executor would set up anew for every message that comes in.

    A subscriber that cannot match still gets its own warning.
    """
    return node.create_publisher(kind, topic, qos, event_callbacks=PublisherEventCallbacks(use_default_callbacks=False))


def subscribe(
    node: Node, kind: Any, topic: str, callback: Callable[..., None], qos: QoSProfile, **options: Any
) -> Subscription:
    """A subscription without those handlers."""
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, event_callbacks=events, **options)


def take(subscription: Subscription) -> tuple[Any, Mapping[str, Any]] | None:
    """A message that has already arrived, and what DDS says of it, ahead of the executor."""
    return subscription.handle.take_message(subscription.msg_type, subscription.raw)


def is_remapped(node: Node, topic: str) -> bool:
    return node.resolve_topic_name(topic) != node.resolve_topic_name(topic, only_expand=True)


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Timer:
    """A timer that goes on while /clock stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))
