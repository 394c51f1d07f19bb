"""The position on the globe, for MAVROS, and as NMEA."""

import contextlib
import itertools
import json
import math
import os
import pty
import shutil
import socket
import subprocess
import time
from datetime import datetime
from operator import attrgetter

import numpy as np
import pymap3d
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import NavSatFix, NavSatStatus

from tdloc_ros.messages.fields import stamp_of, vector_of
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.frames import to_angles
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.inputs import PoseHint
from tdloc_ros.nodes.localizer.autopilot.nmea import describe_fix, describe_no_fix
from tdloc_ros.nodes.localizer.autopilot.receiver import NmeaOutput

rotation_of = attrgetter("x", "y", "z", "w")
POSE_TOPIC = "mavros/vision_pose/pose_cov"
START_NS = 1000 * 10**9
SYDNEY = -33.8568, 151.2153, 25.0
# With a bearing of 90°, y points east and x south.
HEADING_SOUTH = Estimate(
    0, np.array([30.0, 40.0, 2.0]), np.array([2.0, 0.0, 0.0]), np.diag([0.09, 0.01, 0.25, 1, 1, 1]), 0.0, 0.01, "", True
)


class Flight:
    """Plays pings of a parked vehicle on /clock, for as long as a condition takes."""

    def __init__(self, ros, car):
        self._ros, self._car, self._steps = ros, car, itertools.count()

    def until(self, drive, condition):
        """With no `drive`, every beacon is dead."""

        def step():
            time_s = next(self._steps) / 10
            self._car.set_clock(START_NS + round(time_s * 1e9))
            self._car.play([drive.simulator.ping(time_s)] if drive else [])
            time.sleep(0.02)  # it spares the processor while a pause lasts
            return condition()

        return self._ros.wait(step)


def test_a_site_with_a_bearing_is_sent_as_east_north_up_and_no_jump_or_stale_fix_is(start_car, ros, record):
    here, there = (record(1, trajectory=path, parked=1e4, start_ns=START_NS) for path in ("circle", "line"))
    poses, fixes, arrivals = ros.listen(POSE_TOPIC, PoseWithCovarianceStamped), ros.listen("navsat_fix", NavSatFix), []
    ros.node.create_subscription(PoseWithCovarianceStamped, POSE_TOPIC, lambda _: arrivals.append(time.monotonic()), 99)
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))
        station.settimeout(60)
        address = f"udp://127.0.0.1:{station.getsockname()[1]}"
        car = start_car(use_sim_time=True, autopilot="px4", origin=list(SYDNEY), bearing=90, nmea=address)
        assert b",V," in station.recv(999)
        flight = Flight(ros, car)
        flight.until(here, lambda: len(poses) > 5)
        assert any(b",A,3351.4" in station.recv(999) for _ in range(999))

        x, y, _ = here.truth[START_NS].position
        assert vector_of(poses[-1].pose.pose.position) == pytest.approx((y, -x, 0), abs=0.05)
        assert min(poses[-1].pose.covariance[[35, 14]]) > 1000  # no yaw, and no z in 2-D
        fix = fixes[-1]
        assert pymap3d.geodetic2enu(fix.latitude, fix.longitude, fix.altitude, *SYDNEY) == pytest.approx(
            (y, -x, 0), abs=0.05
        )
        assert fix.status.status == NavSatStatus.STATUS_FIX
        assert fix.position_covariance[[4, 0]] == pytest.approx(car.odometry[-1].pose.covariance[[0, 7]])

        def has_moved(pose):
            return math.dist(vector_of(pose.pose.pose.position), (y, -x, 0)) > 1

        flight.until(there, lambda: has_moved(poses[-1]) and len(arrivals) == len(poses))
        first = next(row for row, pose in enumerate(poses) if has_moved(pose))
        assert arrivals[first] - arrivals[first - 1] > 0.45  # PX4 gives a source up after 0.4 s

        last_ns = stamp_of(car.odometry[-1])
        flight.until(None, lambda: fixes[-1].status.status == NavSatStatus.STATUS_NO_FIX)
        assert stamp_of(poses[-1]) - last_ns <= 10**9 and math.isnan(fixes[-1].latitude)
        assert any(b",V," in station.recv(999) for _ in range(999))


