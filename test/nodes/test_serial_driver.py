"""examples/serial_driver.py, with a pseudo-terminal for its device."""

import os
import re
import time
from pathlib import Path

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("serial")

from nav_msgs.msg import Odometry

from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.process import NodeProcess, ros_arguments

ROOT = Path(__file__).parents[2]


class Device:
    """The far end of a serial line, behind a link that outlasts unplugging as those in /dev/serial/by-id do."""

    def __init__(self, ros, link):
        self._ros, self._link, self._end, self._times_plugged = ros, link, None, 0
        self.pings = ros.listen("time_delays", TimeDelayArray)
        arguments = ["--ros-args", "-r", f"__ns:={ros.namespace}", *ros_arguments({"port": link, "baud_rate": 9600})]
        self.driver = NodeProcess([str(ROOT / "examples" / "serial_driver.py"), *arguments], link.with_suffix(".log"))

    def plug_in(self):
        """Returns once a ping has come all the way through."""
        self._end, near_end = os.openpty()
        self._link.symlink_to(os.ttyname(near_end))
        os.close(near_end)
        self._times_plugged += 1
        self._ros.wait(lambda: self.driver.output.count("]: reading") == self._times_plugged)
        self._ros.wait(lambda: self.send(b"PING 0\n") and self.pings)
        self.answer(b"PING 0 last=1\n")

    def unplug(self):
        if self._end is not None:
            self._link.unlink()
            os.close(self._end)
            self._end = None

    def send(self, data):
        return os.write(self._end, data)

    def answer(self, data):
        """Send, and return the next ping that has echoes."""
        self.pings.clear()
        self.send(data)
        return self._ros.wait(lambda: [ping for ping in self.pings if ping.delays])[0]


@pytest.fixture
def device(ros, tmp_path):
    device = Device(ros, tmp_path / "port")
    yield device
    device.driver.stop()
    device.unplug()


def echoes(ping):
    return {echo.beacon_id: echo.delay for echo in ping.delays}


def test_the_guides_line_becomes_a_ping_that_is_stamped_when_it_left(device):
    line = re.search(r"PING \d.*\n", (ROOT / "docs" / "guides" / "driver.md").read_text())[0].encode()
    device.plug_in()
    sent = time.time_ns()
    ping = device.answer(line)
    arrival = stamp_of(ping) + round((0.06125 + len(line) * 10 / 9600) * 1e9)
    assert sent - 10 <= arrival <= time.time_ns()
    assert echoes(ping) == pytest.approx({"b1": 0.0291545, "b4": 0.04123, "b7": 0.018077})


def test_noise_is_skipped_and_a_line_may_come_in_pieces(device):
    device.plug_in()
    for noise in (b"250 b1=1\n", b"\xff\xfe\n", b"\n", b"PING nan b1=1\n", b"PING 5 b1\n", b"PING 5 b1=x\n"):
        device.send(noise)
    device.send(b"PING 5 007=12")
    time.sleep(0.3)  # longer than the port's timeout
    assert echoes(device.answer(b"34\r\n")) == pytest.approx({"007": 1234e-6})
    assert "skipped b'250 b1=1" in device.driver.output


def test_it_waits_for_the_port_survives_unplugging_and_ends_quietly(device, ros):
    ros.wait(lambda: "could not open port" in device.driver.output)
    device.plug_in()
    device.unplug()
    device.plug_in()
    assert list(echoes(device.answer(b"PING 5 b2=100\n"))) == ["b2"]
    assert device.driver.stop() == 0 and "Traceback" not in device.driver.output


def test_it_survives_a_port_that_vanishes_as_it_is_opened(ros, tmp_path):
    """The race is too narrow to stage with a pseudo-terminal, so the system call is made to fail as it then does."""
    far_end, near_end = os.openpty()
    program = f"""
import runpy, termios
def fail(*_):
    raise termios.error(5, "Input/output error")
termios.tcflush = fail
runpy.run_path({str(ROOT / "examples" / "serial_driver.py")!r}, run_name="__main__")
"""
    arguments = ["-c", program, "--ros-args", *ros_arguments({"port": os.ttyname(near_end)})]
    with NodeProcess(arguments, tmp_path / "driver.log") as driver:
        ros.wait(lambda: "Input/output error" in driver.output)
        assert driver.stop() == 0 and "Traceback" not in driver.output
    os.close(far_end)
    os.close(near_end)


def test_the_localizer_finds_the_car_from_its_lines(device, ros, record, hall_file):
    fixes, drive = ros.listen("odometry/fix", Odometry), record(0.1)
    ros.start("localizer", beacons_file=hall_file)
    device.plug_in()
    ros.connect()
    words = [f"{echo.beacon}={echo.delay * 1e6:.1f}" for echo in drive.pings[0].echoes]
    ros.wait(lambda: fixes or not device.answer(f"PING 0 {' '.join(words)}\n".encode()))
    found = fixes[0].pose.pose.position
    assert [found.x, found.y] == pytest.approx(drive.truth[drive.pings[0].stamp_ns].position[:2], abs=0.1)
