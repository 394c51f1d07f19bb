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
from tdloc_ros.files.streams import INPUTS
from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.messages.transforms import encode_mounts
from tdloc_ros.model.inputs import AnyPing, Mount, SensorInput, WheelOdometry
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
    from nav_msgs.msg import Odometry
    from rcl_interfaces.srv import ListParameters, SetParametersAtomically
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.parameter import Parameter
    from rclpy.qos import QoSProfile
    from rclpy.signals import SignalHandlerOptions
    from rosgraph_msgs.msg import Clock
    from std_srvs.srv import Trigger
    from tf2_msgs.msg import TFMessage

    from tdloc_ros.nodes.messages import USUAL_FRAMES, set_stamp, to_message, topic_of
    from tdloc_ros.nodes.topics import STATIC

SCRIPTS = Path(__file__).parents[2] / "scripts"
PATIENCE = 60.0  # s; only a failing test waits this long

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
        self._heard, self._clients = [], {}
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
        self._heard.append(heard)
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
        self._clients.clear()
        self.call(f"{node}/list_parameters", ListParameters)

    def call(self, service, kind, **fields):
        """The response. A request or its answer can be lost during discovery, so an unanswered one is sent again."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self.wait(client.service_is_ready)
        calls, started = [], time.monotonic()

        def answered():
            if time.monotonic() >= started + 3 * len(calls):
                calls.append(client.call_async(kind.Request(**fields)))
            return calls[-1].done()

        self.wait(answered)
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

    def drain(self):
        """Take the few messages that have arrived, and do not chase a topic that goes on."""
        for _ in range(5):
            before = sum(map(len, self._heard))
            for _ in self._heard:
                self._executor.spin_once(timeout_sec=0)
            if sum(map(len, self._heard)) == before:
                return

    def pairs(self, first, second, count):
        """Wait until two lists from `listen` share `count` stamps, and return the messages of each shared stamp.

        Discovery can connect one process seconds after another, so either list may lack the other's start.
        """

        def shared():
            partners = {stamp_of(each): each for each in second}
            found = [(each, partners[stamp]) for each in first if (stamp := stamp_of(each)) in partners]
            return len(found) >= count and found

        return self.wait(shared)


class Car:
    """A running localizer, with the test as its drivers and as the rest of its robot.

    It has no publisher of wheels, /tf or /tf_static unless asked, since the localizer would wait for their messages.
    """

    def __init__(self, ros, *arguments, wheels=False, tf=False, mounts=None, script="localizer", **parameters):
        self._ros = ros
        kinds = [stream.kind for stream in INPUTS if wheels or stream.kind is not WheelOdometry]
        self.inputs = {kind: ros.publisher(topic_of(kind)[1], topic_of(kind)[0]) for kind in kinds}
        self.moving = ros.publisher("tf", TFMessage) if tf else None
        self.static = None if mounts is None else ros.publisher("tf_static", TFMessage, STATIC)
        self._clock = ros.publisher("clock", Clock)
        self.odometry, self.tf = ros.listen("odometry", Odometry), ros.listen("tf", TFMessage)
        self.diagnostics = ros.listen("diagnostics", DiagnosticArray)
        self.process, self._table = ros.start(script, *arguments, **parameters), parameters["beacons_file"]
        ros.connect()
        for mount in mounts or ():
            self.mount(mount)

    def restart(self, **parameters):
        """Start another localizer, on the same table, in place of the one that was stopped."""
        del self.odometry[:], self.tf[:]
        self.process = self._ros.start("localizer", beacons_file=self._table, **parameters)
        self._ros.wait(lambda: "ready" in self.process.output)
        self._ros.connect()

    def change(self, **values):
        """Set parameters, all or none, and return the node's answer."""
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        service = "localizer/set_parameters_atomically"
        return self._ros.call(service, SetParametersAtomically, parameters=parameters).result

    def send(self, item):
        """Publish any input."""
        if isinstance(item, Mount):
            self.mount(item)
        else:
            self.inputs[type(item)].publish(to_message(item))

    def mount(self, mount, parent="base_link"):
        """Publish a static link, and wait until the node has it."""
        before = self.sync()
        self.static.publish(encode_mounts([mount], USUAL_FRAMES._replace(base_frame=parent)))
        self._ros.wait(lambda: self.sync() > before)

    def set_clock(self, time_ns):
        message = Clock()
        set_stamp(message.clock, time_ns)
        self._clock.publish(message)

    def sync(self):
        """Wait until the node has dealt with all that was sent. Returns the number of messages that it has taken."""
        taken = int(self._ros.call("localizer/sync", Trigger).message)
        self._ros.drain()
        return taken

    def play(self, inputs):
        """Send each input once the last ping is dealt with. Returns the odometry that this brings."""
        before = len(self.odometry)
        for item in inputs:
            self.send(item)
            if isinstance(item, AnyPing):
                self.sync()
        self.sync()
        return self.odometry[before:]

    def answer(self, ping):
        """Send a ping, and return the odometry with its stamp."""
        before = len(self.odometry)
        self.send(ping)
        return self._ros.wait(lambda: [each for each in self.odometry[before:] if stamp_of(each) == ping.stamp_ns])[0]

    def links(self, parent="map"):
        """The transforms from that frame so far."""
        return [link for message in self.tf for link in message.transforms if link.header.frame_id == parent]

    def report(self, condition=lambda figures: True):
        """The next diagnostics whose first status meets the condition: by subject, with level and message as keys."""
        before = len(self.diagnostics)

        def found():
            reports = (dict(map(_read_status, message.status)) for message in self.diagnostics[before:])
            return next((report for report in reports if condition(next(iter(report.values())))), None)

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
        self.inputs = [each for each in records if isinstance(each, AnyPing | SensorInput)]
        self.pings = [each for each in records if isinstance(each, AnyPing)]
        self.truth = {each.stamp_ns: each for each in records if isinstance(each, TrueState)}
        first = self.truth[start_ns]
        self.start_pose = f"{first.position[0]},{first.position[1]},{first.yaw}"

    def error(self, odometry):
        """How far a message's position is from the truth at its stamp."""
        point, truth = odometry.pose.pose.position, self.truth[stamp_of(odometry)]
        return np.linalg.norm(truth.position - [point.x, point.y, point.z])


@pytest.fixture
def record():
    return Drive
