"""From the model's inputs to the localizer node's topics."""

import time
from collections.abc import Iterable, Sequence

from nav_msgs.msg import Odometry
from rclpy.node import Node

from tdloc_ros.diagnose.diagnosis import RELAYED
from tdloc_ros.files.bag.decode import decode
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Imu, Mount, Ping, PoseHint, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import EchoOutcome, TrackState
from tdloc_ros.nodes.localizer.diagnostics import Diagnostics
from tdloc_ros.nodes.localizer.map_link import MapLink
from tdloc_ros.nodes.localizer.markers import MarkerOutput, Scene
from tdloc_ros.nodes.localizer.mounts import Mounts
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.odometry import OdometryOutput
from tdloc_ros.nodes.parameters import Parameters
from tdloc_ros.nodes.path import PathOutput
from tdloc_ros.nodes.settings import NodeSettings
from tdloc_ros.nodes.topics import steady_timer
from tdloc_ros.track.localizer import Localizer

_LEFT_TO_FINDINGS = {*RELAYED, "unknown beacon"}  # these problems are counted, and told only as findings


class Pipeline:
    """Feeds one `Localizer`, as `tdloc locate` does, and publishes what it says."""

    def __init__(
        self,
        node: Node,
        log: ThrottledLog,
        settings: Parameters[Settings, NodeSettings],
        mounts: Mounts,
        beacons: Beacons,
    ) -> None:
        self._node, self._log, self._settings, self._mounts = node, log, settings, mounts
        self.localizer = Localizer(beacons, settings.core)
        self.predicting = False  # predictions are flowing
        self._echoes: Sequence[EchoOutcome] = ()
        self._clock_lead_ns = 0  # the clock less the stamp, when the last ping came
        self._published: Estimate | None = None

        own = settings.own
        self._odometry = OdometryOutput(node, "odometry", own.map_frame, own.base_frame)
        self._fixes = OdometryOutput(node, "odometry/fix", own.map_frame, own.base_frame)
        self._map_link = MapLink(node, log, settings.core)
        self._path = PathOutput(node, "path", own.map_frame, own.path_length, beacons)
        self._markers = MarkerOutput(node, own.map_frame, beacons, self._scene)
        self._diagnostics = Diagnostics(node, log, self.localizer)
        steady_timer(node, 1.0, lambda: self._diagnostics.publish(self._state()))
        self.add(*mounts.found.values())

    def add_ping(self, ping: Ping) -> None:
        """The hot path: `odometry` goes out before anything else is done."""
        started = time.perf_counter()
        try:
            update = self.localizer.add_ping(ping)
        except Exception:  # it may have been left half updated
            self.start_over("a ping raised an error")
            raise
        solve_time = time.perf_counter() - started
        if update.estimate and not self.predicting:
            self._publish(update.estimate)
        if self._fixes.wanted and update.fix and update.fix.estimate:
            self._fixes.publish(update.fix.estimate)

        now_ns = self._now()
        self._echoes, self._clock_lead_ns = update.echoes, now_ns - update.stamp_ns
        self._warn(update.problems)
        if any(problem.cause == "time jump" for problem in update.problems):  # the tracker has started over by itself
            self._path.clear()
            self._diagnostics.clear()
        self._diagnostics.add(update, now_ns, solve_time)

    def add_wheels(self, message: Odometry) -> None:
        """The localizer takes the twist, and TF the pose."""
        self._map_link.add_odometry(message, self._settings.own)
        self._warn(self.localizer.add(decode(WheelOdometry, message)))

    def add(self, *items: Imu | Mount | PoseHint) -> None:
        for item in items:
            self._warn(self.localizer.add(item))

    def predict(self) -> None:
        """While predictions flow, pings only correct them: their own, older stamps would take `odometry` back."""
        estimate = self.localizer.predict(self._now())
        self.predicting = estimate is not None
        if estimate:
            self._publish(estimate)

    def start_over(self, reason: str) -> None:
        self._node.get_logger().info(f"starting over: {reason}")
        self.localizer.reset()
        for history in (self._map_link, self._path, self._diagnostics):
            history.clear()
        self._echoes, self._published, self.predicting = (), None, False

    def use(self, beacons: Beacons) -> None:
        """Start over on another table."""
        self.localizer = Localizer(beacons, self._settings.core)
        self.add(*self._mounts.found.values())
        self._diagnostics.follow(self.localizer)
        self._markers.show(beacons)
        self._path.fit(beacons)
        self.start_over(f"the table now has {len(beacons)} beacons")

    def _publish(self, estimate: Estimate) -> None:
        self._odometry.publish(estimate)
        self._map_link.broadcast(estimate, self._settings.own)
        self._path.add(estimate)
        self._published = estimate

    def _warn(self, problems: Iterable[Problem]) -> None:
        for problem in problems:
            if problem.cause in _LEFT_TO_FINDINGS:
                self._log.totals[problem.cause] += 1
            else:
                self._log.warn(problem)

    def _scene(self) -> Scene:
        known = self._state() in (TrackState.TRACKING, TrackState.COASTING)
        return Scene(self._published if known else None, self._echoes, self._mounts.transducers())

    def _state(self) -> TrackState:
        """By the time since the last ping came, which holds even if the stamps are on another clock."""
        return self.localizer.state_at(self._now() - self._clock_lead_ns)

    def _now(self) -> int:
        return self._node.get_clock().now().nanoseconds
