"""Which topics are taken, and what else a bag says about its sensors."""

import subprocess
import sys

import numpy as np
import pytest

from tdloc_ros.files.bag.definitions import deserializers, typestore
from tdloc_ros.files.bag.messages import Messages
from tdloc_ros.files.recording import read_recording, read_truth, write_recording
from tdloc_ros.files.run import open_run
from tdloc_ros.files.streams import STREAMS, encode
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.transforms import TF_TYPE, encode_mounts
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.inputs import Imu, Mount, Ping, Rangefinder

typesys = pytest.importorskip("rosbags.typesys")

READING = Imu(1, (0.0, 0.0, 9.8), (0.0, 0.0, 0.5))
RANGING = "vendor/msg/Ranging", "uint16 anchor\nfloat32[] ranges"


def on(topic, item, parent=None):
    if isinstance(item, Mount):
        return topic, TF_TYPE, encode_mounts([item], Context(base_frame=parent or "base_link"))
    return topic, STREAMS[type(item)].message_types[0], encode(item)


@pytest.mark.parametrize("name", ["/odom", "/diff_drive_controller/odom", "/wheel/odometry", "/odometry/wheels"])
def test_wheel_odometry_under_a_usual_name_is_taken_and_that_is_said(tmp_path, record, drive, caplog, name):
    caplog.set_level("INFO")
    messages = [on(name, drive[0]), on("/odometry/filtered", drive[2]), on("/time_delays", drive[1])]
    assert list(read_recording(record(tmp_path / "bag", messages))) == drive[:2]
    assert [(each.levelname, name in each.getMessage()) for each in caplog.records] == [("INFO", True)]


@pytest.mark.parametrize("names", [["/zed/odom"], ["/odom", "/base_controller/odom"], ["/camera/imu"]], ids=str)
def test_what_is_left_out_is_named_with_the_flag_that_takes_it(tmp_path, record, drive, caplog, names):
    item, flag = (READING, "imu") if "imu" in names[0] else (drive[0], "odometry")
    bag = record(tmp_path / "bag", [*(on(name, item) for name in names), on("/time_delays", drive[1])])
    assert list(read_recording(bag, **{f"{flag}_topic": names[0]})) == [item, drive[1]]
    assert list(read_recording(bag, **{flag: False})) == [drive[1]]
    assert not caplog.records
    assert list(read_recording(bag)) == [drive[1]]
    assert all(words in caplog.text for words in [*names, f"--{flag}-topic"])


@pytest.mark.parametrize("car", ["", "car2/"])
def test_mounts_come_from_a_chain_of_static_transforms(tmp_path, record, caplog, car):
    quarter_turn = (0.0, 0.0, 0.5**0.5, 0.5**0.5)
    messages = [
        on(f"/{car}time_delays", Ping(1, [], 0.0, "sonar")),
        on("/tf_static", Mount("sonar", (1.0, 0.0, 0.0)), "mast"),
        on("/tf_static", Mount("mast", (0.0, 0.0, 2.0), quarter_turn), f"{car}base_link"),
        on("/tf_static", Mount("camera", (3.0, 0.0, 0.0)), f"{car}base_link"),
        on("/tf", Mount("sonar", (9.0, 9.0, 9.0)), f"{car}base_link"),
    ]
    mount, ping = read_recording(record(tmp_path / "bag", messages))
    assert (mount.frame, ping.transducer, mount.position) == ("sonar", "sonar", pytest.approx((0, 1, 2)))
    assert not caplog.records


def test_a_vehicle_frame_of_another_name_must_be_given(tmp_path, record, caplog):
    ping, mount = Ping(1, [], 0.0, "sonar"), Mount("sonar", (1.0, 0.0, 0.0))
    bag = record(tmp_path / "bag", [on("/time_delays", ping), on("/tf_static", mount, "hull")])
    assert list(read_recording(bag, base_frame="hull")) == [mount, ping]
    assert list(read_recording(bag)) == [ping]
    assert "is base_frame right?" in caplog.text


def test_written_mounts_are_latched_and_sent_with_the_first_reading(tmp_path):
    write_recording(tmp_path / "run.mcap", [Mount("a", (1, 0, 0)), Mount("b", (2, 0, 0)), Ping(10**18, [], 0.0, "a")])
    with pytest.importorskip("rosbags.rosbag2").Reader(tmp_path / "run.mcap") as reader:
        assert (
            reader.topics["/tf_static"].connections[0].ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"
        )
    *_, last = Messages(tmp_path / "run.mcap").read(["/tf_static"])
    assert (last.received_ns, [link.child_frame_id for link in last.content.transforms]) == (10**18, ["a", "b"])


