"""The `player` node: a bag's inputs, at a pace that the localizer can follow.

`ros2 bag play` cannot tell whether anyone listens or keeps up, and plays in the order of arrival. This one waits for
the localizer's answer to `sync` before it starts and after each ping, so the track is always that of `tdloc locate`.
"""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from pathlib import Path

from rclpy.client import Client
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from tdloc_ros.files.streams import IMU, ODOMETRY, PINGS, SENSORS
from tdloc_ros.messages.cdr import DamagedError, Reader
from tdloc_ros.messages.odometry import Odometry, read_odometry
from tdloc_ros.messages.transforms import add_links, write_links
from tdloc_ros.model.declare import Declared
from tdloc_ros.model.frames import StaticFrames
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.log import LogRelay, ThrottledLog
from tdloc_ros.nodes.messages import set_stamp, topic_of
from tdloc_ros.nodes.parameters import Parameters
from tdloc_ros.nodes.player.playlist import Playlist, Stored, in_launch_terms
from tdloc_ros.nodes.settings import PlayerSettings
from tdloc_ros.nodes.tf import Broadcaster, checked
from tdloc_ros.nodes.topics import NEWEST, RELIABLE, STATIC, advertise, is_remapped, steady_timer

_TICK = 0.02  # s between two messages on /clock
_WINDOW = RELIABLE.depth // 4  # messages sent before the localizer is asked; its queues cannot overflow
_LEAD_IN = 3.5  # s for other listeners to be discovered; Fast DDS may need their next announcement, one every 3 s
_PATIENCE = 60.0  # s to wait for the localizer, a recorder or rviz
_RETRY = 2.0  # s; a request or its answer can be lost during discovery
_LONGEST_GAP = 10.0  # s of waiting for the next message, beyond which the gap is skipped
_LATE = 1.0  # s behind the schedule, before the user is told

Steps = Iterator[None]  # each `yield` waits for the next tick, or for the localizer's answer