def test_a_site_with_no_origin_is_sent_only_with_a_heading(start_car, ros, record):
    drive, poses = (
        record(1, trajectory="circle", parked=1e4, start_ns=START_NS),
        ros.listen(POSE_TOPIC, PoseWithCovarianceStamped),
    )
    car = start_car(use_sim_time=True, autopilot="ardupilot", offset_x=0.0)
    flight, truth = Flight(ros, car), drive.truth[START_NS]
    flight.until(drive, lambda: "nothing goes to the autopilot until the heading is known" in car.process.output)
    assert not poses

    flight.until(drive, lambda: car.send(PoseHint(0, *truth.position[:2], 2.0)) or poses)
    assert vector_of(poses[0].pose.pose.position) == pytest.approx(truth.position, abs=0.05)
    assert to_angles(rotation_of(poses[0].pose.pose.orientation))[2] == pytest.approx(2.0, abs=0.1)


@pytest.mark.parametrize(
    ("origin", "place"),
    [
        (Origin(47.5, -8.25), b"4730.000000,N,00815.000000,W"),
        (Origin(-0.9999999999, 179.5), b"0100.000000,S,17930.000000,E"),
    ],
)
def test_sentences_have_degrees_and_minutes_and_fit_their_82_characters(origin, place):
    estimate = HEADING_SOUTH._replace(position=np.array([0, 0, -10_000.0]), covariance=1e6 * np.eye(6))
    sentences = describe_fix(estimate, origin, datetime(2027, 1, 2, 3, 4, 5, 678_000)).splitlines(keepends=True)
    assert sentences[0].startswith(b"$GPGGA,030405.67," + place) and max(map(len, sentences)) <= 82


@pytest.mark.parametrize("address", ["localhost:14401", "udp://127.0.0.1", "udp://127.0.0.1:99999", "ttyUSB0"])
def test_an_address_that_cannot_work_is_refused(address):
    with pytest.raises(SettingError, match="nmea cannot be"):
        NmeaOutput(address, 115_200)


def test_a_serial_port_may_come_late_and_stall(tmp_path):
    output, (ours, theirs) = NmeaOutput(str(tmp_path / "port"), 115_200), pty.openpty()
    output.send(None, None)
    assert "cannot send NMEA" in output.concern.message
    (tmp_path / "port").symlink_to(os.ttyname(theirs))
    output.send(None, None)
    assert output.concern is None and os.read(ours, 999).startswith(b"$GPGGA")
    for _ in range(999):  # nobody reads
        output.send(None, None)
        if output.concern:
            break
    assert "cannot send NMEA" in output.concern.message
    os.close(ours)
    os.close(theirs)


def connect(port):
    for _ in range(500):
        with contextlib.suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port), timeout=20)
        time.sleep(0.02)
    pytest.fail("gpsd does not listen")


@pytest.mark.skipif(not shutil.which("gpsd"), reason="needs gpsd")
def test_gpsd_reads_the_position_its_errors_the_course_and_the_loss():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    ours, theirs = pty.openpty()  # gpsd gives the time from any other kind of port to the system's NTP
    command = ["gpsd", "-N", "-n", "-b", "-S", str(port), os.ttyname(theirs)]
    with subprocess.Popen(command, env=os.environ | {"GPSD_SHM_KEY": str(port)}) as gpsd:
        try:
            client = connect(port)
            client.sendall(b'?WATCH={"enable":true,"json":true}\n')
            reports = (json.loads(line) for line in client.makefile() if '"ATT"' not in line)  # 3.22 garbles those
            next(report for report in reports if report["class"] == "WATCH")

            seconds = itertools.count()

            def report_after(describe, condition):
                for second in itertools.islice(seconds, 3):
                    os.write(ours, describe(datetime(2027, 1, 2, 3, 4, second)))
                return next(filter(condition, reports))

            def fix(utc):
                return describe_fix(HEADING_SOUTH, Origin(*SYDNEY, bearing=90), utc)

            position = report_after(fix, lambda report: report.get("mode") == 3 and "track" in report)
            errors = report_after(fix, lambda report: report["class"] == "GST")
            report_after(describe_no_fix, lambda report: report.get("mode") == 1)
        finally:
            gpsd.terminate()
            os.close(ours)
            os.close(theirs)
    place = position["lat"], position["lon"], position["altHAE"]
    assert pymap3d.geodetic2enu(*place, *SYDNEY) == pytest.approx((40, -30, 2), abs=0.01)
    assert (position["track"], position["speed"]) == pytest.approx((180, 2), abs=0.01)
    assert (errors["lat"], errors["lon"], errors["alt"]) == pytest.approx((0.3, 0.1, 0.5))
