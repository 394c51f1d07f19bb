"""The full pose over DDS: several transducers, an IMU, their mounts from TF, and hints."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from tdloc_ros.files.bag.decode import decode
from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Imu, Mount, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.localizer.mounts import Mounts
from tdloc_ros.nodes.messages import from_mount, nanoseconds, set_yaw
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

CONFIG = Path(__file__).parents[2] / "config"
QUARTER_TURN = (0, 0, math.sqrt(0.5), math.sqrt(0.5))


def broadcast(ros, car, *links):
    """Send each (parent, mount) in a message of its own, and wait until the node has them all."""
    before = taken(ros)
    for parent, mount in links:
        car.static.publish(TFMessage(transforms=[from_mount(mount, parent)]))
    ros.wait(lambda: taken(ros) >= before + len(links))


def taken(ros):
    return int(ros.call("localizer/sync", Trigger).message)


def play(car, inputs, offline):
    """Returns the answer to each ping that has one offline."""
    answers = []
    for item in inputs:
        if isinstance(item, Ping) and item.stamp_ns in offline:
            answers.append(car.answer(item))
        else:
            car.send(item)
    return answers


def locate(drive, beacons):
    localizer = Localizer(beacons, Settings(**drive.simulator.localizer_parameters()))
    updates = replay(localizer, [*drive.simulator.mounts, *drive.inputs])
    return {update.stamp_ns: update.estimate for update in updates if update.estimate}


def assert_same(answers, offline):
    for ours in (decode(Estimate, message) for message in answers):
        theirs = offline[ours.stamp_ns]
        assert [*ours.position, *ours.velocity] == pytest.approx([*theirs.position, *theirs.velocity], abs=1e-6)
        assert np.exp(1j * ours.yaw) == pytest.approx(np.exp(1j * theirs.yaw), abs=1e-6)
        assert ours.covariance[:2, :2] == pytest.approx(theirs.covariance[:2, :2], rel=1e-4)


def rotation(q):
    return Rotation.from_quat((q.x, q.y, q.z, q.w))


def turn_error(message, truth):
    """The turn from the true attitude to the message's, about the map's axes."""
    true = Rotation.from_euler("xyz", (truth.roll, truth.pitch, truth.yaw))
    return (rotation(message.pose.pose.orientation) * true.inv()).as_rotvec()


def test_two_transducers_on_a_turned_bar_give_the_heading_at_rest_as_they_do_offline(start_car, ros, record):
    drive = record(2, trajectory="circle", parked=60, transducers="front=0.4,0,0;rear=-0.2,0,0", in_turn=True)
    car, offline = start_car(), locate(drive, paper_hall())
    bar = Mount("bar", (0.1, 0, 0), QUARTER_TURN)
    broadcast(ros, car, ("bar", Mount("front", (0, -0.3, 0))), ("base_link", bar), ("bar", Mount("rear", (0, 0.3, 0))))
    answers = play(car, drive.inputs, offline)

    assert_same(answers, offline)
    assert len(answers) > 15
    for message in answers[-10:]:
        truth, sigma = drive.truth[nanoseconds(message.header.stamp)], math.sqrt(message.pose.covariance[35])
        assert abs(turn_error(message, truth)[2]) < 4 * sigma < 0.2
        assert drive.error(message) < 0.03

    ros.call("localizer/reset", Trigger)  # it forgets the track, and keeps the mounts
    assert_same(play(car, drive.inputs, offline), offline)


def test_an_upside_down_imu_gives_the_attitude_in_flight_as_it_does_offline(start_car, ros, record):
    cage = read_beacons(CONFIG / "cage.csv")
    drive = record(8, cage, trajectory="drone", imu_rate=100, imu_mount=f"0.05,0,0,{math.pi},0,0.5")
    car = start_car(beacons_file=CONFIG / "cage.csv", **drive.simulator.localizer_parameters())
    broadcast(ros, car, *(("base_link", mount) for mount in drive.simulator.mounts))
    offline = locate(drive, cage)
    answers = play(car, drive.inputs, offline)

    assert_same(answers, offline)
    truths = [drive.truth[nanoseconds(message.header.stamp)] for message in answers]
    assert max(math.hypot(truth.roll, truth.pitch) for truth in truths[-20:]) > 0.05
    for message, truth in zip(answers[-20:], truths[-20:], strict=True):
        sigmas = np.sqrt(message.pose.covariance[21::7])
        assert (abs(turn_error(message, truth)) < 4 * sigmas).all() and (sigmas < (0.02, 0.02, 0.2)).all()
        linear, angular = message.twist.twist.linear, message.twist.twist.angular
        in_map = rotation(message.pose.pose.orientation).apply((linear.x, linear.y, linear.z))
        assert in_map == pytest.approx(truth.velocity, abs=0.1)
        assert [angular.x, angular.y, angular.z] == offline[truth.stamp_ns].attitude.rates.tolist()
        assert np.linalg.eigvalsh(message.twist.covariance.reshape(6, 6)).min() > 0
    ros.wait(lambda: len(car.tf) == len(answers))
    assert car.tf[-1].transforms[0].transform.rotation == answers[-1].pose.pose.orientation


def test_a_frame_that_tf_lacks_and_broken_sensors_change_nothing(start_car, ros, record):
    drive, car = record(2, trajectory="circle"), start_car()
    offline = locate(drive, paper_hall())
    broken = Mount("sonar", (math.nan, 0, 0)), Mount("sonar", (1, 0, 0), (0, 0, 0, 0))
    broadcast(ros, car, *(("base_link", mount) for mount in broken), ("elsewhere", Mount("sonar", (1, 0, 0))))
    nonsense = PoseWithCovarianceStamped()
    nonsense.pose.pose.position.x = math.inf
    car.hints.publish(nonsense)
    car.send(Imu(drive.pings[0].stamp_ns, (math.nan, 0, 0), (0, math.inf, 1e300)))
    assert_same([car.answer(ping._replace(transducer="sonar")) for ping in drive.pings], offline)
    assert "static transform from 'base_link' to 'sonar'" in car.process.output
    assert "carrying on" not in car.process.output


def test_initialpose_gives_a_parked_car_its_heading_unless_it_is_in_another_frame(start_car, ros, record):
    drive = record(3, trajectory="circle", parked=60, offset_x=0.3, odometry_rate=20)
    car, truth = start_car(wheels=True, offset_x=0.3), drive.truth[drive.pings[0].stamp_ns]
    hint = PoseWithCovarianceStamped()
    hint.pose.pose.position.x, hint.pose.pose.position.y = (truth.position[:2] + 0.2).tolist()
    set_yaw(hint.pose.pose.orientation, truth.yaw + 0.05)
    hint.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.0685  # as rviz sends it

    def answer_after_hint(frame, words, inputs):
        hint.header.frame_id = frame
        car.hints.publish(hint)
        ros.wait(lambda: words in car.process.output)
        return play(car, inputs, drive.truth)[-1]

    half = len(drive.inputs) // 2
    before = answer_after_hint("odom", "initialpose ignored: it is in 'odom'", drive.inputs[:half])
    after = answer_after_hint("map", "initialpose: x", drive.inputs[half:])
    assert before.pose.covariance[35] > 1 and before.pose.covariance[0] + before.pose.covariance[7] > 0.3**2 / 2
    assert after.pose.covariance[35] < 0.1 and abs(turn_error(after, truth)[2]) < 0.15 and drive.error(after) < 0.06


def test_the_drone_example_flies_on_predictions_from_the_imu(ros):
    odometry, truth = ros.listen("odometry", Odometry), ros.listen("ground_truth", Odometry)
    localizer = ros.start("localizer", "--params-file", CONFIG / "drone.yaml")
    ros.start("simulator", "--params-file", CONFIG / "drone.yaml", beacons_file=CONFIG / "cage.csv")

    def confident():
        """The newest estimate, if it claims a decimetre and a few degrees, and the truth of about its moment."""
        for ours, true in itertools.product(odometry[-1:], truth[20:]):
            near = abs(nanoseconds(ours.header.stamp) - nanoseconds(true.header.stamp)) < 30_000_000
            if near and (ours.pose.covariance[:29:7] < np.square((0.1, 0.1, 0.1, 0.05, 0.05))).all():
                return ours, true
        return None

    ours, true = ros.wait(confident)
    assert ours.header.stamp != true.header.stamp  # it is no ping's answer
    assert math.dist(*(rotation(each.pose.pose.orientation).apply((0, 0, 1)) for each in (ours, true))) < 0.2
    assert math.dist(decode(Estimate, ours).position, decode(Estimate, true).position) < 0.4
    assert "'antenna' at 0.000, 0.000, 0.150 m" in localizer.output and "'imu' at 0.020" in localizer.output


def test_the_offset_settings_place_a_lone_transducer_and_tf_places_several():
    mounts = Mounts("base_link", offset_given=True)
    for frame in ("front", "rear", "imu"):
        mounts.frames.add("base_link", frame, (len(frame), 0, 0), (0, 0, 0, 1))
    assert mounts.notice("front", is_transducer=True) == mounts.notice("base_link", is_transducer=True) == []
    assert mounts.notice("imu", is_transducer=False) == [Mount("imu", (3, 0, 0))]
    assert [mount.frame for mount in mounts.notice("rear", is_transducer=True)] == ["front", "rear"]
    mounts.frames.add("base_link", "rear", (-1, 0, 0), (0, 0, 0, 1))
    assert mounts.look_up() == [Mount("rear", (-1, 0, 0))]
