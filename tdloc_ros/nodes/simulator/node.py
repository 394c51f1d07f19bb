"""The `simulator` node: a vehicle and its sensors, in real time."""

import heapq
import itertools

import numpy as np
from geometry_msgs.msg import Twist
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.messages.odometry import write_odometry
from tdloc_ros.messages.sensors import as_odometry
from tdloc_ros.messages.transforms import encode_mounts
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import Transform, from_angles
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Mount, Ping, SensorInput, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.truth import TrueState
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import context_of, to_message, topic_of
from tdloc_ros.nodes.parameters import Parameters, find_beacons_file
from tdloc_ros.nodes.path import PathOutput
from tdloc_ros.nodes.settings import SimNodeSettings
from tdloc_ros.nodes.tf import Broadcaster
from tdloc_ros.nodes.topics import INPUT, LATCHED, advertise, steady_timer
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Record, Simulator, Stream

_LONGEST_CATCH_UP = 1.0  # s; after a longer stall or a leap of the clock, what was missed is skipped
_PATH_PERIOD = 0.5  # s


class _Schedule:
    """A stream's times 0, 1/rate, 2/rate, ... that `tdloc simulate` uses too, however unevenly the timer fires."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self._step = stream, 0

    def take_due(self, time_s: float) -> list[float]:
        rate = self.stream.rate
        first = max(self._step, int((time_s - _LONGEST_CATCH_UP) * rate))
        self._step = max(first, int(time_s * rate) + 1)
        return [step / rate for step in range(first, self._step)]


class SimulatorNode(Node):
    """Raises `InputError` for a bad parameter or beacon table."""

    def __init__(self) -> None:
        super().__init__("simulator", automatically_declare_parameters_from_overrides=True)
        self.log = ThrottledLog(self)
        self._settings = Parameters(self, SimSettings(), SimNodeSettings())
        self._settings.on_change(lambda *_: None)
        settings, own = self._settings.core, self._settings.own
        self._frames = context_of(own)
        table = own.beacons_file
        self._beacons = read_beacons(find_beacons_file(table), own.place()) if table else paper_hall()
        self._path = PathOutput(self, "ground_truth/path", own.map_frame, own.path_length, self._beacons)
        self._begin(self.get_clock().now().nanoseconds)

        self._outputs = {each.kind: advertise(self, *topic_of(each.kind)) for each in self._simulator.streams}
        if WheelOdometry in self._outputs:
            self._broadcaster = Broadcaster(self)
        if mounts := [mount._replace(frame=self._frame(mount.frame)) for mount in self._simulator.mounts]:
            advertise(self, TFMessage, "/tf_static", LATCHED).publish(encode_mounts(mounts, self._frames))
        self.create_subscription(Twist, "cmd_vel", self._on_command, INPUT)
        self.create_timer(1 / min(max(settings.ping_rate, settings.odometry_rate, 50), 1000), self._tick)
        steady_timer(self, _PATH_PERIOD, self._path.publish)
        self.log.info(f"ready, driving '{settings.trajectory}' among {len(self._beacons)} beacons")

    def _begin(self, now_ns: int) -> None:
        self._simulator = Simulator(self._beacons, self._settings.core, now_ns)
        self._start_ns = self._newest_ns = now_ns
        self._schedules = [_Schedule(stream) for stream in self._simulator.streams]
        self._in_flight: list[tuple[float, int, AnyPing]] = []  # a heap, by when the last echo is back
        self._sent = itertools.count()
        self._path.clear()

    def _time(self) -> float:
        """Seconds into the drive, which starts again if the clock has gone back, or has only now been set."""
        now_ns = self.get_clock().now().nanoseconds
        if now_ns < self._newest_ns or (now_ns and not self._start_ns):
            self._begin(now_ns)
        self._newest_ns = now_ns
        return (now_ns - self._start_ns) / NANOSECONDS

    def _tick(self) -> None:
        time_s = self._time()
        for schedule in self._schedules:
            for due in schedule.take_due(time_s):
                for record in schedule.stream.read(due):
                    self._send(record, due)
        while self._in_flight and self._in_flight[0][0] <= time_s:
            _, _, ping = heapq.heappop(self._in_flight)
            self._publish(ping._replace(transducer=self._frame(ping.transducer)))

    def _send(self, record: Record, time_s: float) -> None:
        if isinstance(record, TrueState):
            self._publish(record)
            self._path.add(record)
        elif isinstance(record, WheelOdometry):
            self._publish_wheels(record)
        elif isinstance(record, SensorInput):
            self._publish(record._replace(frame=self._frame(record.frame)))
        elif not isinstance(record, Mount):
            flight = max((echo.delay for echo in record.echoes), default=0) if isinstance(record, Ping) else 0
            heapq.heappush(self._in_flight, (time_s + flight, next(self._sent), record))

    def _publish(self, record: AnyPing | SensorInput | TrueState) -> None:
        self._outputs[type(record)].publish(to_message(record, self._frames))

    def _frame(self, sensor: str) -> str:
        """Sensors share base_frame's prefix, so that two vehicles' do not meet in TF."""
        prefix, slash, _ = self._frames.base_frame.rpartition("/")
        return prefix + slash + sensor if sensor else ""

    def _publish_wheels(self, reading: WheelOdometry) -> None:
        """As a base's driver would: with the pose and the covariances, and that pose on /tf too."""
        settings, own = self._settings.core, self._settings.own
        x, y, yaw = self._simulator.odom_pose
        pose = Transform((x, y, 0.0), from_angles(0.0, 0.0, yaw))
        sigmas = [settings.wheel_sigma] * 3 + [settings.gyro_sigma] * 3
        odometry = as_odometry(reading, self._frames, pose)._replace(
            pose_covariance=np.eye(6).ravel().tolist(),  # the pose drifts without bound: fuse the twist
            twist_covariance=np.diag(np.square(sigmas) + 1e-12).ravel().tolist(),
        )
        if own.publish_tf:
            self._broadcaster.send(own.odom_frame, own.base_frame, reading.stamp_ns, pose)
        self._outputs[WheelOdometry].publish(write_odometry(odometry))

    def _on_command(self, command: Twist) -> None:
        time_s = self._time()
        try:
            self._simulator.command(time_s, command.linear.x, command.angular.z)
        except InputError as error:
            self.log.warn(Problem("bad command", f"cmd_vel ignored: {error}"))
