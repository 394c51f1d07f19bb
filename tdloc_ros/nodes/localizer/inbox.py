"""The localizer's subscriptions, and the order in which their messages are taken."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription
from std_srvs.srv import Trigger

from tdloc_ros.messages.cdr import DamagedError, header_stamp
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.topics import INPUT, subscribe, take

_BATCH = 16  # waiting pings, before timers and services get their turn
_AHEAD_NS = 200_000_000  # how far readings may lead a waiting ping; well within the default max_lag
_LONG_BACKLOG = 1.0  # s; a burst, or one busy moment, is worked off sooner


class Letter(NamedTuple):
    """A message that is not decoded yet."""

    data: bytes
    info: Mapping[str, Any]  # what DDS says of it


class _Unwatched(ReentrantCallbackGroup):
    """Subscriptions whose messages the inbox takes itself."""

    def can_execute(self, entity: Any) -> bool:
        return False


class _Queue:
    """The messages of one input, of which the next can be looked at and left waiting."""

    def __init__(self, handle: Callable[[Letter], None]) -> None:
        self.handle = handle
        self.is_counted = True  # by `sync`
        self.subscriptions: list[Subscription] = []  # the best first
        self.letters: deque[Letter] = deque()

    def peek(self) -> Letter | None:
        if not self.letters:
            self._fetch()
        return self.letters[0] if self.letters else None

    def _fetch(self) -> None:
        """Of several topics, one that has been heard rules out those after it."""
        for rank, subscription in enumerate(self.subscriptions):
            if taken := take(subscription):
                self.letters.append(Letter(*taken))
                del self.subscriptions[rank + 1 :]
                return


class _TwinQueue(_Queue):
    """One topic under several QoS profiles, so that a message may come by each."""

    def __init__(self, handle: Callable[[Letter], None]) -> None:
        super().__init__(handle)
        self._seen: deque[tuple[bytes, int]] = deque(maxlen=INPUT.depth)

    def _fetch(self) -> None:
        for subscription in self.subscriptions:
            while taken := take(subscription):
                letter = Letter(*taken)
                identity = letter.data, letter.info["source_timestamp"]
                if identity not in self._seen:
                    self._seen.append(identity)
                    self.letters.append(letter)


class Inbox:
    """Only a ping wakes the node. All else waits in its queue, and is taken before that ping, or by `catch_up`.

    In a backlog, readings are taken in step with the pings, which would otherwise seem to come far out of order.
    The service `~/sync` answers once all that has arrived is dealt with, and gives the number of messages so far.
    """

    def __init__(self, node: Node, log: ThrottledLog) -> None:
        self._node, self._log = node, log
        self.unwatched = _Unwatched()
        self.ping_subscriptions: list[Subscription] = []
        self._prompt: list[_Queue] = []  # these are always emptied
        self._readings: list[_Queue] = []
        self._pings: list[_Queue] = []
        self._taken = 0
        self._last_ping_ns = 0
        self._behind_since: float | None = None
        node.create_service(Trigger, "~/sync", self._on_sync)

    def add(
        self, kind: Any, topic: str, handle: Callable[[bytes], None], *profiles: QoSProfile, counted: bool = True
    ) -> None:
        """A topic whose messages apply when they come. A message that several of the profiles bring counts once."""
        queue = (_TwinQueue if len(profiles) > 1 else _Queue)(lambda letter: handle(letter.data))
        queue.subscriptions = [self._subscribe(kind, topic, qos) for qos in profiles]
        queue.is_counted = counted
        self._prompt.append(queue)

    def add_sensor(self, kind: Any, topics: Sequence[str], handle: Callable[[bytes], None]) -> None:
        """A sensor's readings, from the first of its topics that has any."""
        queue = _Queue(lambda letter: handle(letter.data))
        queue.subscriptions = [self._subscribe(kind, topic, INPUT) for topic in topics]
        self._readings.append(queue)

    def add_pings(self, kind: Any, topic: str, handle: Callable[[Letter], None]) -> None:
        queue = _Queue(handle)
        queue.subscriptions = [self._subscribe(kind, topic, INPUT)]
        self.ping_subscriptions += queue.subscriptions
        self._pings.append(queue)

    @property
    def is_behind(self) -> bool:
        """Whether `catch_up` has left pings waiting."""
        return self._behind_since is not None

    def catch_up(self) -> None:
        """Handle every waiting message, or the next batch of a backlog."""
        queue = self._next_pings()
        if queue is None:
            self._take_others(math.inf)
        for _ in range(_BATCH):
            if queue is None:
                self._behind_since = None
                return
            letter, following = queue.letters.popleft(), self._next_pings()
            before_ns, self._last_ping_ns = self._last_ping_ns, header_stamp(letter.data)
            went_back = self._last_ping_ns < before_ns  # as in a looping bag, whose old round must be taken first
            self._take_others(self._last_ping_ns + _AHEAD_NS if following and not went_back else math.inf)
            self._deliver(queue, letter)
            queue = following
        self._behind_since = self._behind_since or time.monotonic()
        if time.monotonic() - self._behind_since > _LONG_BACKLOG:
            self._log.warn(Problem("behind", "the node is falling behind the pings; it needs more processor time"))

    def _next_pings(self) -> _Queue | None:
        """The queue that has the oldest ping."""
        waiting = [queue for queue in self._pings if queue.peek()]
        return min(waiting, key=lambda queue: header_stamp(queue.letters[0].data), default=None)

    def _take_others(self, until_ns: float) -> None:
        for queue in self._prompt:
            self._take(queue, math.inf)
        for queue in self._readings:
            self._take(queue, until_ns)

    def _take(self, queue: _Queue, until_ns: float) -> None:
        for _ in range(INPUT.depth):  # a flood on one topic must not keep the others waiting
            letter = queue.peek()
            if letter is None or (until_ns < math.inf and header_stamp(letter.data) > until_ns):
                return
            self._deliver(queue, queue.letters.popleft())

    def _deliver(self, queue: _Queue, letter: Letter) -> None:
        if queue.is_counted:
            self._taken += 1
        try:
            queue.handle(letter)
        except DamagedError as error:
            topic = queue.subscriptions[0].topic_name
            self._log.warn(Problem("damaged message", f"dropped a message on {topic}: {error}"))
        except Exception as error:  # it must not cost the messages that are waiting
            self._log.failure(error)

    def _subscribe(self, kind: Any, topic: str, qos: QoSProfile) -> Subscription:
        return subscribe(self._node, kind, topic, lambda _: None, qos, callback_group=self.unwatched, raw=True)

    def _on_sync(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.catch_up()
        response.success, response.message = True, str(self._taken)
        return response
