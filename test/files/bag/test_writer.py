import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import yaml

from tdloc_ros.files.bag.definitions import typestore
from tdloc_ros.files.recording import read_recording, read_truth, write_recording, write_track
from tdloc_ros.messages.pings import DEFINITIONS
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")

ROOT = Path(__file__).parents[3]
SAMPLE = ROOT / "resource/sample_bag"


def stored(bag):
    """Each message's time and content, by rosbags alone."""
    with rosbag2.Reader(bag) as reader:
        return [(time, typestore().deserialize_cdr(data, link.msgtype)) for link, time, data in reader.messages()]


def assert_is_as_humble_writes_it(bag):
    """The keys are those that rosbag2's metadata decoder reads at version 5, in Humble and in Jazzy."""
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"]) == (5, "sqlite3")
    assert (metadata["compression_format"], metadata["compression_mode"]) == ("", "")
    [file] = metadata["files"]
    assert metadata["relative_file_paths"] == [file["path"]]
    with closing(sqlite3.connect(f"{(bag / file['path']).as_uri()}?immutable=1", uri=True)) as database:
        topics = database.execute(
            "SELECT name, type, serialization_format, offered_qos_profiles FROM topics"
        ).fetchall()
        count, first, last = database.execute(
            "SELECT count(*), min(timestamp), max(timestamp) FROM messages"
        ).fetchone()
    keys = "name", "type", "serialization_format", "offered_qos_profiles"
    assert [
        tuple(each["topic_metadata"][key] for key in keys) for each in metadata["topics_with_message_count"]
    ] == topics
    assert sum(each["message_count"] for each in metadata["topics_with_message_count"]) == count
    for totals in (metadata, file):
        assert totals["message_count"] == count
        assert totals["starting_time"]["nanoseconds_since_epoch"] == first
        assert totals["duration"]["nanoseconds"] == last - first


def test_definitions_match_the_message_files():
    files = sorted((ROOT / "msg").glob("*.msg"))
    assert {f"tdloc_ros/msg/{file.stem}" for file in files} == set(DEFINITIONS)
    for file in files:
        name = f"tdloc_ros/msg/{file.stem}"
        assert typesys.get_types_from_msg(file.read_text("utf-8"), name)[name] == typestore().fielddefs[name]


def test_a_sqlite_folder_is_as_humble_writes_it_and_can_be_replaced(tmp_path, drive):
    for items in (drive[:10], drive):
        write_recording(tmp_path / "run #1?", items, "sqlite3")
        assert_is_as_humble_writes_it(tmp_path / "run #1?")
    assert list(read_recording(tmp_path / "run #1?")) == drive
    assert [path.name for path in tmp_path.iterdir()] == ["run #1?"]


def test_the_sample_bag_opens_whole_and_localizes_in_the_hall(caplog):
    assert_is_as_humble_writes_it(SAMPLE)
    assert len(stored(SAMPLE)) == 700
    truth = {state.stamp_ns: state.position for state in read_truth(SAMPLE)}
    estimates = [update.estimate for update in replay(Localizer(paper_hall()), read_recording(SAMPLE))]
    errors = [np.linalg.norm(each.position - truth[each.stamp_ns]) for each in estimates if each]
    assert len(errors) >= 97
    assert np.median(errors) < 0.03
    assert not caplog.records


def test_a_track_has_its_twist_in_the_body_frame(tmp_path):
    covariance = np.diag([1.0, 2, 0, 3, 4, 0])
    heading_north = Estimate(1, np.zeros(3), np.array([0, 2.0, 0]), covariance, math.pi / 2, 0.1, "tracking")
    write_track(tmp_path / "track.mcap", [heading_north])
    [(_, message)] = stored(tmp_path / "track.mcap")
    assert (message.header.frame_id, message.child_frame_id) == ("map", "base_link")
    assert (message.twist.twist.linear.x, message.twist.twist.linear.y) == pytest.approx((2, 0))
    assert message.twist.covariance[[0, 7]] == pytest.approx([4, 3])
    assert min(*message.pose.covariance[::7], *message.twist.covariance[::7]) > 0


def test_wheel_odometry_gets_the_pose_that_it_adds_up_to(tmp_path):
    half_circle = [WheelOdometry(step * 10**7, math.pi, 0.0, math.pi) for step in range(101)]
    half_circle[50] = half_circle[50]._replace(vx=math.nan)
    write_recording(tmp_path / "run.mcap", half_circle)
    pose = stored(tmp_path / "run.mcap")[-1][1].pose.pose
    assert (pose.position.x, pose.position.y, pose.orientation.z) == pytest.approx((0, 2, 1), abs=1e-3)


def test_the_time_of_reception_never_runs_back(tmp_path):
    write_recording(tmp_path / "run.mcap", [Ping(stamp_ns, []) for stamp_ns in (-5, 10, 3, 4)])
    assert [time for time, _ in stored(tmp_path / "run.mcap")] == [0, 15, 15, 16]


def test_a_stamp_that_ros_cannot_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not fit a ROS message"):
        write_recording(tmp_path / "run.mcap", [Ping(2**31 * 10**9, [])])
