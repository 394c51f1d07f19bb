"""A localizer that is short of processor time."""

import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import serialize_message

from tdloc_ros.files.streams import decode
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

SLOW_LOCALIZER = """
import pathlib, time
from tdloc_ros.nodes.localizer.node import LocalizerNode
from tdloc_ros.nodes.run import run_node

take = LocalizerNode._on_ping

def dawdle(*arguments):
    take(*arguments)
    time.sleep(0.05)
    while not pathlib.Path(__file__).with_name("go").exists():
        time.sleep(0.05)

LocalizerNode._on_ping = dawdle
run_node("localizer")
"""


def test_a_backlog_of_every_sensor_gives_the_offline_track_and_is_warned_of(start_car, ros, record, tmp_path):
    drive = record(5, odometry_rate=20, imu_rate=50)
    offline = [update.estimate for update in replay(Localizer(paper_hall(), Settings()), drive.inputs)]
    (tmp_path / "slow").write_text(SLOW_LOCALIZER)
    car = start_car(wheels=True, script=tmp_path / "slow")
    for item in drive.inputs:
        car.send(item)
        if isinstance(item, Ping):
            ros.wait(lambda: car.odometry)  # the node stalls after its first answer
    (tmp_path / "go").touch()
    ros.wait(lambda: len(car.odometry) == len(offline) or "out of order" in car.process.output)

    assert "out of order" not in car.process.output and "falling behind" in car.process.output
    for message, theirs in zip(car.odometry, offline, strict=True):
        assert decode(Estimate, serialize_message(message)).position == pytest.approx(theirs.position, abs=1e-6)
