"""The localizer node under load, beside an empty rclpy relay: `scripts/in-ros python -m benchmarks.node`.

Latency runs from publishing a ping to receiving its odometry, in this process, which sends and takes serialized
messages so as to add little of its own. Processor time and memory are read from Linux's /proc.
"""

import argparse
import os
import re
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs import msg as nav_msgs
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu as ImuMessage
from std_srvs.srv import Trigger
from tqdm import tqdm
from visualization_msgs.msg import MarkerArray

from benchmarks.table import print_table
from tdloc_ros.files.bag.decode import header_stamp
from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.model.inputs import NANOSECONDS, Imu, Ping, WheelOdometry
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.messages import from_imu, from_ping, from_wheel_odometry
from tdloc_ros.nodes.process import NodeProcess, keep_traffic_local, ros_arguments
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

_WARM_UP = 1.0  # s of answered pings before the measurement
_LOCALIZER = ("-m", "tdloc_ros.nodes.run", "localizer")


class Case(NamedTuple):
    name: str
    program: Sequence[str] = _LOCALIZER
    tracking: bool = True
    wheels: bool = False
    watched: bool = False  # every other topic has a subscriber
    imu: bool = False
    ping_rate: float = 0.0  # Hz; 0 = that of --rate
    output_rate: float = 0.0  # Hz; pings then get no answer of their own


CASES = [
    Case("empty relay", (str(Path(__file__).with_name("node_relay.py")),)),
    Case("localizer"),
    Case("  tracking off", tracking=False),
    Case("  with wheel odometry at 50 Hz", wheels=True),
    Case("  and every topic subscribed", wheels=True, watched=True),
    Case("10 pings a second, wheels, IMU at 200 Hz", wheels=True, imu=True, ping_rate=10),
    Case("  and output_rate 50", wheels=True, imu=True, ping_rate=10, output_rate=50),
]


class Result(NamedTuple):
    latencies: list[float]  # s, of the pings that were answered
    sent: int  # pings
    answers: int  # odometry messages
    lost: int  # messages of any kind that the node did not take
    processor: float  # share of one core
    peak: float  # MB
    growth: float  # MB, over the second half