def store_with_ranging(release):
    store = typesys.get_typestore(typesys.Stores[release])
    store.register(typesys.get_types_from_msg(RANGING[1], RANGING[0]))
    return store, store.types[RANGING[0]](7, np.array([1.5], "float32"))


def test_a_ros_1_bag_gives_any_message_and_our_streams(tmp_path):
    store, ranging = store_with_ranging("ROS1_NOETIC")
    _, imu_type, imu = on("/imu", READING._replace(frame="chip"))
    with pytest.importorskip("rosbags.rosbag1").Writer(tmp_path / "old.bag") as writer:
        writer.write(
            writer.add_connection("/uwb", RANGING[0], typestore=store), 5, store.serialize_ros1(ranging, RANGING[0])
        )
        writer.write(
            writer.add_connection("/imu", imu_type, typestore=store), 6, typestore().cdr_to_ros1(imu, imu_type)
        )
    [message] = Messages(tmp_path / "old.bag").read(["/uwb"])
    assert (message.received_ns, message.content.anchor, *message.content.ranges) == (5, 7, 1.5)
    assert list(open_run(tmp_path / "old.bag").read(Imu)) == [READING._replace(frame="chip")]


def test_a_type_that_the_bag_does_not_define_needs_a_definition(tmp_path, record_mcap):
    store, ranging = store_with_ranging("EMPTY")
    bag = Messages(record_mcap(tmp_path / "run.mcap", [("/uwb", RANGING[0], store.serialize_cdr(ranging, RANGING[0]))]))
    assert [message.content.anchor for message in bag.read(["/uwb"], dict([RANGING]))] == [7]
    with pytest.raises(InputError, match="no usable definition of vendor/msg/Ranging"):
        list(bag.read(["/uwb"]))


def test_reading_our_streams_needs_no_rosbags(tmp_path, record, serialized, drive):
    program = f"""
import sys
sys.modules["rosbags"] = None
from tdloc_ros import read_recording
print(ascii(list(read_recording({str(record(tmp_path / "bag", serialized(drive[:4])[::-1], "SQLITE3"))!r}))))
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == ascii(drive[:4])


def test_an_imu_is_found_on_its_usual_topics_with_the_filtered_one_first(tmp_path, record):
    raw = READING._replace(acceleration=(1.0, 2.0, 3.0))
    messages = [on("/imu/data_raw", raw), on("/imu/data", READING), on("/time_delays", Ping(READING.stamp_ns, []))]
    assert next(iter(read_recording(record(tmp_path / "bag", messages)))) == READING


def test_a_rangefinder_may_have_been_recorded_on_humble(tmp_path, record_mcap):
    topic, kind, data = on("/rangefinder", Rangefinder(1, 1.5))
    messages = [(topic, kind, data[:-4]), on("/time_delays", Ping(2, []))]  # there, a Range has no variance
    assert next(iter(read_recording(record_mcap(tmp_path / "bag.mcap", messages)))) == Rangefinder(1, 1.5)


def test_a_reference_may_be_a_receiver_s_fixes(tmp_path, record):
    types = typestore().types
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](0, 1), "antenna")
    kind, messages = "sensor_msgs/msg/NavSatFix", []
    for status in (0, -1):
        fix = types[kind](header, types["sensor_msgs/msg/NavSatStatus"](status, 1), 60.001, 10.0, 7.0, np.zeros(9), 0)
        messages.append(("/fix", kind, bytes(typestore().serialize_cdr(fix, kind))))
    good, none = read_truth(record(tmp_path / "bag", messages), "/fix", origin=Origin(60, 10, 5))
    np.testing.assert_allclose(good.position, (0, 111.412, 2), atol=0.002)
    assert np.isnan(none.position).all()


def test_a_definition_may_be_stored_as_idl_with_includes():
    parts = {
        "vendor/msg/Pair": '#include "vendor/msg/One.idl"\n'
        "module vendor { module msg { struct Pair { vendor::msg::One a; }; }; };",
        "vendor/msg/One": "module vendor { module msg { struct One { int32 id; }; }; };",
    }
    definition = "".join(f"{'=' * 80}\nIDL: {name}\n{text}\n" for name, text in parts.items())
    [read] = deserializers("vendor/msg/Pair", definition, {}, ros1=False)
    assert read(b"\0\1\0\0\7\0\0\0", "vendor/msg/Pair").a.id == 7
