"""The `localizer` node: pings in, odometry out."""

import itertools
from collections.abc import Iterable
from functools import partial

from rclpy.node import Node
from rclpy.timer import Timer
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.streams import HINTS, PINGS, SENSORS, Stream, decode
from tdloc_ros.messages.cdr import Reader
from tdloc_ros.messages.pings import read_start
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.inputs import PoseHint
from tdloc_ros.model.screening import Problem, oversized
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState
from tdloc_ros.nodes.localizer.autopilot.feed import AutopilotFeed
from tdloc_ros.nodes.localizer.executor import LeanExecutor
from tdloc_ros.nodes.localizer.fleet import Fleet
from tdloc_ros.nodes.localizer.inbox import Inbox, Letter
from tdloc_ros.nodes.localizer.markers import MarkerOutput
from tdloc_ros.nodes.localizer.start_pose import StartPose
from tdloc_ros.nodes.localizer.table import are_equal, follow_tables
from tdloc_ros.nodes.localizer.tf_tree import TfTree
from tdloc_ros.nodes.localizer.timing import ClockWatch
from tdloc_ros.nodes.localizer.vehicle import Shared, Vehicle
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import topic_of
from tdloc_ros.nodes.names import usual_topics
from tdloc_ros.nodes.parameters import Parameters, find_beacons_file
from tdloc_ros.nodes.settings import NodeSettings
from tdloc_ros.nodes.status import WARN, Status, StatusOutput
from tdloc_ros.nodes.topics import INPUT, RELIABLE, STATIC, is_remapped, steady_timer

# Each waking is dear, so one slow timer serves all that is periodic.
_TICK = 0.5  # s; the queues hold that much of a sensor at 2 kHz
_MARKER_PERIOD = 0.1  # s; their timer runs only while someone subscribes


