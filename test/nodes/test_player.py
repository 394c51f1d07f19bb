"""Replay: the player and the localizer, with the parameters that replay.launch.py gives them."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")  # for the offline track

from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from tdloc_ros.files.recording import read_recording, write_recording
from tdloc_ros.files.streams import PINGS, decode
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import WheelOdometry
from tdloc_ros.nodes.launch import player_parameters
from tdloc_ros.nodes.player.playlist import Playlist, in_launch_terms
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

SAMPLE = Path(__file__).parents[2] / "resource" / "sample_bag" / "sample_bag_0.db3"


@pytest.fixture
def sample(ros, tmp_path):
    """A copy of a bag's file, as if recorded in the test's namespace with the wheels on that topic."""

    def make(wheels="wheel_odom", source=SAMPLE):
        path = Path(shutil.copy(source, tmp_path / "run.db3"))
        with closing(sqlite3.connect(path)) as database, database:
            renaming = "UPDATE topics SET name = ? || replace(name, 'wheel_odom', ?) WHERE name != '/tf_static'"
            database.execute(renaming, (ros.namespace, wheels))
        return path

    return make


def ping_topics(namespace=""):
    return {stream.kind: f"{namespace}/{stream.topic}" for stream in PINGS}


def start_player(ros, bag, **arguments):
    return ros.start("player", **player_parameters({"bag": str(bag), **arguments}) | {"audience": 1})


def offline_track(bag):
    return [update.estimate for update in replay(Localizer(paper_hall()), read_recording(bag)) if update.estimate]


def assert_same(messages, track):
    live = [decode(Estimate, serialize_message(message)) for message in messages]
    assert [each.stamp_ns for each in live] == [each.stamp_ns for each in track]
    for ours, theirs in zip(live, track, strict=True):
        assert [*ours.position, *ours.velocity] == pytest.approx([*theirs.position, *theirs.velocity], abs=1e-7)


def test_a_late_localizer_gets_the_offline_track_with_tf_and_no_warning(ros, sample, hall_file, tmp_path, monkeypatch):
    bag, odometry, tf = sample(wheels="odom"), ros.listen("odometry", Odometry), ros.listen("tf", TFMessage)
    track = offline_track(bag)
    (tmp_path / "rosbags.py").write_text("raise ImportError")  # apt does not have it
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    player = start_player(ros, bag, rate="10")
    ros.wait(lambda: ros.node.count_publishers("time_delays"))
    localizer = ros.start("localizer", beacons_file=hall_file, use_sim_time=True)
    ros.wait(lambda: player.poll() is not None and len(odometry) >= len(track))

    assert_same(odometry, track)
    assert len(track) > 90 and player.returncode == 0 and "took every message" in player.output
    assert f"taking {ros.namespace}/odom as the wheel odometry" in player.output
    links = {(link.header.frame_id, link.child_frame_id) for message in tf for link in message.transforms}
    assert links == {("map", "odom"), ("odom", "base_link")}
    assert all("heading" in line for line in localizer.output.splitlines() if "WARN" in line)


STALLING_LOCALIZER = """
import itertools, time
from tdloc_ros.nodes.localizer.node import LocalizerNode
from tdloc_ros.nodes.run import run_node

take, numbers = LocalizerNode._on_ping, itertools.count()

def lose_the_third(node, *ping):
    if next(numbers) != 2:
        return take(node, *ping)
    node._inbox._taken -= 1
    time.sleep(1.1)

LocalizerNode._on_ping = lose_the_third
run_node("localizer")
"""


def test_a_stall_and_a_lost_ping_cost_nothing_of_any_sensor_in_any_round(ros, sample, hall_file, tmp_path):
    sensors = SimSettings(transducers="a=0.2,0,0;b=-0.2,0,0", in_turn=True, imu_rate=200, imu_mount="0,0,0,0,3,0")
    sensors = sensors.changed(barometer_rate=20)
    write_recording(tmp_path / "all.db3", Simulator(paper_hall(), sensors, 10**12).run(2))
    (tmp_path / "stalling").write_text(STALLING_LOCALIZER)
    bag, odometry = sample(source=tmp_path / "all.db3"), ros.listen("odometry", Odometry)
    ros.start(tmp_path / "stalling", beacons_file=hall_file, use_sim_time=True)
    track, player = offline_track(bag), start_player(ros, bag, rate="1000", loop="true")
    ros.wait(lambda: len(odometry) >= 2 * len(track))
    assert_same(odometry[: 2 * len(track)], 2 * track)
    assert "cannot keep up with rate 1000" in player.output and "sent again" in player.output
    assert "took every message" in player.output


def test_a_bag_that_cannot_be_played_ends_the_player_with_advice(ros):
    player = start_player(ros, SAMPLE)  # it was recorded in no namespace
    ros.wait(lambda: player.poll() is not None)
    assert player.returncode == 1
    assert "Give namespace:= as it was recorded" in player.output and "\n  /time_delays " in player.output


def test_an_empty_file_and_a_topic_that_is_not_there_are_refused(tmp_path):
    (tmp_path / "killed_0.mcap").touch()
    with pytest.raises(InputError, match="recorder may have been killed"):
        Playlist(tmp_path, ping_topics())
    with pytest.raises(InputError, match="there is no topic /odom"):
        Playlist(SAMPLE, ping_topics() | {WheelOdometry: "/odom"})


def test_wheels_that_are_left_out_are_pointed_out_with_the_argument_that_takes_them(ros, sample, caplog):
    bag, pings = sample(wheels="base/motion"), ping_topics(ros.namespace)
    assert WheelOdometry not in Playlist(bag, pings).kinds
    assert in_launch_terms(caplog.messages[-1]).endswith("to use as wheel odometry, give wheel_odom:=NAME")
    assert WheelOdometry in Playlist(bag, pings | {WheelOdometry: f"{ros.namespace}/base/motion"}).kinds
