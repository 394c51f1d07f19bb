"""The localizer's wait for work. rclpy's own costs as much as a ping, for each message and each tick of a timer."""

from rclpy.executors import SingleThreadedExecutor
from rclpy.guard_condition import GuardCondition
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.utilities import timeout_sec_to_nsec

from tdloc_ros.nodes.localizer.inbox import Inbox
from tdloc_ros.nodes.topics import take


class LeanExecutor(SingleThreadedExecutor):
    """Calls the inbox, the timers and the other subscriptions itself, and leaves only services to rclpy.

    The wait set is the one of `rclpy.wait_for_message`. The node may have no clients and no guard conditions.
    """

    def __init__(self, node: Node, inbox: Inbox) -> None:
        super().__init__()
        self._node, self._inbox = node, inbox
        self._alarm = GuardCondition(None, None)
        self.add_node(node)

    def wake(self) -> None:
        self._alarm.trigger()

    def spin_once(self, timeout_sec: float | None = None) -> None:
        """Wait until something is due, and do it."""
        node, pings = self._node, self._inbox.ping_subscriptions
        others = [each for each in node.subscriptions if each.callback_group is not self._inbox.unwatched]
        timers, services = list(node.timers), list(node.services)

        sizes = len(pings) + len(others), 1, len(timers), 0, len(services), 0  # the zeros are clients and events
        wait_set = rclpy_implementation.WaitSet(*sizes, node.context.handle)
        wait_set.clear_entities()
        wait_set.add_guard_condition(self._alarm.handle)
        for subscription in (*pings, *others):
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(0 if self._inbox.is_behind else timeout_sec_to_nsec(timeout_sec))

        heard = wait_set.get_ready_entities("subscription")
        for subscription in others:
            if subscription.handle.pointer in heard and (taken := take(subscription)):
                subscription.callback(taken[0])
        if self._inbox.is_behind or any(subscription.handle.pointer in heard for subscription in pings):
            self._inbox.catch_up()
        for timer in timers if wait_set.get_ready_entities("timer") else ():
            if timer.is_ready():
                timer.handle.call_timer()
                timer.callback()
        if wait_set.get_ready_entities("service"):
            super().spin_once(timeout_sec=0)
