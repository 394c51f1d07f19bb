"""The `localizer` node: pings in, odometry out."""

from functools import partial

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.timer import Timer
from sensor_msgs.msg import Imu as ImuMessage
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from tdloc_ros.files.bag.decode import add_transforms, decode
from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import Imu, Mount, Ping, PoseHint
from tdloc_ros.model.screening import Problem, oversized
from tdloc_ros.model.settings import Settings
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.localizer.beacon_feed import BeaconFeed
from tdloc_ros.nodes.localizer.inbox import Inbox
from tdloc_ros.nodes.localizer.mounts import Mounts
from tdloc_ros.nodes.localizer.pipeline import Pipeline
from tdloc_ros.nodes.localizer.rewind import Rewind
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import count_echoes, nanoseconds
from tdloc_ros.nodes.parameters import Parameters, find_beacons_file
from tdloc_ros.nodes.settings import NodeSettings
from tdloc_ros.nodes.topics import FAST_INPUT, STATIC


class LocalizerNode(Node):
    """Turns messages into the model's inputs, for a `Pipeline`. Raises `InputError` for a bad parameter or table."""

    def __init__(self) -> None:
        super().__init__("localizer", automatically_declare_parameters_from_overrides=True)
        self.log = ThrottledLog(self)
        self._settings = Parameters(self, Settings(), NodeSettings())
        core, own = self._settings.core, self._settings.own
        self._mounts = Mounts(own.base_frame, offset_given=any((core.offset_x, core.offset_y, core.offset_z)))
        self._pipeline: Pipeline | None = None  # until there is a beacon table, measurements are dropped
        if own.beacons_file:
            self._use(read_beacons(find_beacons_file(own.beacons_file)))
        elif own.beacons_topic:
            BeaconFeed(self, self.log, own.beacons_topic, self._use)
        else:
            raise SettingError("beacons_file is not set; give it with --ros-args -p beacons_file:=FILE")

        self._output_timer: Timer | None = None
        self._set_output_rate(own.output_rate)
        self._settings.on_change(self._reconfigure)
        self._rewind = Rewind(self.get_clock(), partial(self._start_over, "the clock jumped back"))
        self.create_service(Trigger, "~/reset", self._on_reset)

        self._inbox = Inbox(self, self.log, self._on_ping)
        self._inbox.add(TFMessage, "/tf_static", self._on_transforms, STATIC)
        self._inbox.add(Odometry, "wheel_odom", self._on_wheels, stamped=True)
        self._inbox.add(ImuMessage, "imu", self._on_imu, FAST_INPUT, stamped=True)
        self._inbox.add(PoseWithCovarianceStamped, "initialpose", self._on_hint)
        self._inbox.open()
        if self._pipeline:
            self.get_logger().info(f"ready, with {len(self._pipeline.localizer.beacons)} beacons")

    def _use(self, beacons: Beacons) -> None:
        if self._pipeline:
            self._pipeline.use(beacons)
        else:
            self._pipeline = Pipeline(self, self.log, self._settings, self._mounts, beacons)

    def _on_ping(self, serialized: bytes) -> None:
        if refusal := oversized(count_echoes(serialized)):
            self.log.warn(refusal)
        elif self._pipeline:
            ping = decode(Ping, deserialize_message(serialized, TimeDelayArray))
            self._mount(self._mounts.notice(ping.transducer, is_transducer=True))
            self._rewind.take(ping.stamp_ns, partial(self._pipeline.add_ping, ping))

    def _on_wheels(self, message: Odometry) -> None:
        if self._pipeline:
            self._rewind.take(nanoseconds(message.header.stamp), partial(self._pipeline.add_wheels, message))

    def _on_imu(self, message: ImuMessage) -> None:
        if self._pipeline:
            reading = decode(Imu, message)
            self._mount(self._mounts.notice(reading.frame, is_transducer=False))
            self._rewind.take(reading.stamp_ns, partial(self._pipeline.add, reading))

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        frame, map_frame = message.header.frame_id.lstrip("/"), self._settings.own.map_frame
        if frame not in ("", map_frame):
            self.log.warn(Problem("hint frame", f"initialpose ignored: it is in {frame[:40]!r}, not in {map_frame}"))
        elif self._pipeline:
            hint = decode(PoseHint, message)
            self.get_logger().info(f"initialpose: x {hint.x:.2f} m, y {hint.y:.2f} m, yaw {hint.yaw:.2f} rad")
            self._pipeline.add(hint)

    def _on_transforms(self, message: TFMessage) -> None:
        for complaint in add_transforms(self._mounts.frames, message):
            self.log.warn(Problem("bad transform", complaint))
        self._mount(self._mounts.look_up())

    def _mount(self, mounts: list[Mount]) -> None:
        for mount in mounts:
            place = ", ".join(f"{value:.3f}" for value in mount.position)
            self.get_logger().info(f"TF puts {mount.frame[:40]!r} at {place} m in {self._settings.own.base_frame}")
            if self._pipeline:
                self._pipeline.add(mount)

    def _predict(self) -> None:
        self._inbox.catch_up()
        if self._pipeline:
            self._pipeline.predict()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._start_over("asked to reset")
        response.success, response.message = True, "acquiring"
        return response

    def _start_over(self, reason: str) -> None:
        if self._pipeline:
            self._pipeline.start_over(reason)

    def _reconfigure(self, settings: Settings, own: NodeSettings) -> None:
        if self._pipeline and settings != self._settings.core:
            self._pipeline.localizer.configure(settings)
        if own.output_rate != self._settings.own.output_rate:
            self._set_output_rate(own.output_rate)

    def _set_output_rate(self, rate: float) -> None:
        if self._output_timer:
            self.destroy_timer(self._output_timer)
        self._output_timer = self.create_timer(1 / max(rate, 1e-3), self._predict) if rate else None
        if self._pipeline:
            self._pipeline.predicting = False
