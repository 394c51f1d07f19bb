"""Real node processes over real DDS. Everything here waits for a condition, never for a fixed time."""

import os
import time
import uuid
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.model.inputs import Imu, Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState
from tdloc_ros.nodes.process import NodeProcess, ros_arguments
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

try:
    import rclpy
except ImportError:
    rclpy = None
else:
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from rcl_interfaces.srv import ListParameters
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.qos import QoSProfile
    from rclpy.signals import SignalHandlerOptions
    from sensor_msgs.msg import Imu as ImuMessage
    from tf2_msgs.msg import TFMessage

    from tdloc_ros.msg import TimeDelayArray
    from tdloc_ros.nodes.messages import from_imu, from_ping, from_wheel_odometry, nanoseconds
    from tdloc_ros.nodes.topics import STATIC

SCRIPTS = Path(__file__).parents[2] / "scripts"
PATIENCE = 90.0  # s; only a failing test waits this long

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of over a hundred nodes would compile the package anew
if rclpy:  # Kilted, with rclpy 9, renamed the variable and warns of the old name
    vendor = "FASTDDS" if int(version("rclpy").split(".")[0]) >= 9 else "FASTRTPS"
    os.environ[f"{vendor}_DEFAULT_PROFILES_FILE"] = str(Path(__file__).with_name("fastdds.xml"))


class Ros:
    """One test's node and processes, in a namespace of their own, which TF, /diagnostics and /clock are moved into."""

    def __init__(self, context, folder, cleanup):
        self.namespace = f"/test_{uuid.uuid4().hex[:8]}"
        self.node = rclpy.create_node("test", namespace=self.namespace, context=context)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._folder, self._cleanup, self._processes = folder, cleanup, []
        cleanup.callback(self.node.destroy_node)
        cleanup.callback(self._executor.shutdown)

    def start(self, executable, *arguments, namespace="", cwd=None, **parameters):
        """Run scripts/EXECUTABLE, in `namespace` below the test's. `arguments` come after --ros-args."""
        remaps = [f"__ns:={self.namespace}/{namespace}".rstrip("/")]
        remaps += [f"{topic}:={self.namespace}{topic}" for topic in ("/tf", "/tf_static", "/diagnostics", "/clock")]
        words = [word for remap in remaps for word in ("-r", remap)]
        command = [str(SCRIPTS / executable), "--ros-args", *words, *map(str, arguments), *ros_arguments(parameters)]
        process = NodeProcess(command, self._folder / f"{len(self._processes)}_{Path(executable).name}.log", cwd)
        self._processes.append(self._cleanup.enter_context(process))
        return process

    def listen(self, topic, kind, qos=None):
        """A list that the topic's messages are added to while the test waits."""
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos or QoSProfile(depth=5000))
        return heard

    def publisher(self, topic, kind, qos=None):
        return self.node.create_publisher(kind, topic, qos or QoSProfile(depth=1000))

    def connect(self, node="localizer"):
        """Wait until that node and the test both know of every publisher and subscription made so far.

        DDS announces endpoints in order, so a new client's round trip shows that the other side has seen the rest.
        """
        namespace, _, name = f"{self.namespace}/{node}".rpartition("/")
        last_made = f"{namespace}/{'time_delays' if name == 'localizer' else 'cmd_vel'}"
        self.wait(lambda: name in [each.node_name for each in self.node.get_subscriptions_info_by_topic(last_made)])
        self.call(f"{node}/list_parameters", ListParameters)

    def call(self, service, kind, **fields):
        """The response. A request or its answer can be lost during discovery, so an unanswered one is sent again."""
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready)
        calls, started = [], time.monotonic()

        def answered():
            if time.monotonic() >= started + 10 * len(calls):
                calls.append(client.call_async(kind.Request(**fields)))
            return calls[-1].done()

        self.wait(answered)
        self.node.destroy_client(client)
        return calls[-1].result()

    def wait(self, condition):
        """Take messages until `condition()` is true, and return its value."""
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            crashed = any(each.poll() and "Traceback" in each.output for each in self._processes)
            logs = self._processes if crashed or time.monotonic() > deadline else None
            assert logs is None, "waited in vain; the nodes said:\n" + "\n".join(each.output for each in logs)
            self._executor.spin_once(timeout_sec=0.02)
        return value

    def pairs(self, first, second, count):
        """Wait until two lists from `listen` share `count` stamps, and return the messages of each shared stamp.

        Discovery can connect one process seconds after another, so either list may lack the other's start.
        """

        def shared():
            partners = {nanoseconds(each.header.stamp): each for each in second}
            found = [(each, partners[stamp]) for each in first if (stamp := nanoseconds(each.header.stamp)) in partners]
            return len(found) >= count and found

        return self.wait(shared)


