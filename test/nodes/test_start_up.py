"""A parked robot has no heading until somebody gives it one."""

import math

import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from tdloc_ros.files.streams import decode
from tdloc_ros.messages.transforms import encode_mounts
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Mount, PoseHint
from tdloc_ros.nodes.localizer.start_pose import StartPose
from tdloc_ros.nodes.messages import USUAL_FRAMES, to_message
from tdloc_ros.nodes.settings import NodeSettings
from tdloc_ros.nodes.topics import LATCHED
from tdloc_ros.sim.hall import paper_hall

WARN = 1


@pytest.fixture
def parked(record):
    return record(3, trajectory="circle", parked=60, offset_x=0.3, odometry_rate=20)


def hint_near(drive):
    truth = drive.truth[drive.pings[0].stamp_ns]
    return PoseHint(0, *(truth.position[:2] + 0.2), truth.yaw + 0.05)


def assert_posed(car, drive):
    last = decode(Estimate, serialize_message(car.odometry[-1]))
    assert abs(math.remainder(last.yaw - drive.truth[last.stamp_ns].yaw, math.tau)) < 0.15
    assert drive.error(car.odometry[-1]) < 0.06 and car.links()[-1].header.stamp == car.odometry[-1].header.stamp


def test_tf_waits_for_a_heading_which_then_outlasts_a_reboot(start_car, ros, parked, tmp_path):
    rviz = ros.publisher("initialpose", PoseWithCovarianceStamped, qos_profile_sensor_data)  # best effort is heard too
    car = start_car(wheels=True, offset_x=0.3, pose_file=tmp_path / "pose")
    half = len(parked.inputs) // 2
    rviz.publish(to_message(hint_near(parked), USUAL_FRAMES._replace(map_frame="odom")))
    assert car.play(parked.inputs[:half])[-1].pose.covariance[35] > 1
    track = car.report()["track"]
    assert track["level"] == WARN and "no map→odom until the heading is known: send initialpose" in track["message"]
    assert "initialpose ignored: it is in 'odom'" in car.process.output
    assert not car.tf and not (tmp_path / "pose").exists()

    car.play([hint_near(parked), *parked.inputs[half:]])
    assert_posed(car, parked)
    assert car.process.output.count("initialpose: x") == 1
    assert car.process.stop() == 0

    car.restart(offset_x=0.3, pose_file=tmp_path / "pose", initial_pose="0,0,0")
    car.play(parked.inputs[:half])
    assert_posed(car, parked)


def test_a_hint_that_is_sent_once_and_at_once_before_the_table_is_not_lost(start_car, ros, parked):
    feed = ros.publisher("table", TFMessage, LATCHED)
    car = start_car(wheels=True, offset_x=0.3, beacons_file="", beacons_topic="table")
    navigator = ros.publisher("initialpose", PoseWithCovarianceStamped)
    navigator.publish(to_message(hint_near(parked)))
    ros.wait(lambda: "initialpose: x" in car.process.output)
    car.report(lambda track: f"waiting for beacon positions on {ros.namespace}/table" in track["message"])

    table = [Mount(*row) for row in zip(paper_hall().ids, paper_hall().positions, strict=True)]
    feed.publish(encode_mounts(table[:1], USUAL_FRAMES))
    assert list(car.report(lambda track: "pings" in track)) == ["track", "beacon b1"]
    feed.publish(encode_mounts([table[0]._replace(position=(math.nan, 0, 0))], USUAL_FRAMES))
    ros.wait(lambda: "ignored a table" in car.process.output)
    feed.publish(encode_mounts(table, USUAL_FRAMES))
    ros.wait(lambda: "the table now has 9 beacons" in car.process.output)
    car.play(parked.inputs)
    assert_posed(car, parked)


@pytest.mark.parametrize("text", ["1 2", "1 2 90", "1 nan 0", "id,x,y\na,0,0\n"])
def test_what_is_no_pose_is_refused_and_so_never_overwritten(tmp_path, text):
    (tmp_path / "other").write_text(text)
    for name, value in {"initial_pose": text, "pose_file": str(tmp_path / "other")}.items():
        with pytest.raises(InputError, match=f"{name} .*must"):
            StartPose(None, NodeSettings(**{name: value}))
