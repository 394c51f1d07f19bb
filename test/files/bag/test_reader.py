import sqlite3
import sys
from contextlib import closing

import pytest
import yaml

from tdloc_ros.files.bag.definitions import typestore
from tdloc_ros.files.recording import read_recording, read_truth, write_recording
from tdloc_ros.model.errors import InputError, MissingExtraError


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("MCAP", "STORAGE"),
        *((storage, mode) for storage in ("MCAP", "SQLITE3") for mode in ("NONE", "FILE", "MESSAGE")),
    ],
)
def test_a_folder_or_its_file_alone(tmp_path, record, serialized, drive, caplog, storage, compression):
    bag = record(tmp_path / "bag", serialized(drive), storage, compression).rename(tmp_path / "run #1?")
    [part] = bag.glob("bag.*")
    for path in (bag, bag / "metadata.yaml", part):
        assert list(read_recording(path)) == drive
    assert not caplog.records


@pytest.mark.parametrize(
    "options", [{"codec": "LZ4"}, {"codec": "ZSTD"}, {"use_chunking": False}, {"encoding": "unknown"}], ids=str
)
def test_mcap_from_another_writer_with_no_definitions(tmp_path, record_mcap, serialized, drive, caplog, options):
    assert list(read_recording(record_mcap(tmp_path / "run.mcap", serialized(drive), **options))) == drive
    assert not caplog.records


@pytest.mark.parametrize(
    "option", ["index_types", "repeat_channels", "repeat_schemas", "use_statistics", "use_summary_offsets"]
)
def test_mcap_with_any_optional_part_left_out(tmp_path, record_mcap, serialized, drive, caplog, option):
    without = pytest.importorskip("mcap.writer").IndexType.CHUNK if option == "index_types" else False
    assert list(read_recording(record_mcap(tmp_path / "run.mcap", serialized(drive), **{option: without}))) == drive
    assert not caplog.records


def test_sqlite_with_no_definitions_as_from_humble(tmp_path, record, serialized, drive, caplog):
    bag = record(tmp_path / "bag", serialized(drive), "SQLITE3")
    with closing(sqlite3.connect(bag / "bag.db3")) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;")
    assert list(read_recording(bag)) == drive
    assert not caplog.records


