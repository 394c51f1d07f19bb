"""The `localizer` node: pings in, odometry out."""

import time
from collections.abc import Sequence
from functools import partial
from itertools import chain

from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.timer import Timer
from std_srvs.srv import Trigger

from tdloc_ros.files.bag.decode import decode
from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.screening import oversized
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import EchoOutcome, TrackState
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes._diagnostics import Diagnostics
from tdloc_ros.nodes._log import ThrottledLog
from tdloc_ros.nodes._map_link import MapLink
from tdloc_ros.nodes._markers import MarkerOutput, Scene
from tdloc_ros.nodes._messages import count_echoes, nanoseconds
from tdloc_ros.nodes._odometry import OdometryOutput
from tdloc_ros.nodes._parameters import Parameters, find_beacons_file
from tdloc_ros.nodes._path import PathOutput
from tdloc_ros.nodes._rewind import Rewind
from tdloc_ros.nodes._topics import INPUT, waiting
from tdloc_ros.nodes.settings import NodeSettings
from tdloc_ros.track.localizer import Localizer

_BATCH = 8  # waiting pings, before timers and services get their turn


class LocalizerNode(Node):
    """Feeds one `Localizer`, as `tdloc locate` does. Raises `InputError` for a bad parameter or beacon table."""

    def __init__(self) -> None:
        super().__init__("localizer", automatically_declare_parameters_from_overrides=True)
        self.log = ThrottledLog(self)
        self._settings = Parameters(self, Settings(), NodeSettings())
        own = self._settings.own
        if not own.beacons_file:
            raise SettingError("beacons_file is not set; give it with --ros-args -p beacons_file:=FILE")
        beacons = read_beacons(find_beacons_file(own.beacons_file))
        self._localizer = Localizer(beacons, self._settings.core)
        self._echoes: Sequence[EchoOutcome] = ()
        self._clock_lead_ns = 0  # the clock less the stamp, when the last ping came
        self._published: Estimate | None = None
        self._predicting = False

        self._odometry = OdometryOutput(self, "odometry", own.map_frame, own.base_frame)
        self._fixes = OdometryOutput(self, "odometry/fix", own.map_frame, own.base_frame)
        self._map_link = MapLink(self, self.log, self.resolve_topic_name("wheel_odom"))
        self._path = PathOutput(self, "path", own.map_frame, own.path_length, beacons)
        self._markers = MarkerOutput(self, own.map_frame, beacons, self._scene)
        self._diagnostics = Diagnostics(self, self.log, self._localizer, self.resolve_topic_name("time_delays"))

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # silence must be reported even if /clock stops
        self.create_timer(1.0, lambda: self._diagnostics.publish(self._state()), clock=steady)
        self._output_timer: Timer | None = None
        self._set_output_rate(own.output_rate)
        self._settings.on_change(self._reconfigure)

        self._rewind = Rewind(self.get_clock(), partial(self._start_over, "the clock jumped back"))
        self.create_service(Trigger, "~/reset", self._on_reset)
        self._wheels = self.create_subscription(Odometry, "wheel_odom", self._on_wheel_odometry, INPUT)
        self._pings = self.create_subscription(TimeDelayArray, "time_delays", self._on_pings, INPUT, raw=True)
        self.get_logger().info(f"ready, with {len(beacons)} beacons")

    def _on_pings(self, first: bytes) -> None:
        """Work off a backlog here, since the executor's round costs about as much as a ping."""
        for serialized in chain([first], waiting(self._pings, _BATCH)):
            # Topics are served in turn, which would let a ping overtake the odometry that came before it.
            for message in waiting(self._wheels, INPUT.depth):
                self._on_wheel_odometry(message)
            self._on_ping(serialized)

    def _on_ping(self, serialized: bytes) -> None:
        if refusal := oversized(count_echoes(serialized)):
            self.log.warn(refusal)
            return
        ping = decode(Ping, deserialize_message(serialized, TimeDelayArray))
        self._rewind.take(ping.stamp_ns, partial(self._locate, ping))

    def _locate(self, ping: Ping) -> None:
        """The hot path: `odometry` goes out before anything else is done."""
        started = time.perf_counter()
        try:
            update = self._localizer.add_ping(ping)
        except Exception:  # it may have been left half updated
            self._localizer.reset()
            raise
        solve_time = time.perf_counter() - started
        if update.estimate and not self._predicting:
            self._publish(update.estimate)
        if self._fixes.wanted and update.fix and update.fix.estimate:
            self._fixes.publish(update.fix.estimate)

        now_ns = self._now()
        self._echoes, self._clock_lead_ns = update.echoes, now_ns - update.stamp_ns
        for problem in update.problems:
            self.log.warn(problem)
            if problem.cause == "time jump":  # the tracker has started over by itself
                self._path.clear()
                self._diagnostics.clear()
        self._diagnostics.add(update, now_ns, solve_time)

    def _on_wheel_odometry(self, message: Odometry) -> None:
        self._rewind.take(nanoseconds(message.header.stamp), partial(self._follow_wheels, message))

    def _follow_wheels(self, message: Odometry) -> None:
        self._map_link.add_odometry(message, self._settings.own)
        for problem in self._localizer.add_odometry(decode(WheelOdometry, message)):
            self.log.warn(problem)

    def _predict(self) -> None:
        """While predictions flow, pings only correct them: their own, older stamps would take `odometry` back."""
        estimate = self._localizer.predict(self._now())
        self._predicting = estimate is not None
        if estimate:
            self._publish(estimate)

    def _publish(self, estimate: Estimate) -> None:
        self._odometry.publish(estimate)
        self._map_link.broadcast(estimate, self._settings.own)
        self._path.add(estimate)
        self._published = estimate

    def _scene(self) -> Scene:
        known = self._state() in (TrackState.TRACKING, TrackState.COASTING)
        return self._published if known else None, self._echoes

    def _state(self) -> TrackState:
        """By the time since the last ping came, which holds even if the stamps are on another clock."""
        return self._localizer.state_at(self._now() - self._clock_lead_ns)

    def _now(self) -> int:
        return self.get_clock().now().nanoseconds

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._start_over("asked to reset")
        response.success, response.message = True, "acquiring"
        return response

    def _start_over(self, reason: str) -> None:
        self.get_logger().info(f"starting over: {reason}")
        self._localizer.reset()
        for history in (self._map_link, self._path, self._diagnostics):
            history.clear()
        self._echoes, self._published, self._predicting = (), None, False

    def _reconfigure(self, settings: Settings, own: NodeSettings) -> None:
        if settings != self._localizer.settings:
            self._localizer.configure(settings)
        if own.output_rate != self._settings.own.output_rate:
            self._set_output_rate(own.output_rate)

    def _set_output_rate(self, rate: float) -> None:
        if self._output_timer:
            self.destroy_timer(self._output_timer)
        self._output_timer = self.create_timer(1 / max(rate, 1e-3), self._predict) if rate else None
        self._predicting = False
