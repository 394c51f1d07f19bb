"""One vehicle in the node: from its messages to a `Localizer`, and from that to its topics."""

import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix

from tdloc_ros.diagnose import RELAYED
from tdloc_ros.files.streams import DELAYS, ODOMETRY, Stream, encode
from tdloc_ros.messages.cdr import Reader
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Mount, PoseHint, SensorInput
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.nodes.localizer.diagnostics import Diagnostics
from tdloc_ros.nodes.localizer.globe import make_fix, make_no_fix
from tdloc_ros.nodes.localizer.heading import knows_heading
from tdloc_ros.nodes.localizer.map_link import MapLink
from tdloc_ros.nodes.localizer.markers import Scene
from tdloc_ros.nodes.localizer.mounts import Mounts
from tdloc_ros.nodes.localizer.recent import Recent
from tdloc_ros.nodes.localizer.start_pose import hint_at
from tdloc_ros.nodes.localizer.strangers import Strangers
from tdloc_ros.nodes.localizer.table import share_a_frame
from tdloc_ros.nodes.localizer.tf_tree import TfTree
from tdloc_ros.nodes.localizer.timing import Timing, on_node_clock
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import context_of
from tdloc_ros.nodes.names import tag_topic
from tdloc_ros.nodes.parameters import Parameters
from tdloc_ros.nodes.path import PathOutput
from tdloc_ros.nodes.settings import NodeSettings
from tdloc_ros.nodes.status import Status
from tdloc_ros.nodes.topics import advertise
from tdloc_ros.track.localizer import Localizer

_LEFT_TO_FINDINGS = {*RELAYED, "unknown beacon"}  # these problems are counted, and told only as findings
_LOCATED = TrackState.TRACKING, TrackState.COASTING
_MISSED_PINGS = 5  # in a row, that `max_coast` allows for however slowly they come
_STALLED = 0.5  # s beyond its period, after which the timer of predictions is taken to have stopped


class Shared(NamedTuple):
    """What the vehicles of one node have in common."""

    node: Node
    settings: Parameters[Settings, NodeSettings]
    tree: TfTree


