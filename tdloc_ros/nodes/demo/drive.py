"""Start both nodes, watch them, and sum up."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import MissingExtraError
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.demo.observer import Observer
from tdloc_ros.nodes.demo.screen import Screen
from tdloc_ros.nodes.demo.summary import failures, summary
from tdloc_ros.nodes.process import NodeProcess, keep_traffic_local
from tdloc_ros.report.page import write_report
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

_SCENE = SimSettings(multipath=0.03, dropout=0.03)  # a few faults, to be seen handled
_PATIENCE = 90.0  # s for the nodes to start and find each other


def run_demo(changes: Mapping[str, str], duration: float, folder: Path, interrupted: Callable[[], bool]) -> bool:
    """Returns whether the car was localized. `changes` are to the simulator's settings."""
    scene = _SCENE.changed(**changes)
    hall = paper_hall()
    simulator = Simulator(hall, scene)
    beacons, told = simulator.beacons, simulator.localizer_parameters()
    folder.mkdir(parents=True, exist_ok=True)
    write_beacons(folder / "beacons.csv", beacons)

    domain = keep_traffic_local()
    print(f"A simulated car drives among {len(beacons)} beacons, and pings them {scene.ping_rate:g} times a second.")
    print(f"{scene.multipath:.0%} of the echoes come by a reflection, and {scene.dropout:.0%} are lost.")
    print(f"Starting two ROS 2 nodes, on this machine only (ROS_DOMAIN_ID={domain}). Ctrl-C stops.\n", flush=True)
    with ExitStack() as running:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        running.callback(rclpy.shutdown)
        observer = Observer()
        running.callback(observer.destroy_node)
        watch = _Watch(observer, folder, running, interrupted)
        watch.start("localizer", {**told, "beacons_file": folder / "beacons.csv"})
        watch.start("simulator", dataclasses.asdict(scene))
        if watch.until(observer.connected, _PATIENCE, f"the nodes did not hear each other; see their logs in {folder}"):
            screen = Screen(observer, beacons, duration)
            watch.until(screen.refresh, duration + _PATIENCE, "the pings stopped")

    if interrupted():
        print("\nStopped.")
        return False
    problems = watch.problems or failures(observer)
    if not watch.problems:
        print("\n" + summary(observer) + "\n")
        _report(observer, beacons, Settings().changed(**told), folder / "report.html")
    print("\n".join(f"FAILED: {problem}" for problem in problems) or "PASSED: the car was localized.")
    return not problems


class _Watch:
    """Lets the observer listen, while minding the processes and Ctrl-C."""

    def __init__(self, observer: Observer, folder: Path, running: ExitStack, interrupted: Callable[[], bool]) -> None:
        self._folder, self._running, self._interrupted = folder, running, interrupted
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(observer)
        self._processes: dict[str, NodeProcess] = {}
        self.problems: list[str] = []

    def start(self, name: str, parameters: Mapping[str, object]) -> None:
        process = NodeProcess.of(name, parameters, self._folder / f"{name}.log")
        self._processes[name] = self._running.enter_context(process)

    def until(self, done: Callable[[], bool], patience: float, complaint: str) -> bool:
        deadline = time.monotonic() + patience
        while not (self._interrupted() or self.problems or done()):
            self._executor.spin_once(timeout_sec=0.05)
            for name, process in self._processes.items():
                if process.poll() is not None:
                    self.problems.append(f"the {name} ended early, with status {process.returncode}:\n{process.output}")
            if time.monotonic() > deadline:
                self.problems.append(complaint)
        return not (self._interrupted() or self.problems)


def _report(observer: Observer, beacons: Beacons, settings: Settings, path: Path) -> None:
    inputs: list[Ping | WheelOdometry] = [*observer.wheels, *observer.pings]
    inputs.sort(key=lambda item: item.stamp_ns)
    try:
        write_report(path, beacons, inputs, settings, truth=observer.truth.values(), track=observer.track, title="Demo")
    except MissingExtraError as error:
        print(f"No report. {error}")
    else:
        print(f"Report: {path.absolute().as_uri()}")
