"""A device on a pseudo-terminal, with no ROS."""

import os
import time

import pytest

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.live import LiveDevice

LINE = b"0A1B[0.00,0.00,0.00]=5.00 5391[8.00,0.00,0.00]=6.00\r\n"
ROUND = b'SESSION_INFO_NTF: {\r\n [mac_address=0x01, status="SUCCESS", distance[cm]=91];\r\n'


@pytest.fixture
def line():
    """The far end of a serial line, and the name of the near one."""
    far, near = os.openpty()
    yield far, os.ttyname(near)
    os.close(far)
    os.close(near)


def poll(live, count):
    pings, deadline = [], time.monotonic() + 30
    while len(pings) < count and time.monotonic() < deadline:
        pings += live.poll()
    return pings


def test_lines_give_pings_and_the_beacons(line):
    far, name = line
    with LiveDevice(Device("dwm1001"), name, range_speed=2.0) as live:
        assert live.poll() == [] and live.trouble == f"{name} is silent"
        os.write(far, 3 * LINE)
        pings = poll(live, 3)
        assert [echo[:2] for echo in pings[0].echoes] == [("0A1B", 5.0), ("5391", 6.0)]
        assert pings[1].stamp_ns - pings[0].stamp_ns < 10**9 > time.time_ns() - pings[2].stamp_ns > 0
        assert live.beacons.positions.tolist() == [[0, 0, 0], [8, 0, 0]]


def test_a_round_of_several_lines_ends_by_itself(line):
    far, name = line
    with LiveDevice(Device("dwm3001cdk", {"burst": 0.3}), name) as live:
        live.poll()
        os.write(far, ROUND + ROUND.partition(b"\n")[2].replace(b"0x01", b"0x02"))
        [ping] = poll(live, 1)
    assert [echo.beacon for echo in ping.echoes] == ["0x01", "0x02"]


@pytest.mark.parametrize(("name", "says"), [("gone", "No such file or directory"), ("file", "not a serial port")])
def test_a_port_that_cannot_be_read_says_why(name, says, tmp_path):
    (tmp_path / "file").touch()
    with LiveDevice(Device("dwm1001"), str(tmp_path / name)) as live:
        assert live.poll() == [] and says in live.trouble