class Vehicle:
    """Feeds one `Localizer`, as `tdloc locate` does. In a fleet, its `tag` is its frame and names its topic."""

    def __init__(self, shared: Shared, log: ThrottledLog, beacons: Beacons, tag: str = "") -> None:
        node, self._settings, tree = shared
        own = self._settings.own
        self._node, self._log = node, log
        self._frames = context_of(own)._replace(base_frame=tag or own.base_frame)
        self.localizer = Localizer(beacons, self._settings.core)
        self.timing = Timing(node, node.resolve_topic_name(DELAYS.topic))
        self._mounts = Mounts(tree.static, self._frames.base_frame)
        self._strangers = Strangers(node, tree.static, self._frames.base_frame)
        self._diagnostics = Diagnostics(log, self.localizer, self.timing, tag)

        self.odometry = advertise(node, Odometry, tag_topic(tag) if tag else "odometry")
        self._on_globe = advertise(node, NavSatFix, tag_topic(tag, "navsat_fix") if tag else "navsat_fix")
        self._fixes = None if tag else advertise(node, Odometry, "odometry/fix")
        self.path = None if tag else PathOutput(node, "path", own.map_frame, own.path_length, beacons)
        self._map_link = MapLink(node, log, tree, self._frames, self._settings.core)

        self._hint: PoseHint | None = None  # until there is a track that it could apply to
        self._recent = Recent()
        self._published: Estimate | None = None
        self._predicted: float | None = None  # when the last prediction went out, on the steady clock

    def add_ping(self, stream: Stream, data: bytes, topic: str, number: int | None) -> None:
        """The hot path: `odometry` goes out before anything else is done. `number` is the message's, from DDS."""
        ping: AnyPing = stream.decode(Reader(data), self._frames)
        if stranger := self._strangers.find(ping, topic, number):
            self._log.warn(stranger)
            return
        self._mount(self._mounts.notice(ping.transducer))
        started = time.perf_counter()
        try:
            update = self.localizer.add_ping(ping)
        except Exception:  # it may have been left half updated
            self.start_over("a ping raised an error")
            raise
        solve_time = time.perf_counter() - started
        if any(problem.cause == "time jump" for problem in update.problems):  # the localizer has started over
            self._forget()
        self._recent.add_ping(ping, update)
        if update.estimate:
            self._answer(update.estimate)
            self._hint = None

        self._publish_fix(ping, update)
        self._warn(update.problems)
        self.timing.add_ping(update.stamp_ns, topic)
        self._diagnostics.add(update, solve_time)
        self.localizer.review()

    def add_reading(self, stream: Stream, data: bytes) -> None:
        reading: SensorInput = stream.decode(Reader(data), self._frames)
        self._mount(self._mounts.notice(reading.frame))
        self._recent.add_reading(reading)
        self._warn(self.localizer.add(reading))
        if stream is ODOMETRY and self._settings.own.publish_tf:
            self._map_link.add_wheels(data)

    def add_hint(self, hint: PoseHint) -> None:
        self._hint = hint
        self._warn(self.localizer.add(hint))

    def look_up_mounts(self) -> None:
        self._mount(self._mounts.look_up())

    def predict(self) -> Estimate | None:
        """The estimate for this moment of the node's clock."""
        lead_ns = self.timing.lead_ns
        stamp_ns = self.timing.now_ns() + lead_ns
        prediction = None if self._has_coasted_too_long(stamp_ns) else self.localizer.predict(stamp_ns)
        return on_node_clock(prediction, lead_ns) if prediction else None

    def publish_prediction(self) -> None:
        """While predictions flow, pings only correct them: their own, older stamps would take `odometry` back."""
        self._predicted = None
        if prediction := self.predict():
            self._predicted = time.monotonic()
            self._publish(prediction, lead_ns=self.timing.lead_ns)

    def start_over(self, reason: str) -> None:
        self._log.info(f"starting over: {reason}")
        self.localizer.reset()
        self._strangers.clear()
        self._forget()

    def use(self, beacons: Beacons) -> None:
        """Go on with another table. The last pings find the track in it, and the heading carries over if it can."""
        is_same_site = share_a_frame(self.localizer.beacons, beacons)
        last = self._recent.answer
        pose = hint_at(last) if is_same_site and last and knows_heading(last) else None
        self.localizer = Localizer(beacons, self._settings.core)
        self._diagnostics.follow(self.localizer)
        if self.path:
            self.path.fit(beacons)
            if not is_same_site:
                self.path.clear()

        for mount in self._mounts.found.values():
            self.localizer.add(mount)
        if self._hint:
            self.localizer.add(self._hint)
        self._recent.feed(self.localizer, pose)

    def retire(self) -> None:
        """Take a fleet's tag off the air."""
        for publisher in (self.odometry, self._on_globe):
            self._node.destroy_publisher(publisher)

    @property
    def state(self) -> TrackState:
        """Now, going by the time since the last ping came."""
        stamp_ns = self.timing.due_stamp_ns()
        state = self.localizer.state_at(stamp_ns)
        return TrackState.LOST if state is TrackState.COASTING and self._has_coasted_too_long(stamp_ns) else state

    @property
    def estimate(self) -> Estimate | None:
        """The one last published, unless the track has been lost since."""
        return self._published if self.state in _LOCATED else None

    def scene(self) -> Scene:
        transducers = self._recent.transducers()
        mounts = [mount for frame, mount in self._mounts.found.items() if frame in transducers]
        return Scene(self.estimate, self._recent.echoes(), mounts)

    def report(self, others: Iterable[Problem]) -> Iterator[Status]:
        """Say how it is doing, about once a second. The statuses are worked out only if they are read."""
        state, concerns = self.state, [*self.timing.concerns(), *others]
        if self.localizer.beacons.origin and state not in _LOCATED:
            self._on_globe.publish(make_no_fix(self.timing.now_ns(), self._frames.base_frame))
        if self._map_link.concern and self._settings.own.publish_tf and state in _LOCATED:
            concerns.append(self._map_link.concern)
        return self._diagnostics.review(state, concerns)

    def _answer(self, estimate: Estimate) -> None:
        rate = self._settings.own.output_rate
        if rate and self._predicted and time.monotonic() - self._predicted < 1 / rate + _STALLED:
            return
        if not self._has_coasted_too_long(estimate.stamp_ns):
            self._publish(estimate)
        elif not rate:  # every ping gets its answer, whose covariance says how good it is
            self.odometry.publish(encode(estimate, self._frames))

    def _publish(self, estimate: Estimate, lead_ns: int = 0) -> None:
        own = self._settings.own
        self.odometry.publish(encode(estimate, self._frames))
        if own.publish_tf:
            self._map_link.broadcast(estimate, own.transform_tolerance, lead_ns)
        if (origin := self.localizer.beacons.origin) and self._on_globe.get_subscription_count():
            self._on_globe.publish(make_fix(estimate, origin, self._frames.base_frame))
        if self.path:
            self.path.add(estimate)
        self._published = estimate

    def _publish_fix(self, ping: AnyPing, update: Update) -> None:
        """A fix is the transducer's position, so its child frame is the transducer's."""
        if not (self._fixes and self._fixes.get_subscription_count() and update.fix and update.fix.estimate):
            return
        core, base = self._settings.core, self._frames.base_frame
        is_off_centre = any((core.offset_x, core.offset_y, core.offset_z))
        frame = ping.transducer or (f"{base}_transducer" if is_off_centre else base)
        self._fixes.publish(encode(update.fix.estimate, self._frames._replace(base_frame=frame)))

    def _forget(self) -> None:
        self._recent = Recent()
        self._published = self._predicted = None
        self._diagnostics.clear()
        if self.path:
            self.path.clear()

    def _has_coasted_too_long(self, stamp_ns: int) -> bool:
        if self._recent.confirmed_ns is None:
            return False
        coasted = (stamp_ns - self._recent.confirmed_ns) / NANOSECONDS
        return coasted > self._settings.own.max_coast and coasted > _MISSED_PINGS * self.timing.interval

    def _mount(self, mounts: list[Mount]) -> None:
        for mount in mounts:
            place = ", ".join(f"{value:.3f}" for value in mount.position)
            self._log.info(f"TF puts {mount.frame[:40]!r} at {place} m in {self._frames.base_frame}")
            self._warn(self.localizer.add(mount))

    def _warn(self, problems: Iterable[Problem]) -> None:
        for problem in problems:
            if problem.cause in _LEFT_TO_FINDINGS:
                self._log.totals[problem.cause] += 1
            else:
                self._log.warn(problem)