class LocalizerNode(Node):
    """Passes each message to the vehicle that it is about. Raises `InputError` for a bad parameter or table."""

    def __init__(self) -> None:
        super().__init__("localizer", automatically_declare_parameters_from_overrides=True)
        self.log = ThrottledLog(self)
        self._settings = Parameters(self, Settings(), NodeSettings())
        own = self._settings.own
        self._shared = Shared(self, self._settings, TfTree(self, self.log, own))
        self._status = StatusOutput(self)
        self._clock_watch = ClockWatch(self)
        self._markers = MarkerOutput(self, own.map_frame)
        self._start_pose = StartPose(self.log, own)
        self._hint = self._start_pose.hint  # until there is a vehicle to give it to

        self._beacons: Beacons | None = None  # until there is a table, measurements are dropped
        self._fleet = Fleet(self._shared, self.log) if own.fleet else None
        self._vehicle: Vehicle | None = None  # the only one, unless there is a fleet
        if own.beacons_file:
            self._use(self._read_table(own))
        elif own.beacons_topic:
            follow_tables(self, self.log, own.beacons_topic, self._use, own.place())
        else:
            raise SettingError("beacons_file is not set; give it with --ros-args -p beacons_file:=FILE")

        self._reports_due = itertools.cycle([False, True])  # at every other tick
        self._marker_timer = steady_timer(self, _MARKER_PERIOD, self._draw)
        steady_timer(self, _TICK, self._tick)
        self._output_timer: Timer | None = None
        self._set_output_rate(own.output_rate)
        self._settings.on_change(self._reconfigure)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self._inbox = Inbox(self, self.log)
        self._autopilots = AutopilotFeed(self, self._settings.core, own, self._locate)
        self._listen()
        self._lean_executor = LeanExecutor(self, self._inbox)  # a node's own reference to its executor is weak
        if self._beacons:
            self.log.info(f"ready, with {len(self._beacons)} beacons")

    def destroy_node(self) -> None:
        self._save_pose()
        super().destroy_node()

    def _listen(self) -> None:
        """DDS announces endpoints in order, so whoever sees `time_delays`, the last, has seen all the rest."""
        self._inbox.add(TFMessage, "/tf_static", self._on_static_transforms, STATIC)
        self._inbox.add(TFMessage, "/tf", self._shared.tree.add_moving, INPUT, counted=False)
        if not self._fleet:
            # A hint is sent once, often before discovery has ended, and only a reliable reader gets it then.
            self._inbox.add(*topic_of(HINTS.kind), self._on_hint, RELIABLE, INPUT)
            for stream in SENSORS:
                kind, topic = topic_of(stream.kind)
                topics = [topic] if is_remapped(self, topic) else usual_topics(stream)
                self._inbox.add_sensor(kind, topics, partial(self._on_reading, stream))
        for stream in reversed(PINGS):
            kind, topic = topic_of(stream.kind)
            self._inbox.add_pings(kind, topic, partial(self._on_ping, stream, self.resolve_topic_name(topic)))

    @property
    def _vehicles(self) -> dict[str, Vehicle]:
        """By tag."""
        if self._fleet:
            return self._fleet.vehicles
        return {"": self._vehicle} if self._vehicle else {}

    def _on_ping(self, stream: Stream, topic: str, letter: Letter) -> None:
        _, frame, _, count = read_start(Reader(letter.data))
        if refusal := oversized(count):
            self.log.warn(refusal)
            return
        vehicle = self._vehicle
        if self._fleet and self._beacons:
            vehicle = self._fleet.admit(frame.lstrip("/"), self._beacons)
        if vehicle:
            vehicle.add_ping(stream, letter.data, topic, letter.info.get("publication_sequence_number"))

    def _on_reading(self, stream: Stream, data: bytes) -> None:
        if self._vehicle:
            self._vehicle.add_reading(stream, data)

    def _on_hint(self, data: bytes) -> None:
        own = self._settings.own
        _, frame = Reader(data).header()
        if frame.lstrip("/") not in ("", own.map_frame):
            self.log.warn(Problem("hint frame", f"initialpose ignored: it is in {frame[:40]!r}, not {own.map_frame}"))
            return
        self._hint = hint = decode(PoseHint, data)
        self.log.info(f"initialpose: x {hint.x:.2f} m, y {hint.y:.2f} m, yaw {hint.yaw:.2f} rad")
        if self._vehicle:
            self._vehicle.add_hint(hint)

    def _on_static_transforms(self, data: bytes) -> None:
        self._shared.tree.add_static(data)
        for vehicle in self._vehicles.values():
            vehicle.look_up_mounts()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        for vehicle in self._vehicles.values():
            vehicle.start_over("asked to reset")
        response.success, response.message = True, "acquiring"
        return response

    def _read_table(self, own: NodeSettings) -> Beacons:
        return read_beacons(find_beacons_file(own.beacons_file), self._origin)

    @property
    def _origin(self) -> Origin | None:
        """The first table's stays, or the map would move with another table of latitudes and longitudes."""
        return self._beacons.origin if self._beacons else self._settings.own.place()

    def _use(self, beacons: Beacons) -> None:
        if self._beacons and are_equal(self._beacons, beacons):
            return
        self._markers.show(beacons)
        for vehicle in self._vehicles.values():
            vehicle.use(beacons)
        if self._beacons:
            self.log.info(f"the table now has {len(beacons)} beacons")
        elif not self._fleet:
            self._vehicle = Vehicle(self._shared, self.log, beacons)
            if self._hint:
                self._vehicle.add_hint(self._hint)
        self._beacons = beacons

    def _reconfigure(self, settings: Settings, own: NodeSettings, names: set[str]) -> None:
        """Setting `beacons_file` reads the table again, even if the name is the same."""
        beacons = None
        if "beacons_file" in names and own.beacons_file:
            beacons = self._read_table(own)  # first, as it may refuse the whole change
        if settings != self._settings.core:
            for vehicle in self._vehicles.values():
                vehicle.localizer.configure(settings)
        if own.output_rate != self._settings.own.output_rate:
            self._set_output_rate(own.output_rate)
        self._settings.core, self._settings.own = settings, own
        if beacons:
            self._use(beacons)

    def _set_output_rate(self, rate: float) -> None:
        if self._output_timer:
            self.destroy_timer(self._output_timer)
        self._output_timer = self.create_timer(1 / max(rate, 1e-3), self._predict) if rate else None

    def _predict(self) -> None:
        self._inbox.catch_up()
        for vehicle in self._vehicles.values():
            vehicle.publish_prediction()

    def _locate(self) -> tuple[Estimate | None, Origin | None]:
        """For an autopilot, which does better on its own sensors than on a track that coasts."""
        self._inbox.catch_up()
        vehicle = self._vehicle
        return vehicle.predict() if vehicle and vehicle.state is TrackState.TRACKING else None, self._origin

    def _tick(self) -> None:
        self._inbox.catch_up()
        if not self._markers.wanted:
            self._marker_timer.cancel()
        elif self._marker_timer.is_canceled():
            self._marker_timer.reset()
        if self._vehicle and self._vehicle.path:
            self._vehicle.path.publish()
        if next(self._reports_due):
            self._report()

    def _draw(self) -> None:
        self._markers.publish((tag, vehicle.scene()) for tag, vehicle in self._vehicles.items())

    def _save_pose(self) -> None:
        if self._vehicle and self._settings.own.pose_file:
            self._start_pose.save(self._vehicle.estimate)

    def _report(self) -> None:
        has_pings = any(vehicle.timing.has_pings for vehicle in self._vehicles.values())
        concerns = [*self._clock_watch.concerns(has_pings), *self._autopilots.concerns()]
        statuses: Iterable[Status]
        if self._vehicle:
            statuses = self._vehicle.report(concerns)
            self._save_pose()
        elif self._fleet and self._beacons:
            statuses = itertools.chain(*self._fleet.report(concerns))
        else:
            waiting = f"waiting for beacon positions on {self.resolve_topic_name(self._settings.own.beacons_topic)}"
            self.log.remind(Problem("no table", waiting))
            statuses = [("track", WARN, f"acquiring; {waiting}", {"state": "acquiring"})]
        if self._status.wanted:
            self._status.publish(statuses)
