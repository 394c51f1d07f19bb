"""Our reading and writing of serialized messages, against that of `rosbags`, which goes by their definitions."""

import math
from itertools import count
from operator import attrgetter

import numpy as np
import pytest

from tdloc_ros.files.bag.definitions import typestore
from tdloc_ros.files.streams import STREAMS, TRUTH, decode, encode
from tdloc_ros.messages.cdr import DamagedError, Reader
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.fields import vector_of
from tdloc_ros.messages.odometry import ODOMETRY_TYPE, read_odometry, write_odometry
from tdloc_ros.messages.poses import POSE_TYPE, TRANSFORM_TYPE, UNCERTAIN_POSE_TYPE
from tdloc_ros.messages.pressure import Water
from tdloc_ros.messages.sensors import RANGE_TYPE
from tdloc_ros.messages.transforms import TF_TYPE, read_links, write_links
from tdloc_ros.model.inputs import Arrivals, Depth, Differences, Imu, Ping, PoseHint, Rangefinder, WheelOdometry

nodes = pytest.importorskip("rosbags.interfaces").Nodetype

rotation_of = attrgetter("x", "y", "z", "w")
FIELDS = {  # of each kind of item, after its stamp
    Ping: lambda m: ([(e.beacon_id, e.delay, e.variance) for e in m.delays], m.propagation_speed, m.header.frame_id, 0),
    Differences: lambda m: (
        [(e.beacon_id, e.reference_id, e.difference, e.variance) for e in m.differences],
        m.propagation_speed,
        m.header.frame_id,
    ),
    Arrivals: lambda m: (
        [(e.beacon_id, e.time, e.variance) for e in m.arrivals],
        m.propagation_speed,
        m.header.frame_id,
    ),
    WheelOdometry: lambda m: (*vector_of(m.twist.twist.linear)[:2], m.twist.twist.angular.z, m.child_frame_id),
    Imu: lambda m: (vector_of(m.linear_acceleration), vector_of(m.angular_velocity), m.header.frame_id),
    Depth: lambda m: (pytest.approx(Water().depth_at(m.fluid_pressure)), m.header.frame_id),
}


def filled(message_type, start=1):
    """A message with another value in each field, and texts of several lengths."""
    numbers = count(start)

    def make(node, details):
        if node == nodes.NAME:
            return typestore().types[details](*(make(*field) for _, field in typestore().fielddefs[details][1]))
        if node == nodes.ARRAY:
            return np.array([make(*details[0]) for _ in range(details[1])])
        if node == nodes.SEQUENCE:
            return [make(*details[0]) for _ in range(3)]
        number = next(numbers)
        if details[0] == "string":
            return f"é{number}" + "x" * (number % 8)
        return number + 0.5 if details[0].startswith("float") else number

    return make(nodes.NAME, message_type)


def serialized(message, **options):
    return bytes(typestore().serialize_cdr(message, message.__msgtype__, **options))


def stamp_ns(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


@pytest.mark.parametrize("kind", FIELDS, ids=attrgetter("__name__"))
def test_each_field_has_its_place_after_a_text_of_any_length_and_in_any_encoding(kind):
    message_type = STREAMS[kind].message_types[0]
    for start in range(1, 9):
        message = filled(message_type, start)
        data, expected = serialized(message), (stamp_ns(message), *FIELDS[kind](message))
        in_ros_1 = bytes(typestore().cdr_to_ros1(data, message_type))
        for reader in (Reader(data), Reader(serialized(message, little_endian=False)), Reader(in_ros_1, ros1=True)):
            item = STREAMS[kind].decode(reader, Context())
            assert (item, reader.is_finished) == (expected, True)
        written = typestore().deserialize_cdr(encode(item), message_type)
        assert (stamp_ns(written), *FIELDS[kind](written)) == item


def test_odometry_and_links_keep_every_field():
    message = filled(ODOMETRY_TYPE)
    odometry, pose = read_odometry(Reader(serialized(message))), message.pose.pose
    assert odometry.pose == (vector_of(pose.position), rotation_of(pose.orientation))
    assert odometry.pose_covariance == tuple(message.pose.covariance)
    assert odometry.twist_covariance == tuple(message.twist.covariance)
    assert write_odometry(odometry) == serialized(message)

    message = filled(TF_TYPE)
    links, last = read_links(Reader(serialized(message))), message.transforms[-1]
    pose = vector_of(last.transform.translation), rotation_of(last.transform.rotation)
    assert links[-1] == (stamp_ns(last), last.header.frame_id, last.child_frame_id, pose)
    assert write_links(links) == serialized(message)


@pytest.mark.parametrize(
    ("message_type", "position"),
    [
        (ODOMETRY_TYPE, "pose.pose.position"),
        (POSE_TYPE, "pose.position"),
        (UNCERTAIN_POSE_TYPE, "pose.pose.position"),
        (TRANSFORM_TYPE, "transform.translation"),
    ],
)
def test_the_truth_may_come_in_any_pose(message_type, position):
    message = filled(message_type)
    reader = Reader(serialized(message), message_type)
    assert tuple(TRUTH.decode(reader, Context()).position) == vector_of(attrgetter(position)(message))
    assert reader.is_finished


def test_a_hint_has_the_larger_of_its_two_variances():
    message = filled(UNCERTAIN_POSE_TYPE)
    hint, variances = decode(PoseHint, serialized(message)), message.pose.covariance
    assert (hint.x, hint.y) == vector_of(message.pose.pose.position)[:2]
    assert (hint.position_sigma**2, hint.yaw_sigma**2) == pytest.approx((variances[7], variances[35]))


@pytest.mark.parametrize(("distance", "kept"), [(0.125, math.inf), (0.25, 0.25), (4.0, 4.0), (4.5, math.inf)])
def test_a_range_outside_its_limits_is_discarded(distance, kept):
    message = filled(RANGE_TYPE)
    message.min_range, message.max_range, message.range = 0.25, 4.0, distance
    assert decode(Rangefinder, serialized(message)).range == kept
    assert typestore().deserialize_cdr(encode(Rangefinder(1, distance)), RANGE_TYPE).range == distance


def test_what_an_imu_does_not_measure_is_unknown():
    message = filled(STREAMS[Imu].message_types[0])
    message.linear_acceleration_covariance[0] = -1
    reading = decode(Imu, serialized(message))
    assert np.isnan(reading.acceleration).all()
    assert reading.angular_velocity == vector_of(message.angular_velocity)


@pytest.mark.parametrize("kind", FIELDS, ids=attrgetter("__name__"))
def test_a_message_that_is_cut_anywhere_or_in_another_encoding_is_refused(kind):
    data = serialized(filled(STREAMS[kind].message_types[0]))
    for damaged in [*(data[:length] for length in range(len(data))), b"\0\7" + data[2:]]:
        with pytest.raises(DamagedError):
            decode(kind, damaged)
