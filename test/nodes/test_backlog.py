"""A localizer that is short of processor time."""

import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu as ImuMessage

from tdloc_ros.files.bag.decode import decode
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Imu, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.msg import TimeDelayArray
from tdloc_ros.nodes.messages import from_imu, from_ping, from_wheel_odometry
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

SLOW_LOCALIZER = """
import pathlib, time
from tdloc_ros.nodes.localizer.node import LocalizerNode
from tdloc_ros.nodes.run import run_node

take = LocalizerNode._on_ping

def dawdle(node, ping):
    take(node, ping)
    time.sleep(0.05)
    while not pathlib.Path(__file__).with_name("go").exists():
        time.sleep(0.05)

LocalizerNode._on_ping = dawdle
run_node("localizer")
"""


def test_a_backlog_of_every_sensor_gives_the_offline_track_and_is_warned_of(ros, record, hall_file, tmp_path):
    drive = record(5, odometry_rate=20, imu_rate=50)
    offline = [update.estimate for update in replay(Localizer(paper_hall(), Settings()), drive.inputs)]
    pings, wheels = ros.publisher("time_delays", TimeDelayArray), ros.publisher("wheel_odom", Odometry)
    imu, odometry = ros.publisher("imu", ImuMessage), ros.listen("odometry", Odometry)
    (tmp_path / "slow").write_text(SLOW_LOCALIZER)
    localizer = ros.start(tmp_path / "slow", beacons_file=hall_file)
    ros.connect()

    for item in sorted(drive.inputs, key=lambda each: (each.stamp_ns, isinstance(each, Ping))):
        if isinstance(item, Ping):
            pings.publish(from_ping(item, "base_link"))
            ros.wait(lambda: odometry)  # the node stalls after its first answer
        elif isinstance(item, Imu):
            imu.publish(from_imu(item, "base_link"))
        else:
            wheels.publish(from_wheel_odometry(item, (0, 0, 0), "odom", "base_link"))
    (tmp_path / "go").touch()
    ros.wait(lambda: len(odometry) == len(offline) or "out of order" in localizer.output)

    assert "out of order" not in localizer.output and "falling behind" in localizer.output
    for message, theirs in zip(odometry, offline, strict=True):
        assert decode(Estimate, message).position == pytest.approx(theirs.position, abs=1e-6)
