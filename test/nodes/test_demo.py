"""The demo, run as a user runs it."""

import contextlib
import importlib.util
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")


@pytest.fixture
def start_demo(tmp_path):
    """In a process group of its own, as in a terminal. Nothing of that group may be left when the demo has ended."""
    started = []

    def start(*arguments, stdout=subprocess.PIPE):
        command = [sys.executable, "-m", "tdloc_ros.nodes.demo", "-o", str(tmp_path), *arguments]
        terminal = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24", "PYTHONIOENCODING": "utf-8"}
        options = {"cwd": Path(__file__).parents[2], "env": terminal, "encoding": "utf-8", "start_new_session": True}
        started.append(subprocess.Popen(command, stdout=stdout, stderr=subprocess.STDOUT, **options))
        return started[-1]

    yield start
    with pytest.raises(ProcessLookupError):
        os.killpg(started[0].pid, signal.SIGKILL)


def read_until_running(demo):
    assert any("error" in line and " cm" in line for line in demo.stdout)


def test_in_a_terminal_it_draws_the_car_sums_up_and_writes_a_report(start_demo, tmp_path):
    ours, theirs = pty.openpty()
    demo = start_demo("--duration", "3", stdout=theirs)
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(4096):
            shown += chunk
    output = shown.decode()

    assert demo.wait() == 0, output
    assert output.count("position  ") > 10 and "\x1b[17F" in output
    assert "odometry (tracked)" in output and "PASSED" in output
    if importlib.util.find_spec("matplotlib"):
        assert f"Report: {(tmp_path / 'report.html').as_uri()}" in output
        assert "Errors against the truth" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [("dropout:=1", "no estimate"), ("delay_sigma:=5e-3", "m off"), ("trajectroy:=line", "did you mean trajectory?")],
)
def test_it_fails_when_the_car_is_not_localized(start_demo, fault, complaint):
    demo = start_demo("--duration", "2", "-p", fault)
    output, _ = demo.communicate()
    assert demo.returncode == 1 and complaint in output
    assert "PASSED" not in output and "\x1b" not in output


@pytest.mark.parametrize(("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)])
def test_a_signal_leaves_no_traceback_and_no_process(start_demo, tmp_path, send, number):
    demo = start_demo("--duration", "600")
    read_until_running(demo)
    send(demo.pid, number)
    output = demo.stdout.read()
    assert demo.wait() == 128 + number and "Stopped." in output
    assert "Traceback" not in output + "".join(log.read_text() for log in tmp_path.glob("*.log"))