class PlayerNode(Node):
    """Raises `InputError` for a bag that cannot be played, and `SystemExit` from a callback when it is done."""

    def __init__(self) -> None:
        super().__init__("player", automatically_declare_parameters_from_overrides=True, start_parameter_services=False)
        self.log = ThrottledLog(self)
        LogRelay(self, in_launch_terms)
        self._settings = Parameters(self, Declared(), PlayerSettings()).own
        self._playlist = Playlist(Path(self._settings.bag).expanduser(), self._topics_in_bag())

        self._inputs = {kind: advertise(self, *topic_of(kind)) for kind in self._playlist.kinds}
        self._tf, self._static = Broadcaster(self), advertise(self, TFMessage, "/tf_static", STATIC)
        self._frames = StaticFrames()
        self._clock_output, self._time = advertise(self, Clock, "/clock", NEWEST), Clock()
        self._reset = self.create_client(Trigger, "localizer/reset")
        self._localizer = self.create_client(Trigger, "localizer/sync")  # last, so its answer shows the rest is seen
        self._taken = self._lost = 0  # messages
        self._unconfirmed: list[Stored] = []
        self._steps = self._run()
        steady_timer(self, _TICK, self._step)

    def _topics_in_bag(self) -> dict[type, str]:
        """Those of the pings, and of each sensor that a parameter names or that is remapped."""
        named = [*PINGS, *(stream for stream in SENSORS if is_remapped(self, stream.topic))]
        topics = {stream.kind: self.resolve_topic_name(stream.topic) for stream in named}
        given = {ODOMETRY.kind: self._settings.wheel_topic, IMU.kind: self._settings.imu_topic}
        return topics | {kind: topic for kind, topic in given.items() if topic}

    def _step(self, *_: object) -> None:
        try:
            next(self._steps)
        except StopIteration:  # also after an exception, which has been logged
            raise SystemExit("player: stopped before the end of the bag") from None

    def _run(self) -> Steps:
        yield from self._connect()
        yield from self._play()
        while self._settings.loop:
            yield from self._call(self._reset)  # or it would take a few pings to see that time has jumped back
            yield from self._play()
        raise SystemExit(1 if self._lost else 0)

    def _connect(self) -> Steps:
        """The clock stands at the bag's start meanwhile, since a recorder on /clock waits for it."""

        def hold(seconds: float, until: Callable[[], bool] = lambda: False) -> Steps:
            end = time.monotonic() + seconds
            while time.monotonic() < end and not until():
                self._set_clock(self._playlist.start_ns)
                yield

        yield from hold(_PATIENCE, self._localizer.service_is_ready)
        yield from self._sync()
        yield from hold(_PATIENCE, lambda: self.count_subscribers("odometry") >= self._settings.audience)
        if links := self._playlist.static_links:
            self._static.publish(write_links(links))  # as one message, which a late listener gets whole
            add_links(self._frames, links)
        yield from hold(_LEAD_IN)
        yield from hold(_PATIENCE, lambda: self._static.wait_for_all_acked(Duration()))
        yield from self._sync()

    def _play(self) -> Steps:
        rate, pings, played_ns = self._settings.rate, 0, 0
        self.get_logger().info(f"playing {self._settings.bag} at rate {rate:g}")
        started = due = time.monotonic()
        last_ns = self._playlist.start_ns
        for message in self._playlist:
            gap_ns, last_ns = message.stamp_ns - last_ns, message.stamp_ns
            if gap_ns > _LONGEST_GAP * rate * NANOSECONDS:
                self.log.remind(Problem("gap", f"skipping a gap of {gap_ns / NANOSECONDS:.4g} s in the bag"))
            elif gap_ns > 0:
                due, played_ns = due + gap_ns / rate / NANOSECONDS, played_ns + gap_ns
            while (early := due - time.monotonic()) > 0:
                self._set_clock(last_ns - round(early * rate * NANOSECONDS))
                yield
            if early < -_LATE:
                self.log.remind(Problem("late", f"this machine cannot keep up with rate {rate:g}, so it plays slower"))

            self._send(message)
            is_ping = issubclass(message.kind, AnyPing)
            pings += is_ping
            if is_ping or len(self._unconfirmed) >= _WINDOW:
                yield from self._sync()
        yield from self._sync()
        achieved = played_ns / NANOSECONDS / (time.monotonic() - started)
        outcome = f"the localizer missed {self._lost} messages" if self._lost else "the localizer took every message"
        self.get_logger().info(f"played {pings} pings at rate {achieved:.3g}; {outcome}")

    def _send(self, message: Stored) -> None:
        if issubclass(message.kind, AnyPing) or not self._unconfirmed:
            self._set_clock(message.stamp_ns)
        if message.kind is ODOMETRY.kind:
            with suppress(DamagedError):  # the localizer says so
                self._broadcast(read_odometry(Reader(message.data)))
        self._inputs[message.kind].publish(message.data)
        self._unconfirmed.append(message)

    def _broadcast(self, wheels: Odometry) -> None:
        """odom→base_link, as a base's driver sends it. It ends at the root of the static links, to break none."""
        pose = checked(wheels.pose)
        root, in_root = self._frames.in_ancestors(wheels.child_frame).popitem()
        if pose and root and wheels.frame not in ("", root):
            self._tf.send(wheels.frame, root, wheels.stamp_ns, pose @ in_root.inverse())

    def _sync(self) -> Steps:
        """Wait until the localizer has dealt with all that was sent. It ignores repeats, so a loss can be made good."""
        sent, self._unconfirmed = self._unconfirmed, []
        if (yield from self._ask()) >= len(sent):
            return
        self.log.warn(Problem("lost", "a message did not reach the localizer, and is sent again"))
        for message in sent:
            self._inputs[message.kind].publish(message.data)
        self._lost += max(len(sent) - (yield from self._ask()), 0)

    def _ask(self) -> Generator[None, None, int]:
        """The number of messages that the localizer has taken since it was last asked."""
        answer = yield from self._call(self._localizer)
        before, self._taken = self._taken, int(answer)
        return self._taken - before

    def _call(self, service: Client) -> Generator[None, None, str]:
        answer = None
        while not (answer and answer.done()):
            if not service.service_is_ready():
                raise SystemExit(f"player: no localizer answers on {service.srv_name}")
            answer, again = service.call_async(Trigger.Request()), time.monotonic() + _RETRY
            answer.add_done_callback(self._step)
            while not answer.done() and time.monotonic() < again:
                yield
        return answer.result().message

    def _set_clock(self, time_ns: int) -> None:
        set_stamp(self._time.clock, max(time_ns, 0))
        self._clock_output.publish(self._time)
