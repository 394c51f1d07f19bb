"""The localizer node under load, beside an empty rclpy relay: `scripts/in-ros python -m benchmarks.node`.

Latency runs from publishing a ping to receiving its odometry, in this process, which sends and takes serialized
messages so as to add little of its own. Processor time and memory are read from Linux's /proc.
"""

import argparse
import os
import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs import msg as nav_msgs
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from tqdm import tqdm
from visualization_msgs.msg import MarkerArray

from benchmarks.command import OLD_COMMIT, check_out
from benchmarks.table import print_table
from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.files.streams import encode
from tdloc_ros.messages.cdr import header_stamp
from tdloc_ros.messages.transforms import encode_mounts
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Mount, SensorInput, WheelOdometry
from tdloc_ros.nodes.messages import USUAL_FRAMES, topic_of
from tdloc_ros.nodes.names import tag_topic
from tdloc_ros.nodes.process import NodeProcess, keep_traffic_local, ros_arguments
from tdloc_ros.sim.fleet import Fleet
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

_WARM_UP = 2.0  # s of pings before the measurement
_TURNS = 3  # of the robot and its baseline; the least processor time counts, as other work only adds to it
_BASELINE = "The robot, by the baseline"
_LOCALIZER = ("-m", "tdloc_ros.nodes.run", "localizer")
_RELAY = (str(Path(__file__).with_name("node_relay.py")),)
_OF_CHECKOUT = "import sys; sys.path[0] = sys.argv.pop(1); from tdloc_ros.nodes import run; run.run_node('localizer')"

_FAST = SimSettings(ping_rate=200, odometry_rate=0)
_FAST_CAR = _FAST.changed(odometry_rate=50)
_ROBOT = SimSettings(ping_rate=10, odometry_rate=50, imu_rate=200)
_RADIO = {"propagation_speed": 299_702_547.0, "range_sigma": 0.1}
_TDOA = SimSettings(ping_rate=433, odometry_rate=0, measurement="pairs", polled=True).changed(**_RADIO)


class Case(NamedTuple):
    name: str
    drive: SimSettings
    parameters: Mapping[str, object] = {}
    tags: int = 0  # of a fleet
    watched: bool = False  # every other topic has a subscriber
    program: Sequence[str] = _LOCALIZER


ROBOT = Case("Robot: 10 pings a second, wheels and TF at 50 Hz, an IMU at 200 Hz", _ROBOT)
CASES = [
    Case("Empty relay, 200 pings a second", _FAST, program=_RELAY),
    Case("Localizer, 200 pings a second", _FAST),
    Case("with wheels and TF at 50 Hz, and every topic subscribed", _FAST_CAR, watched=True),
    ROBOT,
    Case("with output_rate 50", _ROBOT, {"output_rate": 50}),
    Case("433 range differences a second", _TDOA, _RADIO),
    Case("Fleet: 30 tags, 10 pings a second each", _FAST.changed(ping_rate=10), {"fleet": True}, tags=30),
]


class Result(NamedTuple):
    latencies: list[float]  # s, of the pings that were answered
    sent: int  # pings
    answers: int  # odometry messages
    lost: int  # messages of any kind that the node did not take
    processor: float  # share of one core
    peak: float  # MB
    growth: float  # MB, over the second half


class Outgoing(NamedTuple):
    stamp_ns: int
    kind: type
    data: bytes


def simulate(case: Case, start_ns: int, duration: float) -> Iterator[Outgoing]:
    if case.tags:
        for tag, record in Fleet(paper_hall(), case.drive, case.tags, start_ns).run(duration):
            if isinstance(record, AnyPing):
                yield Outgoing(record.stamp_ns, type(record), encode(record._replace(transducer=tag)))
        return
    simulator = Simulator(paper_hall(), case.drive, start_ns)
    for record in simulator.run(duration):
        if isinstance(record, WheelOdometry):
            x, y, yaw = simulator.odom_pose
            link = Mount("base_link", (x, y, 0.0), from_angles(0.0, 0.0, yaw), record.stamp_ns)
            message = encode_mounts([link], USUAL_FRAMES._replace(base_frame="odom"))
            yield Outgoing(record.stamp_ns, TFMessage, message)
        if isinstance(record, AnyPing | SensorInput):
            yield Outgoing(record.stamp_ns, type(record), encode(record))


