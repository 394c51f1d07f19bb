"""The localizer node's outputs, for pings that the test publishes."""

import math
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import Imu as ImuMessage
from std_srvs.srv import Trigger

from tdloc_ros.files.beacons import read_beacons, write_beacons
from tdloc_ros.messages.fields import stamp_of, vector_of
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.inputs import Imu, Mount
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.messages import to_message

rotation_of = attrgetter("x", "y", "z", "w")
CAGE = Path(__file__).parents[2] / "config" / "cage.csv"


def turn_error(message, truth):
    """The turn from the true attitude to the message's, about the map's axes."""
    true = Rotation.from_euler("xyz", (truth.roll, truth.pitch, truth.yaw))
    return (Rotation.from_quat(rotation_of(message.pose.pose.orientation)) * true.inv()).as_rotvec()


@pytest.mark.parametrize("trajectory", ["eight", "flight"])
def test_odometry_keeps_the_conventions_that_consumers_rely_on(start_car, ros, record, tmp_path, trajectory):
    corners = [(x, y, 4.0 * (x * y > 0)) for x in (-5, 5) for y in (-5, 5)]
    room = Beacons("abcdefgh", corners + [(x, y, 4 - z) for x, y, z in corners])
    write_beacons(tmp_path / "room.csv", room)
    drive = record(3, room, trajectory=trajectory)
    frames = {"map_frame": "site", "base_frame": "cart"}
    fixes = ros.listen("odometry/fix", Odometry)
    car = start_car(beacons_file=tmp_path / "room.csv", **drive.simulator.localizer_parameters(), **frames)
    for ping in drive.pings:
        car.send(ping._replace(transducer="cart"))
    ros.wait(lambda: min(len(car.odometry), len(fixes), len(car.tf)) >= len(drive.pings))

    for messages in (car.odometry, fixes):
        assert [stamp_of(each) for each in messages] == [ping.stamp_ns for ping in drive.pings]
        for message in messages:
            assert (message.header.frame_id, message.child_frame_id) == ("site", "cart")
            assert drive.error(message) < 0.3
            turn, linear = message.pose.pose.orientation, message.twist.twist.linear
            assert math.hypot(turn.x, turn.y, turn.z, turn.w) == pytest.approx(1)
            assert linear.x >= 0 and linear.y == pytest.approx(0, abs=1e-9)  # yaw is the direction of travel
            for covariance in (message.pose.covariance.reshape(6, 6), message.twist.covariance.reshape(6, 6)):
                assert covariance == pytest.approx(covariance.T)
                assert np.linalg.eigvalsh(covariance).min() > 1e-9 and covariance.max() < 100
    assert car.odometry[-1].twist.covariance[0] < fixes[-1].twist.covariance[0] / 10

    for message, odometry in zip(car.tf, car.odometry, strict=True):
        (link,), pose = message.transforms, odometry.pose.pose
        assert (link.header, link.child_frame_id) == (odometry.header, "cart")
        assert vector_of(link.transform.translation) == pytest.approx(vector_of(pose.position))
        assert rotation_of(link.transform.rotation) == pytest.approx(rotation_of(pose.orientation))


def test_two_transducers_on_a_turned_bar_give_the_heading_at_rest_even_after_a_reset(start_car, ros, record):
    drive = record(2, trajectory="circle", parked=60, transducers="front=0.4,0,0;rear=-0.2,0,0", in_turn=True)
    car = start_car(mounts=[Mount("bar", (0.1, 0, 0), from_angles(0, 0, math.pi / 2))])
    for mount in (Mount("front", (0, -0.3, 0)), Mount("rear", (0, 0.3, 0))):
        car.mount(mount, parent="bar")
    answers = car.play(drive.inputs)

    assert len(answers) > 15 and "TF puts 'front' at 0.400, " in car.process.output
    for message in answers[-10:]:
        sigma = math.sqrt(message.pose.covariance[35])
        assert abs(turn_error(message, drive.truth[stamp_of(message)])[2]) < 4 * sigma < 0.2
        assert drive.error(message) < 0.03
    assert ros.call("localizer/reset", Trigger).success
    assert car.play(drive.inputs) == answers


def test_an_upside_down_imu_on_its_usual_topics_gives_the_attitude_in_flight(start_car, ros, record):
    drive = record(8, read_beacons(CAGE), trajectory="drone", imu_rate=100, imu_mount=f"0.05,0,0,{math.pi},0,0.5")
    drivers = [ros.publisher(topic, ImuMessage) for topic in ("imu/data", "imu/data_raw")]
    car = start_car(beacons_file=CAGE, mounts=drive.simulator.mounts, **drive.simulator.localizer_parameters())
    for item in drive.inputs:
        if isinstance(item, Imu):
            for driver in drivers:
                driver.publish(to_message(item))
        else:
            car.play([item])

    assert car.sync() == 1 + len(drive.inputs)  # the mount, and each reading once
    truths = [drive.truth[stamp_of(message)] for message in car.odometry[-20:]]
    assert max(math.hypot(truth.roll, truth.pitch) for truth in truths) > 0.05
    for message, truth in zip(car.odometry[-20:], truths, strict=True):
        sigmas = np.sqrt(message.pose.covariance[21::7])
        assert (abs(turn_error(message, truth)) < 4 * sigmas).all() and (sigmas < (0.02, 0.02, 0.2)).all()
        in_map = Rotation.from_quat(rotation_of(message.pose.pose.orientation)).apply(
            vector_of(message.twist.twist.linear)
        )
        assert in_map == pytest.approx(truth.velocity, abs=0.1)
        assert np.linalg.eigvalsh(message.twist.covariance.reshape(6, 6)).min() > 0
    assert rotation_of(car.links()[-1].transform.rotation) == pytest.approx(rotation_of(message.pose.pose.orientation))


def test_a_burst_from_a_best_effort_driver_is_answered_whole_and_reliably_and_tf_can_be_off(start_car, ros, record):
    driver = ros.publisher("time_delays", TimeDelayArray, qos_profile_sensor_data)
    car, drive = start_car(publish_tf=False), record(0.75, ping_rate=200)
    for ping in drive.pings:
        driver.publish(to_message(ping))
    ros.wait(lambda: car.odometry and stamp_of(car.odometry[-1]) == drive.pings[-1].stamp_ns)
    assert len(car.odometry) == 150 and not car.tf
    (output,) = ros.node.get_publishers_info_by_topic(f"{ros.namespace}/odometry")
    assert output.qos_profile.reliability == ReliabilityPolicy.RELIABLE


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="reads Linux's /proc")
def test_blas_starts_no_threads_whatever_the_environment_asks(ros, hall_file, monkeypatch):
    counts = []
    for asked in ("1", "8"):
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", asked)
        process = ros.start("localizer", namespace=f"asked_{asked}", beacons_file=hall_file)
        ros.connect(f"asked_{asked}/localizer")
        counts.append(len(list(Path(f"/proc/{process.pid}/task").iterdir())))
    assert counts[0] == counts[1]