class Driver:
    """Plays a simulated drive in real time, and notes when each ping left and when its answer came."""

    def __init__(self, case: Case, rate: float, namespace: str) -> None:
        self.node = rclpy.create_node("benchmark", namespace=namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self.sent: dict[int, float] = {}
        self.answered: dict[int, float] = {}
        self._publishers = {Ping: self.node.create_publisher(TimeDelayArray, "time_delays", 200)}
        if case.wheels:
            self._publishers[WheelOdometry] = self.node.create_publisher(nav_msgs.Odometry, "wheel_odom", 200)
        if case.imu:
            self._publishers[Imu] = self.node.create_publisher(ImuMessage, "imu", 200)
        self._sync, self._published = self.node.create_client(Trigger, "localizer/sync"), 0
        self.node.create_subscription(nav_msgs.Odometry, "odometry", self._on_answer, 200, raw=True)
        others = {"odometry/fix": nav_msgs.Odometry, "path": nav_msgs.Path, "markers": MarkerArray}
        for topic, kind in (others | {"/diagnostics": DiagnosticArray}).items() if case.watched else ():
            self.node.create_subscription(kind, topic, lambda _: None, 10, raw=True)
        self._settings = SimSettings(ping_rate=rate, odometry_rate=50 * case.wheels, imu_rate=200 * case.imu)
        self._patience = 0.0 if case.output_rate else 2.0  # s, for the last answer

    def prepare(self, duration: float) -> None:
        """Simulate beforehand, so that the node has the processor to itself. The stamps are then those of the clock."""
        self._start_ns = time.time_ns() + round((1 + duration / 2) * NANOSECONDS)
        simulator = Simulator(paper_hall(), self._settings, self._start_ns)
        inputs = []
        for item in simulator.run(duration):
            if isinstance(item, Ping):
                inputs.append((item.stamp_ns, Ping, serialize_message(from_ping(item, "base_link"))))
            elif isinstance(item, WheelOdometry):
                message = from_wheel_odometry(item, simulator.odom_pose, "odom", "base_link")
                inputs.append((item.stamp_ns, WheelOdometry, serialize_message(message)))
            elif isinstance(item, Imu):
                inputs.append((item.stamp_ns, Imu, serialize_message(from_imu(item, "base_link"))))
        self._inputs = iter(inputs)

    def play(self, count: int) -> list[int]:
        """Send the next `count` pings, wait for their answers, and return their stamps."""
        stamps: list[int] = []
        origin = time.perf_counter() + (self._start_ns - time.time_ns()) / NANOSECONDS
        for stamp_ns, kind, serialized in self._inputs:
            self.listen(origin + (stamp_ns - self._start_ns) / NANOSECONDS - time.perf_counter())
            if kind is Ping:
                stamps.append(stamp_ns)
                self.sent[stamp_ns] = time.perf_counter()
            self._publishers[kind].publish(serialized)
            self._published += 1
            if len(stamps) == count:
                break
        self.listen(self._patience, lambda: stamps[-1] in self.answered)
        return stamps

    def lost(self) -> int:
        """By the localizer's own count. The relay keeps none."""
        if not self._sync.service_is_ready():
            return len(self.sent.keys() - self.answered.keys())
        count = self._sync.call_async(Trigger.Request())
        self.listen(60, count.done)
        return self._published - int(count.result().message)

    def connect(self) -> None:
        self.listen(60, lambda: all(each.get_subscription_count() for each in self._publishers.values()))
        self.listen(3.5)  # the other side may need one more round of discovery

    def listen(self, duration: float, done: Callable[[], bool] = lambda: False) -> None:
        end = time.perf_counter() + duration
        self._executor.spin_once(timeout_sec=0)
        while (left := end - time.perf_counter()) > 0 and not done():
            self._executor.spin_once(timeout_sec=min(left, 0.1))

    def _on_answer(self, serialized: bytes) -> None:
        self.answered[header_stamp(serialized)] = time.perf_counter()


def measure(case: Case, rate: float, duration: float, folder: Path) -> Result:
    namespace = f"/case_{CASES.index(case)}"
    rate = case.ping_rate or rate
    driver = Driver(case, rate, namespace)
    parameters = ros_arguments(
        {"beacons_file": folder / "hall.csv", "tracking": case.tracking, "output_rate": case.output_rate}
    )
    with NodeProcess([*case.program, "--ros-args", "-r", f"__ns:={namespace}", *parameters], folder / "log") as process:
        driver.connect()
        driver.prepare(_WARM_UP + duration + 1)
        driver.play(round(rate * _WARM_UP))
        if not driver.answered:
            raise SystemExit(f"{case.name.strip()} does not answer:\n{process.output}")
        started, used = time.perf_counter(), _processor_time(process.pid)
        earlier = len(driver.answered)
        stamps = driver.play(round(rate * duration / 2))
        halfway = _megabytes(process.pid, "VmRSS")
        stamps += driver.play(round(rate * duration / 2))
        processor = (_processor_time(process.pid) - used) / (time.perf_counter() - started)
        peak, growth = _megabytes(process.pid, "VmHWM"), _megabytes(process.pid, "VmRSS") - halfway
        answers, lost = len(driver.answered) - earlier, driver.lost()
    driver.node.destroy_node()
    latencies = [driver.answered[stamp] - driver.sent[stamp] for stamp in stamps if stamp in driver.answered]
    return Result(latencies, len(stamps), answers, lost, processor, peak, growth)


def _processor_time(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _megabytes(pid: int, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rate", type=float, default=200.0, help="pings a second (default 200)")
    parser.add_argument("--duration", type=float, default=10.0, help="seconds for each case (default 10)")
    parser.add_argument("--only", default="", help="beside the relay, run the cases whose names match this")
    arguments = parser.parse_args()
    keep_traffic_local()
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the node has to see to these itself
        os.environ.pop(name, None)
    rclpy.init(args=[])
    with tempfile.TemporaryDirectory() as folder:
        write_beacons(Path(folder, "hall.csv"), paper_hall())
        cases = [CASES[0], *(case for case in CASES[1:] if re.search(arguments.only, case.name))]
        progress = tqdm(cases, "node", leave=False, disable=None)
        results = [measure(case, arguments.rate, arguments.duration, Path(folder)) for case in progress]
    rclpy.shutdown()

    rows, relay = [], np.median(results[0].latencies)
    for case, (latencies, sent, answers, lost, processor, peak, growth) in zip(cases, results, strict=True):
        timing: list[object] = ["-"] * 3
        if not case.output_rate:
            median, p99 = np.percentile(latencies, [50, 99])
            timing = [1e3 * median, median / relay, 1e3 * p99]
        rows.append([case.name, str(lost), f"{answers} for {sent}", *timing, f"{processor:.0%}", peak, f"{growth:.1f}"])
    header = ["Node", "Lost", "Estimates for pings", "Median (ms)", "× relay", "p99 (ms)", "Of one core"]
    header += ["Peak (MB)", "Growth (MB)"]
    print_table(f"Ping to odometry, nine beacons, {arguments.rate:g} pings a second", header, rows)


if __name__ == "__main__":
    main()
