"""Every row of the table of streams, through every format."""

import math

import pytest

from tdloc_ros.files.recording import read_recording, write_recording
from tdloc_ros.files.streams import INPUTS, SENSORS, decode, encode
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.inputs import (
    Arrival,
    Arrivals,
    Barometer,
    Depth,
    Difference,
    Differences,
    Echo,
    Imu,
    Mount,
    Ping,
    PoseHint,
    Rangefinder,
    WheelOdometry,
)

T = 1_700_000_000_123_456_789
SAMPLES = {
    Ping: Ping(T, [Echo("a", 0.01, 1e-9), Echo("", 0.02)], 340.0),
    Differences: Differences(T, [Difference("a", "b", -1.5, 0.01), Difference("c", "a", 0.25)]),
    Arrivals: Arrivals(T, [Arrival("a", 1.2345678901234567e-08, 1e-20), Arrival("b", -3e-9)], 299_792_458.0),
    WheelOdometry: WheelOdometry(T, 0.5, 0.0, -0.25),
    Imu: Imu(T, (0.5, 0.25, 9.75), (0.1, 0.2, 0.3)),
    Rangefinder: Rangefinder(T, 1.25),
    Barometer: Barometer(T, pytest.approx(190.4, abs=1e-9)),
    Depth: Depth(T, pytest.approx(12.5, abs=1e-9)),
    PoseHint: PoseHint(T, 1.0, 2.0, 0.0),
}


def sample(kind):
    """The item, with plain numbers in place of those that are compared with a tolerance."""
    return kind(*(getattr(value, "expected", value) for value in SAMPLES[kind]))


@pytest.mark.parametrize("stream", INPUTS, ids=lambda stream: stream.name)
def test_an_input_reads_back(target, stream):
    pings = [Ping(T + 1, [])] if stream.kind in (PoseHint, *(each.kind for each in SENSORS)) else []
    write_recording(target, [sample(stream.kind), *pings])
    first, *rest = read_recording(target)
    assert (type(first), first, rest) == (stream.kind, SAMPLES[stream.kind], pings)


@pytest.mark.parametrize("stream", INPUTS, ids=lambda stream: stream.name)
def test_rclpy_reads_each_message_and_writes_it_alike(stream):
    serialization = pytest.importorskip("rclpy.serialization")
    package, _, name = stream.message_types[0].split("/")
    context = Context(base_frame="car/base_link")
    kind = getattr(pytest.importorskip(f"{package}.msg"), name)
    message = serialization.deserialize_message(encode(sample(stream.kind), context), kind)
    assert decode(stream.kind, serialization.serialize_message(message), context) == SAMPLES[stream.kind]


@pytest.mark.parametrize("stream", SENSORS, ids=lambda stream: stream.name)
def test_a_sensor_keeps_its_place(target, stream):
    write_recording(target, [Mount("part", (0.1, 0.2, -0.3)), sample(stream.kind)._replace(frame="part"), Ping(T, [])])
    mount, reading, _ = read_recording(target)
    assert (mount.position, mount.frame) == ((0.1, 0.2, -0.3), reading.frame)


def test_a_sensor_s_mount_is_the_row_with_its_name_among_the_transducers(saved):
    items = read_recording(
        saved("stamp,beacon,delay\n1,a,0.01\n"),
        depth=saved("stamp,depth\n1,5\n", "depth.csv"),
        transducers=saved("id,x,y,z\nhead,0.5,0,0\ndepth,0,0,-0.2\n", "mounts.csv"),
    )
    *mounts, depth, ping = items
    assert (len(mounts), depth.frame, ping.transducer) == (2, "depth", "head")


def test_a_table_holds_the_odometry_of_a_camera_that_faces_astern_in_the_body_s_axes(tmp_path):
    astern = Mount("camera", (0.0, 0.0, 0.0), from_angles(0, 0, math.pi))
    write_recording(tmp_path, [astern, WheelOdometry(1, -0.5, 0.0, 0.25, "camera"), Ping(1, [])])
    reading, _ = read_recording(tmp_path)
    assert (reading.vx, reading.vy, reading.yaw_rate) == pytest.approx((0.5, 0, 0.25))


@pytest.mark.parametrize(("distance", "kept"), [(0.125, math.inf), (0.25, 0.25), (4.0, 4.0), (4.5, math.inf)])
def test_a_range_outside_its_limits_is_discarded(saved, distance, kept):
    table = saved(f"1,0,sonar,0,0.1,0.25,4.0,{distance}\n", "echoed.csv")
    assert next(iter(read_recording(saved("stamp,delay\n2,1\n"), rangefinder=table))).range == kept


def test_pressures_become_heights(saved):
    barometer, depth, _ = sorted(
        read_recording(
            saved("stamp,delay\n3,1\n"),
            barometer=saved("stamp,pressure (hPa)\n1,898.746\n", "air.csv"),
            depth=saved("stamp,pressure_bar\n2,1.980665\n", "water.csv"),
            water=Water(water_density=1000, surface_pressure=1e5),
        ),
        key=lambda item: item.stamp_ns,
    )
    assert (barometer.altitude, depth.depth) == pytest.approx((1000, 10), abs=0.01)


@pytest.mark.parametrize(
    ("first", "second"), [("1700000000.000000010123", "1700000000.000000011124"), ("0.5", "0.500000001001")]
)
def test_arrivals_keep_their_picoseconds_on_any_clock(saved, first, second):
    [pulse] = read_recording(saved(f"stamp,beacon,arrival\n1700000000,a,{first}\n1700000000,b,{second}\n"))
    assert pulse.arrivals[1].time - pulse.arrivals[0].time == pytest.approx(1.001e-9, abs=1e-15)


def test_differences_with_no_beacon_column_are_not_taken_for_two_beacons_ranges(saved):
    with pytest.raises(InputError, match="has no beacon"):
        read_recording(saved("stamp,reference,difference\n0,2,0.5\n"))


def test_a_ping_is_stored_at_the_moment_when_its_delays_hold(target):
    write_recording(target, [Ping(T, [Echo("", 0.5)], offset=0.002)])
    assert list(read_recording(target)) == [Ping(T + 2_000_000, [Echo("", 0.5)])]


def test_echoes_may_have_no_ids_unless_some_other_column_might_hold_them(saved):
    assert list(read_recording(saved("stamp,delay\n0,0.5\n0,0.25\n"))) == [Ping(0, [Echo("", 0.5), Echo("", 0.25)])]
    with pytest.raises(InputError, match="has no beacon;"):
        read_recording(saved("stamp,bcn,delay\n0,a,0.5\n"))
