"""The `simulator` node: a vehicle, its transducers, wheels and IMU, in real time."""

import heapq

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from tdloc_ros.files.bag.decode import UNMEASURED_VARIANCE
from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Attitude, Estimate
from tdloc_ros.model.inputs import NANOSECONDS, Ping
from tdloc_ros.model.screening import Problem
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.frames import Broadcaster, Pose
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import from_imu, from_mount, from_ping, from_wheel_odometry
from tdloc_ros.nodes.odometry import OdometryOutput
from tdloc_ros.nodes.parameters import Parameters, find_beacons_file
from tdloc_ros.nodes.path import PathOutput
from tdloc_ros.nodes.settings import SimNodeSettings
from tdloc_ros.nodes.topics import INPUT, LATCHED, advertise
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

_LONGEST_CATCH_UP = 1.0  # s; after a longer stall or a leap of the clock, what was missed is skipped


class _Schedule:
    """The times 0, 1/rate, 2/rate, ... that `tdloc simulate` uses too, however unevenly the timer fires."""

    def __init__(self, rate: float) -> None:
        self._rate, self._step = rate, 0

    def due(self, time_s: float) -> list[float]:
        if not self._rate:
            return []
        first = max(self._step, int((time_s - _LONGEST_CATCH_UP) * self._rate))
        self._step = max(first, int(time_s * self._rate) + 1)
        return [step / self._rate for step in range(first, self._step)]


class SimulatorNode(Node):
    """Raises `InputError` for a bad parameter or beacon table."""

    def __init__(self) -> None:
        super().__init__("simulator", automatically_declare_parameters_from_overrides=True)
        self.log = ThrottledLog(self)
        self._settings = Parameters(self, SimSettings(), SimNodeSettings())
        self._settings.on_change(lambda core, own: None)
        settings, own = self._settings.core, self._settings.own
        self._beacons = read_beacons(find_beacons_file(own.beacons_file)) if own.beacons_file else paper_hall()

        self._pings = advertise(self, TimeDelayArray, "time_delays")
        self._truth = OdometryOutput(self, "ground_truth", own.map_frame, own.base_frame)
        self._path = PathOutput(self, "ground_truth/path", own.map_frame, own.path_length, self._beacons)
        if settings.odometry_rate:
            self._wheels = advertise(self, Odometry, "wheel_odom")
            self._broadcaster = Broadcaster(self)
        if settings.imu_rate:
            self._imu = advertise(self, Imu, "imu")
        self._begin(self.get_clock().now().nanoseconds)
        if mounts := [mount._replace(frame=self._frame(mount.frame)) for mount in self._simulator.mounts]:
            links = [from_mount(mount, own.base_frame) for mount in mounts]
            advertise(self, TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=links))
        self.create_subscription(Twist, "cmd_vel", self._on_command, INPUT)
        self.create_timer(1 / min(max(settings.ping_rate, settings.odometry_rate, 50), 1000), self._tick)
        self.get_logger().info(f"ready, driving '{settings.trajectory}' among {len(self._beacons)} beacons")

    def _begin(self, now_ns: int) -> None:
        settings = self._settings.core
        self._simulator = Simulator(self._beacons, settings, now_ns)
        self._start_ns = self._newest_ns = now_ns
        self._ping_times, self._wheel_times = _Schedule(settings.ping_rate), _Schedule(settings.odometry_rate)
        self._imu_times = _Schedule(settings.imu_rate)
        self._in_flight: list[tuple[float, Ping]] = []  # a heap, by when the last echo is back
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
        for due in self._wheel_times.due(time_s):
            self._publish_wheels(due)
        for reading in filter(None, map(self._simulator.imu, self._imu_times.due(time_s))):
            self._imu.publish(from_imu(reading, self._frame(reading.frame)))
        for due in self._ping_times.due(time_s):
            self._publish_truth(due)
            for ping in self._simulator.pings(due):
                heapq.heappush(self._in_flight, (due + max((echo.delay for echo in ping.echoes), default=0), ping))
        while self._in_flight and self._in_flight[0][0] <= time_s:
            _, ping = heapq.heappop(self._in_flight)
            self._pings.publish(from_ping(ping, self._frame(ping.transducer)))

    def _frame(self, sensor: str) -> str:
        """Sensors share base_frame's prefix, so that two vehicles' do not meet in TF."""
        base_frame = self._settings.own.base_frame
        return "".join(base_frame.rpartition("/")[:2]) + sensor if sensor else base_frame

    def _publish_truth(self, time_s: float) -> None:
        truth = self._simulator.truth(time_s)
        exact = Estimate(*truth[:3], 1e-12 * np.eye(6), truth.yaw, 1e-12, "truth", True, truth.yaw_rate, 1e-12)
        if truth.roll or truth.pitch:  # their rates are not given
            rates = np.array([0.0, 0.0, truth.yaw_rate]), np.diag([UNMEASURED_VARIANCE, UNMEASURED_VARIANCE, 1e-12])
            exact = exact._replace(attitude=Attitude(truth.roll, truth.pitch, 1e-12 * np.eye(3), *rates))
        self._truth.publish(exact)
        self._path.add(truth)

    def _publish_wheels(self, time_s: float) -> None:
        settings, own = self._settings.core, self._settings.own
        reading = self._simulator.wheel_odometry(time_s)
        x, y, yaw = self._simulator.odom_pose
        message = from_wheel_odometry(reading, (x, y, yaw), own.odom_frame, own.base_frame)
        sigmas = [settings.wheel_sigma] * 3 + [settings.gyro_sigma] * 3
        message.twist.covariance = np.diag(np.square(sigmas) + 1e-12).ravel()
        message.pose.covariance = np.eye(6).ravel()  # the pose drifts without bound: fuse the twist
        self._wheels.publish(message)
        if own.publish_tf:
            self._broadcaster.send(own.odom_frame, own.base_frame, Pose(reading.stamp_ns, complex(x, y), 0.0, yaw))

    def _on_command(self, command: Twist) -> None:
        time_s = self._time()
        try:
            self._simulator.command(time_s, command.linear.x, command.angular.z)
        except InputError as error:
            self.log.warn(Problem("bad command", f"cmd_vel ignored: {error}"))
