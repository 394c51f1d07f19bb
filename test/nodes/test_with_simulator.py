"""Both nodes, in real time."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.serialization import serialize_message
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

from tdloc_ros.files.streams import decode
from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.model.inputs import Ping
from tdloc_ros.msg import TimeDelayArray

CONFIG = Path(__file__).parents[2] / "config"


def vector(xyz):
    return np.array([xyz.x, xyz.y, xyz.z])


def rotation(q):
    return Rotation.from_quat((q.x, q.y, q.z, q.w)).as_matrix()


def position(message):
    return vector(message.pose.pose.position)


def velocity_in_map(message):
    return rotation(message.pose.pose.orientation) @ vector(message.twist.twist.linear)


def by_stamp(messages):
    return {stamp_of(message): message for message in messages}


def errors(matched):
    return [np.linalg.norm(position(ours) - position(true)) for ours, true in matched]


def links(tf, parent, child):
    every = (link for message in tf for link in message.transforms)
    return by_stamp(link for link in every if (link.header.frame_id, link.child_frame_id) == (parent, child))


def test_the_twist_turned_by_the_orientation_is_the_true_velocity(ros, hall_file):
    odometry, truth = ros.listen("odometry", Odometry), ros.listen("ground_truth", Odometry)
    paths = ros.listen("ground_truth/path", PathMessage)
    ros.start("localizer", beacons_file=hall_file)
    ros.start("simulator", trajectory="circle", ping_rate=40, path_length=5)
    estimates = [estimate for estimate, _ in ros.pairs(odometry, truth, 60)]

    # The reference comes from the true positions alone, so it shares no convention with the twist.
    true = list(by_stamp(truth).items())
    reference = {
        stamp: (position(after) - position(before)) * 1e9 / (later - earlier)
        for (earlier, before), (stamp, _), (later, after) in zip(true, true[1:], true[2:], strict=False)
    }
    settled = [(each, reference[stamp]) for stamp, each in by_stamp(estimates[20:]).items() if stamp in reference]
    assert len(settled) > 20 and min(np.linalg.norm(velocity) for _, velocity in settled) > 1
    assert np.median([np.linalg.norm(velocity_in_map(each) - velocity) for each, velocity in settled]) < 0.12
    assert all(
        velocity_in_map(dict(true)[stamp]) == pytest.approx(reference[stamp], abs=0.1) for stamp in list(reference)[-9:]
    )
    ros.wait(lambda: paths and len(paths[-1].poses) >= 5)
    assert len(paths[-1].poses) == 5


def test_two_namespaced_cars_do_not_mix(ros, hall_file):
    tf, diagnostics = ros.listen("tf", TFMessage), ros.listen("diagnostics", DiagnosticArray)
    heard = {}
    for name, trajectory in {"red": "circle", "blue": "line"}.items():
        heard[name] = ros.listen(f"{name}/odometry", Odometry), ros.listen(f"{name}/ground_truth", Odometry)
        car = {"namespace": name, "odom_frame": f"{name}/odom", "base_frame": f"{name}/base_link"}
        ros.start("simulator", trajectory=trajectory, ping_rate=40, odometry_rate=40, **car)
        ros.start("localizer", beacons_file=hall_file, **car)
    matched = {name: ros.pairs(*topics, 30) for name, topics in heard.items()}

    for name, (odometry, _) in heard.items():
        assert max(errors(matched[name])) < 0.2
        assert {message.child_frame_id for message in odometry} == {f"{name}/base_link"}
        assert not by_stamp(odometry).keys() & by_stamp(heard["red" if name == "blue" else "blue"][1]).keys()
        ros.wait(lambda name=name: links(tf, "map", f"{name}/odom"))
    names = {f"{ros.namespace[1:]}/{name}/localizer: track" for name in heard}
    ros.wait(lambda: {message.status[0].name for message in diagnostics} == names)


def test_the_localizer_recovers_after_the_simulator_is_killed_and_restarted(start_car, ros):
    truth, car = ros.listen("ground_truth", Odometry), start_car(max_coast=1.0)
    simulator = ros.start("simulator", trajectory="circle", ping_rate=50)
    ros.wait(lambda: len(car.odometry) >= 20)
    simulator.kill()
    silent = car.report(lambda track: track["state"] == "lost")
    assert silent["track"]["level"] == 2

    del car.odometry[:], car.tf[:]
    ros.start("simulator", trajectory="line", ping_rate=50, seed=1)
    after = errors(ros.pairs(car.odometry, truth, 30))
    assert max(after) < 0.2 and np.median(after) < 0.03
    ros.wait(lambda: links(car.tf, "map", "odom"))
    car.report(lambda track: track["state"] == "tracking")


def test_the_simulator_sends_what_tdloc_simulate_writes_once_the_echoes_are_back(ros, record):
    arrivals = []
    ros.node.create_subscription(
        TimeDelayArray, "time_delays", lambda each: arrivals.append((ros.node.get_clock().now(), each)), 100
    )
    settings = {"seed": 7, "multipath": 0.2, "reply_latency": 0.3}
    ros.start("simulator", odometry_rate=0, **settings)
    ros.wait(lambda: len(arrivals) >= 10)

    offline = [ping.echoes for ping in record(120, **settings).pings]
    live = sorted(decode(Ping, serialize_message(message)) for _, message in arrivals)
    first = offline.index(live[0].echoes)
    assert [ping.echoes for ping in live] == [
        offline[first + (ping.stamp_ns - live[0].stamp_ns) // 10**8] for ping in live
    ]
    assert all(now.nanoseconds - stamp_of(message) > 0.3e9 for now, message in arrivals)
    assert ros.node.count_publishers("wheel_odom") == 0


def test_the_drone_example_flies_on_predictions_from_the_imu(ros):
    odometry, truth = ros.listen("odometry", Odometry), ros.listen("ground_truth", Odometry)
    localizer = ros.start("localizer", "--params-file", CONFIG / "drone.yaml")
    ros.start("simulator", "--params-file", CONFIG / "drone.yaml", beacons_file=CONFIG / "cage.csv")

    def confident():
        """The newest estimate, if it claims a decimetre and a few degrees, and the truth of about its moment."""
        for ours, true in itertools.product(odometry[-1:], truth[20:]):
            near = abs(stamp_of(ours) - stamp_of(true)) < 30_000_000
            if near and (ours.pose.covariance[:29:7] < np.square((0.1, 0.1, 0.1, 0.05, 0.05))).all():
                return ours, true
        return None

    ours, true = ros.wait(confident)
    assert ours.header.stamp != true.header.stamp  # it is no ping's answer
    assert math.dist(*(rotation(each.pose.pose.orientation)[:, 2] for each in (ours, true))) < 0.2
    assert math.dist(position(ours), position(true)) < 0.4
    assert "'antenna' at 0.000, 0.000, 0.150 m" in localizer.output and "'imu' at 0.020" in localizer.output


def test_cmd_vel_drives_the_simulated_car(ros):
    truth, driver = ros.listen("ground_truth", Odometry), ros.publisher("cmd_vel", Twist)
    simulator = ros.start("simulator", trajectory="cmd_vel")
    ros.connect("simulator")
    ros.wait(lambda: truth)
    assert not velocity_in_map(truth[-1]).any()

    command = Twist()
    command.linear.x = math.nan
    driver.publish(command)
    command.linear.x, command.angular.z = -0.5, 0.4
    driver.publish(command)
    ros.wait(lambda: truth[-1].twist.twist.linear.x == pytest.approx(-0.5))
    assert truth[-1].twist.twist.angular.z == pytest.approx(0.4)
    assert "cmd_vel ignored" in simulator.output
