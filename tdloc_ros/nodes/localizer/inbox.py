"""The localizer's subscriptions, and the order in which their messages are taken."""

import math
import time
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from std_srvs.srv import Trigger

from tdloc_ros.files.bag.decode import header_stamp
from tdloc_ros.model.screening import Problem
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.topics import INPUT, steady_timer, waiting

_BATCH = 8  # waiting pings, before timers and services get their turn
_PERIOD = 0.1  # s; with no pings, the other queues are emptied this often
_AHEAD_NS = 200_000_000  # how far readings may lead a waiting ping; well within the default max_lag
_LONG_BACKLOG = 1.0  # s; a burst, or one busy moment, is worked off sooner


class _Unwatched(ReentrantCallbackGroup):
    """Subscriptions that the executor leaves alone. Waking it costs several times as much as an IMU's message."""

    def can_execute(self, entity: Any) -> bool:
        return False


class _Queue:
    """A subscription whose next message can be left waiting."""

    def __init__(self, subscription: Subscription, stamped: bool) -> None:
        self.subscription, self._stamped = subscription, stamped
        self._held: list[bytes] = []

    def take(self, until_ns: float) -> Iterator[bytes]:
        held, self._held = self._held, []
        for serialized in chain(held, waiting(self.subscription, self.subscription.qos_profile.depth)):
            if self._stamped and header_stamp(serialized) > until_ns:
                self._held.append(serialized)
                return
            yield serialized


class Inbox:
    """Only a ping wakes the node. All else waits in its queue, and is taken before that ping or a prediction.

    In a backlog, readings are taken in step with the pings, which would otherwise seem to come far out of order.
    The service `~/sync` answers once all that has arrived is dealt with, and gives the number of messages so far.
    """

    def __init__(self, node: Node, log: ThrottledLog, on_ping: Callable[[bytes], None]) -> None:
        self._node, self._log, self._on_ping = node, log, on_ping
        self._unwatched = _Unwatched()
        self._queues: list[_Queue] = []
        self._taken = 0
        self._last_ping_ns = 0
        self._behind_since: float | None = None

    def add(
        self, kind: Any, topic: str, handle: Callable[[Any], None], qos: QoSProfile = INPUT, stamped: bool = False
    ) -> None:
        """Queues are emptied in the order in which they were added. `stamped` ones keep in step with the pings."""
        queue = self._node.create_subscription(kind, topic, handle, qos, callback_group=self._unwatched, raw=True)
        self._queues.append(_Queue(queue, stamped))

    def open(self) -> None:
        """Call it last: DDS announces endpoints in order, so whoever sees `time_delays` has seen all the rest."""
        self._node.create_service(Trigger, "~/sync", self._on_sync)
        self._pings = self._node.create_subscription(TimeDelayArray, "time_delays", self._take_pings, INPUT, raw=True)
        steady_timer(self._node, _PERIOD, self.catch_up)

    def catch_up(self) -> None:
        """Handle every waiting message, or the next batch of a backlog."""
        self._take_pings()
        if self._behind_since is None:
            self._take_sensors()

    def _take_sensors(self, until_ns: float = math.inf) -> None:
        for queue in self._queues:
            for serialized in queue.take(until_ns):
                self._taken += 1
                try:
                    queue.subscription.callback(deserialize_message(serialized, queue.subscription.msg_type))
                except Exception as error:  # it must not cost the messages that are waiting
                    self._log.failure(error)

    def _take_pings(self, *first: bytes) -> None:
        """Work off a backlog here, since the executor's round costs about as much as a ping."""
        count = -len(first)
        for serialized in chain(first, waiting(self._pings, _BATCH)):
            before_ns, self._last_ping_ns = self._last_ping_ns, header_stamp(serialized)
            went_back = self._last_ping_ns < before_ns  # as in a looping bag, whose old round must be taken first
            self._take_sensors(math.inf if went_back else self._last_ping_ns + _AHEAD_NS)
            self._taken += 1
            count += 1
            self._on_ping(serialized)
        self._watch_backlog(count == _BATCH)

    def _watch_backlog(self, behind: bool) -> None:
        if not behind:
            self._behind_since = None
        elif self._behind_since is None:
            self._behind_since = time.monotonic()
        elif time.monotonic() - self._behind_since > _LONG_BACKLOG:
            self._log.warn(Problem("behind", "the node is falling behind the pings; it needs more processor time"))

    def _on_sync(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.catch_up()
        response.success, response.message = True, str(self._taken)
        return response
