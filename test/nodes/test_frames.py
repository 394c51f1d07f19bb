"""The odometry's pose at an estimate's stamp, and the transform that follows from it."""

import cmath
import math

import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry

from tdloc_ros.model.inputs import Ping
from tdloc_ros.nodes.frames import OdomTrail
from tdloc_ros.nodes.messages import nanoseconds, set_stamp, set_yaw


def on_circle(time_s):
    """Round the unit circle at 1 m/s, with the heading passing from π to -π at 1.57 s."""
    message = Odometry()
    set_stamp(message.header.stamp, round(time_s * 1e9))
    message.pose.pose.position.x, message.pose.pose.position.y = math.cos(time_s), math.sin(time_s)
    set_yaw(message.pose.pose.orientation, time_s + math.pi / 2)
    message.twist.twist.linear.x = message.twist.twist.angular.z = 1.0
    return message


def trail_of(*times):
    trail = OdomTrail()
    assert all(trail.add(on_circle(time_s)) for time_s in times)
    return trail


@pytest.mark.parametrize("time_s", [1.45, 1.5, 1.53, 1.58, 1.7, 1.8])
def test_the_pose_is_found_between_before_and_after_samples_in_any_order(time_s):
    pose = trail_of(1.5, 1.7, 1.6, 1.6).at(round(time_s * 1e9))
    assert pose.xy == pytest.approx(cmath.rect(1, time_s), abs=2e-3)
    assert cmath.rect(1, pose.yaw) == pytest.approx(cmath.rect(1, time_s + math.pi / 2))


def test_no_pose_is_made_up_far_from_any_sample():
    assert [trail_of(1, 5).at(seconds * 10**9) for seconds in (0, 3, 6)] == [None] * 3


def test_samples_from_before_a_jump_back_are_forgotten():
    trail = trail_of(10, 11, 12, 2)
    assert trail.at(11 * 10**9) is None and trail.at(2 * 10**9) is not None


def test_a_pose_that_is_not_finite_is_refused():
    trail, message = OdomTrail(), on_circle(1)
    message.pose.pose.orientation.w = math.nan
    assert not trail.add(message) and trail.at(10**9) is None


def test_map_to_odom_is_dated_ahead_and_stops_with_the_wheels(start_car, ros, record):
    car, drive = start_car(wheels=True, transform_tolerance=0.25), record(3, odometry_rate=50)
    end_ns = drive.pings[10].stamp_ns
    for item in drive.inputs:
        if isinstance(item, Ping):
            car.answer(item)
        elif item.stamp_ns <= end_ns:
            car.send(item)
    car.report(lambda track: track["pings"] == "30")

    links = [message.transforms[0] for message in car.tf]
    assert {(link.header.frame_id, link.child_frame_id) for link in links} == {("map", "odom")}
    assert [nanoseconds(link.header.stamp) for link in links] == [p.stamp_ns + 250_000_000 for p in drive.pings[:16]]
    assert "no map→odom" in car.process.output


@pytest.mark.parametrize(("settings", "lift"), [({"height": 0.4}, 0), ({"height": 3.4, "offset_z": 0.4}, 3)])
def test_a_ground_vehicle_stays_on_its_floor(start_car, ros, record, settings, lift):
    car = start_car(wheels=True, **settings)
    for item in record(0.5, odometry_rate=50, **settings).inputs:
        car.send(item)
    ros.wait(lambda: len(car.tf) >= 4)
    assert car.tf[-1].transforms[0].transform.translation.z == pytest.approx(lift)
