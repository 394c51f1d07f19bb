"""The localizer's subscriptions, and the order in which their messages are taken."""

from collections.abc import Callable
from itertools import chain
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from std_srvs.srv import Trigger

from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes._log import ThrottledLog
from tdloc_ros.nodes._topics import INPUT, steady_timer, waiting

_BATCH = 8  # waiting pings, before timers and services get their turn
_PERIOD = 0.1  # s; with no pings, the other queues are emptied this often


class _Unwatched(ReentrantCallbackGroup):
    """Subscriptions that the executor leaves alone. Waking it costs several times as much as an IMU's message."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """Only a ping wakes the node. All else waits in its queue, and is taken before that ping or a prediction.

    The service `~/sync` answers once all that has arrived is dealt with, and gives the number of messages so far.
    """

    def __init__(self, node: Node, log: ThrottledLog, on_ping: Callable[[bytes], None]) -> None:
        self._node, self._log, self._on_ping = node, log, on_ping
        self._unwatched = _Unwatched()
        self._queues: list[Subscription] = []
        self._taken = 0

    def add(self, kind: Any, topic: str, handle: Callable[[Any], None], qos: QoSProfile = INPUT) -> None:
        """Queues are emptied in the order in which they were added."""
        queue = self._node.create_subscription(kind, topic, handle, qos, callback_group=self._unwatched, raw=True)
        self._queues.append(queue)

    def open(self) -> None:
        """Call it last: DDS announces endpoints in order, so whoever sees `time_delays` has seen all the rest."""
        self._node.create_service(Trigger, "~/sync", self._on_sync)
        self._pings = self._node.create_subscription(TimeDelayArray, "time_delays", self._on_pings, INPUT, raw=True)
        steady_timer(self._node, _PERIOD, self.take_sensors)

    def take_sensors(self) -> None:
        """Handle every waiting message but the pings."""
        for queue in self._queues:
            for serialized in waiting(queue, queue.qos_profile.depth):
                self._taken += 1
                try:
                    queue.callback(deserialize_message(serialized, queue.msg_type))
                except Exception as error:  # it must not cost the messages that are waiting
                    self._log.failure(error)

    def _on_pings(self, *first: bytes) -> None:
        """Work off a backlog here, since the executor's round costs about as much as a ping."""
        for serialized in chain(first, waiting(self._pings, _BATCH)):
            self.take_sensors()
            self._taken += 1
            self._on_ping(serialized)

    def _on_sync(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._on_pings()
        self.take_sensors()
        response.success, response.message = True, str(self._taken)
        return response