class Car:
    """A running localizer, with the test as its drivers and as the rest of its robot."""

    def __init__(self, ros, *arguments, wheels=False, **parameters):
        self._ros = ros
        self.pings = ros.publisher("time_delays", TimeDelayArray)
        self.wheels = ros.publisher("wheel_odom", Odometry) if wheels else None
        self.imu, self.hints = ros.publisher("imu", ImuMessage), ros.publisher("initialpose", PoseWithCovarianceStamped)
        self.static = ros.publisher("tf_static", TFMessage, STATIC)
        self.odometry, self.fixes = ros.listen("odometry", Odometry), ros.listen("odometry/fix", Odometry)
        self.tf, self.diagnostics = ros.listen("tf", TFMessage), ros.listen("diagnostics", DiagnosticArray)
        self.process = ros.start("localizer", *arguments, **parameters)
        ros.connect()

    def send(self, item):
        """Publish a `Ping`, `Imu` or `WheelOdometry`."""
        if isinstance(item, Ping):
            self.pings.publish(from_ping(item, item.transducer or "base_link"))
        elif isinstance(item, Imu):
            self.imu.publish(from_imu(item, item.frame or "base_link"))
        else:
            self.wheels.publish(from_wheel_odometry(item, (0, 0, 0), "odom", "base_link"))

    def answer(self, ping):
        """Send a ping, and return the odometry with its stamp."""
        before = len(self.odometry)
        self.send(ping)
        return self._ros.wait(
            lambda: [each for each in self.odometry[before:] if nanoseconds(each.header.stamp) == ping.stamp_ns]
        )[0]

    def report(self, condition=lambda figures: True):
        """The next diagnostics whose track figures meet the condition: by subject, with level and message as keys."""
        before = len(self.diagnostics)

        def found():
            reports = (dict(map(_read_status, message.status)) for message in self.diagnostics[before:])
            return next((report for report in reports if condition(report["track"])), None)

        return self._ros.wait(found)


def _read_status(status):
    figures = {pair.key: pair.value for pair in status.values}
    return status.name.rpartition(": ")[2], figures | {"level": ord(status.level), "message": status.message}


@pytest.fixture(scope="session")
def ros_context():
    if rclpy is None:
        pytest.skip("needs ROS 2 (rclpy)")
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    yield context
    rclpy.shutdown(context=context)


@pytest.fixture
def ros(ros_context, tmp_path):
    with ExitStack() as cleanup:
        yield Ros(ros_context, tmp_path, cleanup)


@pytest.fixture
def hall_file(tmp_path):
    write_beacons(tmp_path / "hall.csv", paper_hall())
    return tmp_path / "hall.csv"


@pytest.fixture
def start_car(ros, hall_file):
    """Start a `Car`, by default in the paper's hall."""
    return lambda *arguments, **parameters: Car(ros, *arguments, **{"beacons_file": hall_file, **parameters})


class Drive:
    """A simulated recording, which by default ends about now."""

    def __init__(self, duration, beacons=None, start_ns=None, **settings):
        start_ns = time.time_ns() - round(duration * 1e9) if start_ns is None else start_ns
        self.simulator = Simulator(beacons or paper_hall(), SimSettings(**{"odometry_rate": 0, **settings}), start_ns)
        records = list(self.simulator.run(duration))
        self.inputs = [each for each in records if isinstance(each, Ping | WheelOdometry | Imu)]
        self.pings = [each for each in records if isinstance(each, Ping)]
        self.truth = {each.stamp_ns: each for each in records if isinstance(each, TrueState)}

    def error(self, odometry):
        """How far a message's position is from the truth at its stamp."""
        point, truth = odometry.pose.pose.position, self.truth[nanoseconds(odometry.header.stamp)]
        return np.linalg.norm(truth.position - [point.x, point.y, point.z])


@pytest.fixture
def record():
    return Drive
