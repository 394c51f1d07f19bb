"""A node in a process of its own, for the demo, the tests and the benchmarks."""

import json
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import tdloc_ros

_PATIENCE = 10.0  # s that a node gets to end by itself


def keep_traffic_local() -> int:
    """Confine ROS, here and in child processes, to this machine and a domain of its own. Returns the domain's id."""
    domains = [30 + (os.getpid() + step) % 70 for step in range(70)]
    others = [domain for domain in domains if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    domain = next(filter(_is_vacant, others), others[0])
    os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    os.environ.pop("ROS_STATIC_PEERS", None)
    os.environ.pop("ROS_DISCOVERY_SERVER", None)
    if os.environ.get("ROS_DISTRO") == "humble":  # later releases warn of this variable
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    return domain


def _is_vacant(domain: int) -> bool:
    """DDS gives a domain's first participant on a machine this port."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", 7410 + 250 * domain))
        except OSError:
            return False
    return True


def ros_arguments(parameters: Mapping[str, object]) -> list[str]:
    """Values are written as JSON, which rcl reads as YAML: text stays text."""
    plain = {name: str(value) if isinstance(value, Path) else value for name, value in parameters.items()}
    texts = {name: json.dumps(value, ensure_ascii=False) for name, value in plain.items()}
    return [word for name, text in texts.items() for word in ("-p", f"{name}:={text}")]


class NodeProcess(subprocess.Popen):
    """Runs `python ARGUMENTS`, with all that it prints in `log`."""

    def __init__(self, arguments: Sequence[str], log: Path, cwd: Path | None = None) -> None:
        self.log = log
        search = [str(Path(tdloc_ros.__path__[0]).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(search), "RCUTILS_COLORIZED_OUTPUT": "0"}
        with log.open("wb") as file:
            command = [sys.executable, *arguments]
            super().__init__(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, cwd=cwd, env=environment)

    @classmethod
    def of(cls, name: str, parameters: Mapping[str, object], log: Path) -> "NodeProcess":
        """Start "localizer" or "simulator"."""
        return cls(["-m", "tdloc_ros.nodes.run", name, "--ros-args", *ros_arguments(parameters)], log)

    @property
    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def stop(self) -> int:
        """Interrupt it, kill it if it hangs, and return its exit status."""
        self.send_signal(signal.SIGINT)
        try:
            return self.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            self.kill()
            return self.wait()

    def __exit__(self, *_: object) -> None:
        self.stop()