class Driver:
    """Plays a simulated drive in real time, and notes when each ping left and when its answer came."""

    def __init__(self, case: Case, namespace: str) -> None:
        self.node = node = rclpy.create_node("benchmark", namespace=namespace)
        self.sent: dict[int, float] = {}
        self.answered: dict[int, float] = {}
        self._case = case
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        kinds = {each.kind for each in simulate(case, 0, 0.1)} - {TFMessage}
        self._inputs = {kind: node.create_publisher(*topic_of(kind), 200) for kind in kinds}
        self._tf = node.create_publisher(TFMessage, "/tf", 200) if WheelOdometry in kinds else None
        self._sync, self._published = node.create_client(Trigger, "localizer/sync"), 0
        for topic in [tag_topic(f"t{number + 1}") for number in range(case.tags)] or ["odometry"]:
            node.create_subscription(nav_msgs.Odometry, topic, self._on_answer, 200, raw=True)
        others = {"odometry/fix": nav_msgs.Odometry, "path": nav_msgs.Path, "markers": MarkerArray}
        for topic, kind in (others | {"/diagnostics": DiagnosticArray}).items() if case.watched else ():
            node.create_subscription(kind, topic, lambda _: None, 10, raw=True)

    def connect(self) -> None:
        self.listen(60, lambda: all(each.get_subscription_count() for each in self._inputs.values()))
        self.listen(3.5)  # the other side may need one more round of discovery

    def prepare(self, duration: float) -> None:
        """Simulate beforehand, so that the node has the processor to itself. The stamps are then those of the clock."""
        start_ns = time.time_ns() + round((1 + duration / 4) * NANOSECONDS)
        self._outgoing = iter(list(simulate(self._case, start_ns, duration)))

    def play(self, count: int) -> list[int]:
        """Send the next `count` pings, and return their stamps."""
        stamps: list[int] = []
        for stamp_ns, kind, data in self._outgoing:
            self.listen((stamp_ns - time.time_ns()) / NANOSECONDS)
            if self._tf and kind is TFMessage:
                self._tf.publish(data)
                continue
            if issubclass(kind, AnyPing):
                stamps.append(stamp_ns)
                self.sent[stamp_ns] = time.perf_counter()
            self._inputs[kind].publish(data)
            self._published += 1
            if len(stamps) == count:
                break
        return stamps

    def finish(self) -> int:
        """Wait for the last answers, and return the number of messages lost, by the localizer's own count."""
        self.listen(2.0, lambda: max(self.sent) in self.answered)
        if not self._sync.service_is_ready():  # the relay keeps no count
            return len(self.sent.keys() - self.answered.keys())
        count = self._sync.call_async(Trigger.Request())
        self.listen(60, count.done)
        return self._published - int(count.result().message)

    def listen(self, duration: float, done: Callable[[], bool] = lambda: False) -> None:
        end = time.perf_counter() + duration
        self._executor.spin_once(timeout_sec=0)
        while (left := end - time.perf_counter()) > 0 and not done():
            self._executor.spin_once(timeout_sec=min(left, 0.1))

    def _on_answer(self, serialized: bytes) -> None:
        self.answered[header_stamp(serialized)] = time.perf_counter()


def measure(case: Case, namespace: str, duration: float, folder: Path) -> Result:
    driver, rate = Driver(case, namespace), case.drive.ping_rate * max(case.tags, 1)
    parameters = ros_arguments({"beacons_file": folder / "hall.csv", **case.parameters})
    with NodeProcess([*case.program, "--ros-args", "-r", f"__ns:={namespace}", *parameters], folder / "log") as process:
        driver.connect()
        driver.prepare(_WARM_UP + duration + 1)
        driver.play(round(rate * _WARM_UP))
        if not driver.answered:
            raise SystemExit(f"{case.name} does not answer:\n{process.output}")
        started, used = time.perf_counter(), _processor_time(process.pid)
        stamps = driver.play(round(rate * duration / 2))
        halfway = _megabytes(process.pid, "VmRSS")
        stamps += driver.play(round(rate * duration / 2))
        processor = (_processor_time(process.pid) - used) / (time.perf_counter() - started)
        peak, growth = _megabytes(process.pid, "VmHWM"), _megabytes(process.pid, "VmRSS") - halfway
        lost = driver.finish()
    driver.node.destroy_node()
    latencies = [driver.answered[stamp] - driver.sent[stamp] for stamp in stamps if stamp in driver.answered]
    answers = sum(stamps[0] <= stamp <= stamps[-1] for stamp in driver.answered)
    return Result(latencies, len(stamps), answers, lost, processor, peak, growth)


def _processor_time(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _megabytes(pid: int, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def _row(name: str, result: Result, lost: int) -> list[object]:
    timing = 1e3 * np.percentile(result.latencies, [50, 99]) if result.latencies else ["-", "-"]
    counts = [str(lost), f"{result.answers} for {result.sent}"]
    return [name, *counts, *timing, f"{result.processor:.1%}", result.peak, f"{result.growth:.1f}"]


def print_cases(cases: list[Case], duration: float, baseline: Path | None = None) -> None:
    """Each for so many seconds. The robot takes turns with the same case at the baseline."""
    keep_traffic_local()
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the node has to see to these itself
        os.environ.pop(name, None)
    rclpy.init(args=[])
    turns: dict[str, list[Result]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        write_beacons(Path(folder, "hall.csv"), paper_hall())
        if ROBOT in cases:
            baseline = baseline or check_out(OLD_COMMIT, Path(folder, "old"))
            peer = ROBOT._replace(name=_BASELINE, program=("-c", _OF_CHECKOUT, str(baseline.absolute())))
            cases = [*cases, peer, *[ROBOT, peer] * (_TURNS - 1)]
        for number, case in enumerate(tqdm(cases, "node", leave=False, disable=None)):
            turns[case.name].append(measure(case, f"/case_{number}", duration, Path(folder)))
    rclpy.shutdown()

    best = {name: min(results, key=attrgetter("processor")) for name, results in turns.items()}
    rows = [_row(name, result, lost=sum(each.lost for each in turns[name])) for name, result in best.items()]
    header = ["Node", "Lost", "Estimates for pings", "Median (ms)", "p99 (ms)", "Of one core", "Peak (MB)"]
    print_table("Ping to odometry, nine beacons", [*header, "Growth (MB)"], rows)
    if ROBOT in cases:
        ratio = best[ROBOT.name].processor / best[_BASELINE].processor
        print(f"The robot takes {ratio:.2f} of the baseline's processor time.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--duration", type=float, default=10.0, help="seconds for each case (default 10)")
    parser.add_argument("--only", default="", help="run the cases whose names match this")
    words = f"a checkout of another release, to run the robot's case too (default: {OLD_COMMIT}, from git)"
    parser.add_argument("--baseline", type=Path, help=words)
    arguments = parser.parse_args()
    cases = [case for case in CASES if re.search(arguments.only, case.name)]
    print_cases(cases, arguments.duration, arguments.baseline)


if __name__ == "__main__":
    main()
