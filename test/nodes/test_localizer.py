"""The localizer node's outputs, for pings that the test publishes."""

import math
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from std_srvs.srv import Trigger

from tdloc_ros.cli.main import main as tdloc
from tdloc_ros.files.bag.decode import decode
from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.files.params import write_params
from tdloc_ros.files.recording import read_recording, read_track, write_recording
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.messages import from_ping, nanoseconds, yaw_of


@pytest.mark.parametrize("tracking", [True, False])
def test_a_ship_polling_slow_transponders_gets_the_estimates_of_tdloc_locate(
    start_car, ros, record, tmp_path, tracking
):
    sea_bed = Beacons("abcd", [(-50, 410, -1345), (490, 50, -1354), (-30, -500, -1335), (-540, -20, -1330)], 1.06)
    site = {"propagation_speed": 1486.3, "delay_sigma": 3e-4, "height": -8.5}
    drive = record(600, sea_bed, ping_rate=1 / 6, polled=True, speed=4, acceleration=0.1, multipath=0.02, **site)
    write_beacons(tmp_path / "sea_bed.csv", sea_bed)
    write_recording(tmp_path / "run", drive.pings)
    ship = {"beacons_file": "sea_bed.csv", "max_speed": 8, "max_acceleration": 0.3, "tracking": tracking}
    write_params(tmp_path / "ship.yaml", site | ship)
    assert not tdloc(["locate", f"{tmp_path}/run", "--params", f"{tmp_path}/ship.yaml", "-o", f"{tmp_path}/track.csv"])
    offline = list(read_track(tmp_path / "track.csv"))
    assert len(offline) > 80

    car = start_car("--params-file", tmp_path / "ship.yaml", beacons_file=tmp_path / "sea_bed.csv")
    for ping in read_recording(tmp_path / "run"):
        car.send(ping)
    ros.wait(lambda: len(car.odometry) >= len(offline))

    live = [decode(Estimate, message) for message in car.odometry]
    assert [each.stamp_ns for each in live] == [each.stamp_ns for each in offline]
    for ours, theirs in zip(live, offline, strict=True):
        assert ours.position == pytest.approx(theirs.position, abs=1e-5)
        assert ours.velocity == pytest.approx(theirs.velocity, abs=1e-5)
        assert ours.covariance[:2, :2] == pytest.approx(theirs.covariance[:2, :2], rel=1e-4)


@pytest.mark.parametrize("trajectory", ["eight", "flight"])
def test_odometry_keeps_the_conventions_that_consumers_rely_on(start_car, ros, record, tmp_path, trajectory):
    corners = [(x, y, 4.0 * (x * y > 0)) for x in (-5, 5) for y in (-5, 5)]
    room = Beacons("abcdefgh", corners + [(x, y, 4 - z) for x, y, z in corners])
    write_beacons(tmp_path / "room.csv", room)
    drive = record(3, room, trajectory=trajectory)
    frames = {"map_frame": "site", "base_frame": "cart"}
    car = start_car(beacons_file=tmp_path / "room.csv", **drive.simulator.localizer_parameters(), **frames)
    for ping in drive.pings:
        car.send(ping)
    ros.wait(lambda: min(len(car.odometry), len(car.fixes), len(car.tf)) >= len(drive.pings))

    for messages in (car.odometry, car.fixes):
        assert [nanoseconds(each.header.stamp) for each in messages] == [ping.stamp_ns for ping in drive.pings]
        for message in messages:
            assert (message.header.frame_id, message.child_frame_id) == ("site", "cart")
            assert drive.error(message) < 0.3
            turn, linear = message.pose.pose.orientation, message.twist.twist.linear
            assert math.hypot(turn.x, turn.y, turn.z, turn.w) == pytest.approx(1)
            assert linear.x >= 0 and linear.y == pytest.approx(0, abs=1e-9)  # yaw is the direction of travel
            for covariance in (message.pose.covariance.reshape(6, 6), message.twist.covariance.reshape(6, 6)):
                assert covariance == pytest.approx(covariance.T)
                assert np.linalg.eigvalsh(covariance).min() > 1e-9 and covariance.max() < 100
    assert car.odometry[-1].twist.covariance[0] < car.fixes[-1].twist.covariance[0] / 10

    for message, odometry in zip(car.tf, car.odometry, strict=True):
        (link,), pose = message.transforms, odometry.pose.pose
        assert (link.header, link.child_frame_id) == (odometry.header, "cart")
        shift = link.transform.translation
        assert (shift.x, shift.y, shift.z) == (pose.position.x, pose.position.y, pose.position.z)
        assert yaw_of(link.transform.rotation) == pytest.approx(yaw_of(pose.orientation))


def test_yaw_is_called_unknown_at_rest_and_known_on_the_move(start_car, record):
    car = start_car()
    standing, moving = record(3, speed=0, start_ns=0), record(3, trajectory="circle", start_ns=60 * 10**9)
    assert np.median([car.answer(ping).pose.covariance[35] for ping in standing.pings]) > 0.5
    assert [car.answer(ping).pose.covariance[35] for ping in moving.pings][-1] < 0.02


def test_a_best_effort_driver_is_heard_and_the_output_is_reliable(ros, hall_file, record):
    driver = ros.publisher("time_delays", TimeDelayArray, qos_profile_sensor_data)
    odometry = ros.listen("odometry", Odometry)
    ros.start("localizer", beacons_file=hall_file)
    ros.connect()
    driver.publish(from_ping(record(1).pings[0], "base_link"))
    ros.wait(lambda: odometry)
    (output,) = ros.node.get_publishers_info_by_topic(f"{ros.namespace}/odometry")
    assert output.qos_profile.reliability == ReliabilityPolicy.RELIABLE


def test_a_burst_of_pings_is_queued_not_dropped(start_car, ros, record):
    car, drive = start_car(), record(0.75, ping_rate=200)
    for ping in drive.pings:
        car.send(ping)
    ros.wait(lambda: car.odometry and nanoseconds(car.odometry[-1].header.stamp) == drive.pings[-1].stamp_ns)
    assert len(car.odometry) == 150


def test_reset_forgets_the_track(start_car, ros, record):
    car, pings = start_car(), record(2).pings
    first = [car.answer(ping) for ping in pings]
    assert ros.call("localizer/reset", Trigger).success
    car.report(lambda track: track["state"] == "acquiring")
    assert [car.answer(ping) for ping in pings] == first


def test_tf_can_be_switched_off(start_car, ros, record):
    car = start_car(publish_tf=False)
    for ping in record(1).pings:
        car.answer(ping)
    car.report(lambda track: track["pings"] == "10")
    assert not car.tf


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="reads Linux's /proc")
def test_blas_starts_no_threads_whatever_the_environment_asks(ros, hall_file, monkeypatch):
    counts = []
    for asked in ("1", "8"):
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", asked)
        process = ros.start("localizer", namespace=f"asked_{asked}", beacons_file=hall_file)
        ros.connect(f"asked_{asked}/localizer")
        counts.append(len(list(Path(f"/proc/{process.pid}/task").iterdir())))
    assert counts[0] == counts[1]
