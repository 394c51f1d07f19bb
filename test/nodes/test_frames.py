"""The transform that joins the robot's TF tree to the map."""

import math
from operator import attrgetter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry

from tdloc_ros.messages.fields import stamp_of, vector_of
from tdloc_ros.messages.transforms import encode_mounts
from tdloc_ros.model.frames import Transform, from_angles, to_angles
from tdloc_ros.model.inputs import Mount, Ping, WheelOdometry
from tdloc_ros.nodes.localizer.trail import Trail
from tdloc_ros.nodes.messages import USUAL_FRAMES, to_message

rotation_of = attrgetter("x", "y", "z", "w")


def trail_of(*times):
    """Round the unit circle at 1 m/s, with the heading passing from π to -π at 1.57 s."""
    trail = Trail()
    for time_s in times:
        yaw = math.remainder(time_s + math.pi / 2, math.tau)
        trail.add(round(time_s * 1e9), Transform((math.cos(time_s), math.sin(time_s), 0), from_angles(0, 0, yaw)))
    return trail


@pytest.mark.parametrize("time_s", [1.47, 1.5, 1.53, 1.58, 1.7, 1.73])
def test_a_pose_is_found_between_before_and_after_samples_in_any_order(time_s):
    pose = trail_of(1.5, 1.7, 1.6, 1.6).at(round(time_s * 1e9))
    assert pose.position == pytest.approx((math.cos(time_s), math.sin(time_s), 0), abs=2e-3)
    assert np.exp(1j * to_angles(pose.orientation)[2]) == pytest.approx(np.exp(1j * (time_s + math.pi / 2)), abs=1e-4)


def test_no_pose_is_made_up_far_from_any_sample():
    assert [trail_of(1, 5).at(round(seconds * 1e9)) for seconds in (0, 1.2, 3, 6)] == [None] * 4


def test_samples_from_before_a_jump_back_are_forgotten():
    trail = trail_of(10, 11, 12, 2)
    assert trail.at(11 * 10**9) is None and trail.at(2 * 10**9) is not None


def matrix(position, rotation):
    return np.block([[Rotation.from_quat(rotation).as_matrix(), np.c_[list(position)]], [0, 0, 0, 1]])


def of_link(link):
    return matrix(vector_of(link.transform.translation), rotation_of(link.transform.rotation))


def of_pose(odometry):
    return matrix(vector_of(odometry.pose.pose.position), rotation_of(odometry.pose.pose.orientation))


def test_the_chain_ends_at_the_robot_where_an_ekf_owns_the_odometry(start_car, record):
    """TF has odom → base_footprint → base_stabilized → base_link, and the wheels' own pose is another."""
    drive = record(2, trajectory="circle", odometry_rate=20, transducers="sonar=0.3,0,0.4", height=0.4)
    car = start_car(wheels=True, tf=True, mounts=drive.simulator.mounts, height=0.4, initial_pose=drive.start_pose)
    body = Mount("base_link", (0.1, 0, 0), from_angles(0, 0, 0.2))
    car.mount(body, parent="base_stabilized")
    in_odom = {}
    for item in drive.inputs:
        if isinstance(item, WheelOdometry):
            time_s = (item.stamp_ns - drive.pings[0].stamp_ns) / 1e9
            footprint = Mount("base_footprint", (5 + time_s, -2, 0), from_angles(0, 0, 1 + time_s), item.stamp_ns)
            stabilized = Mount("base_stabilized", (0, 0.05 * time_s, 0), stamp_ns=item.stamp_ns)
            for parent, link in {"odom": footprint, "base_footprint": stabilized}.items():
                car.moving.publish(encode_mounts([link], USUAL_FRAMES._replace(base_frame=parent)))
            steps = [matrix(each.position, each.orientation) for each in (footprint, stabilized, body)]
            in_odom[item.stamp_ns] = np.linalg.multi_dot(steps)
        car.play([item])

    poses = {stamp_of(each): of_pose(each) for each in car.odometry}
    assert len(car.links()) > 15 and {link.child_frame_id for link in car.links()} == {"odom"}
    for link in car.links():
        assert of_link(link) @ in_odom[stamp_of(link)] == pytest.approx(poses[stamp_of(link)], abs=1e-6)
        assert link.transform.translation.z == 0


def test_a_robot_with_no_odometry_is_attached_by_its_root_and_stands_on_the_floor(start_car, ros, record):
    drive, fixes = record(1, trajectory="circle", transducers="sonar=0.3,0,0.4"), ros.listen("odometry/fix", Odometry)
    car = start_car(mounts=drive.simulator.mounts)
    car.mount(Mount("base_link", (0.2, 0, 0.1)), parent="base_footprint")
    last = car.play(drive.inputs)[-1]

    assert {link.child_frame_id for link in car.links()} == {"base_footprint"}
    footprint = of_link(car.links()[-1])
    assert (footprint @ (0.2, 0, 0.1, 1))[:2] == pytest.approx(of_pose(last)[:2, 3])
    assert footprint[2, 3] == 0
    assert {fix.child_frame_id for fix in fixes} == {"sonar"}


def test_with_no_tf_the_wheels_pose_serves_while_it_is_sound_and_fresh(start_car, record):
    drive = record(3, odometry_rate=50, height=3.4, offset_z=0.4)
    car = start_car(wheels=True, transform_tolerance=0.25, initial_pose=drive.start_pose, height=3.4, offset_z=0.4)
    end_ns = drive.pings[10].stamp_ns
    for item in drive.inputs:
        if isinstance(item, Ping) or item.stamp_ns <= end_ns:
            car.play([item])
        else:
            wild = to_message(item)
            wild.pose.pose.position.x = 1e308
            car.inputs[WheelOdometry].publish(wild)

    assert {link.child_frame_id for link in car.links()} == {"odom"}
    assert list(map(stamp_of, car.links()))[-10:] == [ping.stamp_ns + 250_000_000 for ping in drive.pings[6:16]]
    assert all(abs(link.transform.translation.x) < 100 for link in car.links())
    assert car.links()[-1].transform.translation.z == pytest.approx(3)  # an upper storey
    message = car.report()["track"]["message"]
    assert (
        "no map→odom: the odometry has no pose near" in message
        and "wheel_odom pose is impossible" in car.process.output
    )


def test_wheel_odometry_in_other_frames_is_pointed_out(start_car, record):
    car = start_car(wheels=True, base_frame="base_footprint")
    car.play(record(0.2, odometry_rate=50).inputs)
    assert "is odom→base_link, but odom_frame and base_frame say odom→base_footprint" in car.process.output