def test_a_split_bag_is_read_in_order_and_a_missing_part_is_named(tmp_path, record, serialized, drive, caplog):
    bag, names = tmp_path / "bag", [f"bag_{number}.mcap" for number in range(12)]
    bag.mkdir()
    for number, name in enumerate(names):
        piece = record(tmp_path / "piece", serialized(drive[34 * number :][:34]))
        (piece / "piece.mcap").rename(bag / name)
        piece.rename(tmp_path / f"spent{number}")
    (bag / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": {"relative_file_paths": names}}))
    assert list(read_recording(bag)) == drive
    assert not caplog.records

    (bag / "bag_1.mcap").unlink()
    assert list(read_recording(bag)) == drive[:34] + drive[68:]
    assert "its part bag_1.mcap is missing" in caplog.text


def test_the_only_car_is_found_in_its_namespace(tmp_path, record, serialized, drive):
    assert list(read_recording(record(tmp_path / "bag", serialized(drive, "/fleet/car1")))) == drive


@pytest.mark.parametrize(("namespace", "belongs"), [("/a", True), ("", True), ("/b", False)])
def test_wheel_odometry_may_be_further_out_but_not_another_cars(
    tmp_path, record, serialized, drive, namespace, belongs
):
    bag = record(tmp_path / "bag", serialized(drive[:1], namespace) + serialized(drive[1:2], "/a/sonar"))
    assert list(read_recording(bag)) == (drive[:2] if belongs else drive[1:2])


def test_two_cars_do_not_mix(tmp_path, record, serialized, drive):
    messages = serialized(drive[:20], "/a") + serialized(drive[20:40], "/b") + serialized(drive[41:42], "/c")
    bag = record(tmp_path / "bag", messages)
    assert list(read_recording(bag, topic="b/time_delays")) == drive[20:40]
    assert list(read_recording(bag, topic="/c/time_delays")) == drive[41:42]
    assert list(read_recording(bag, topic="/c/time_delays", odometry_topic="/a/wheel_odom")) == [
        *drive[:20:2],
        drive[41],
    ]
    with pytest.raises(InputError, match="name one of /a/time_delays, /b/time_delays, /c/time_delays"):
        read_recording(bag)


@pytest.mark.parametrize(
    ("topic", "cause"),
    [("/delays", "there is no topic /delays"), ("/wheel_odom", "is not a tdloc_ros/msg/TimeDelayArray")],
)
def test_a_wrong_topic_lists_the_topics(tmp_path, record, serialized, drive, topic, cause):
    bag = record(tmp_path / "bag", [*serialized(drive[:4]), ("/chatter", "std_msgs/msg/Empty", b"\0\1\0\0\0")])
    with pytest.raises(InputError, match=cause) as refusal:
        read_recording(bag, topic=topic)
    assert [line.split()[0] for line in str(refusal.value).splitlines()[1:]] == [
        "/chatter",
        "/time_delays",
        "/wheel_odom",
    ]


def test_late_messages_are_put_at_their_stamps(tmp_path, record, serialized, drive, caplog):
    arrived = drive[:100] + drive[106:200] + drive[100:106] + drive[200:]
    assert list(read_recording(record(tmp_path / "bag", serialized(arrived)))) == drive
    assert not caplog.records


def test_runs_before_and_after_a_clock_restart_do_not_mix(tmp_path, record, serialized, drive, caplog):
    assert list(read_recording(record(tmp_path / "bag", serialized(drive + drive[:100])))) == drive + drive[:100]
    assert "the clock of /time_delays jumps back, so it holds 2 runs" in caplog.text


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("pings", [(40, 40), (15, 15, 15), (40, 3)], ids=str)
def test_the_rounds_of_a_loop_do_not_mix_though_the_recorder_s_clock_looped_too(
    tmp_path, record, serialized, drive, storage, pings
):
    items = [item for count in pings for item in drive[: 2 * count]]
    bag = record(tmp_path / "bag", serialized(items), storage, times=[item.stamp_ns for item in items])
    assert list(read_recording(bag)) == items


def test_a_damaged_message_is_skipped_and_another_layout_refused(tmp_path, record, serialized, drive, caplog):
    good, (topic, kind, data) = serialized(drive[1:4:2])
    assert list(read_recording(record(tmp_path / "one", [good, (topic, kind, data[:-9])]))) == [drive[1]]
    assert "skipped 1 damaged messages on /time_delays" in caplog.text
    with pytest.raises(InputError, match="no message on /time_delays has the fields of"):
        list(read_recording(record(tmp_path / "all", [(topic, kind, data + bytes(8))])))


def test_truth_may_be_poses_from_motion_capture(tmp_path, record, serialized, drive):
    [(_, kind, data)] = serialized(drive[:1])
    store, pose_type = typestore(), "geometry_msgs/msg/PoseStamped"
    odometry = store.deserialize_cdr(data, kind)
    pose = store.types[pose_type](odometry.header, odometry.pose.pose)
    pose.pose.position.y, pose.pose.orientation.z = 2.5, 1.0
    bag = record(tmp_path / "bag", [("/mocap", pose_type, store.serialize_cdr(pose, pose_type, little_endian=False))])
    [truth] = read_truth(bag, "/mocap")
    assert (truth.stamp_ns, truth.position[1], truth.yaw) == (drive[0].stamp_ns, 2.5, pytest.approx(1.5707963))


def test_without_rosbags_the_message_says_what_to_install(tmp_path, drive, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    with pytest.raises(MissingExtraError, match="pip install rosbags"):
        write_recording(tmp_path / "run.mcap", drive)
