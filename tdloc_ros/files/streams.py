"""The table of streams. Each kind of item has one row, from which files, bags, flags and nodes all work."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from tdloc_ros.files.tables import pings as ping_tables
from tdloc_ros.files.tables import poses as pose_tables
from tdloc_ros.files.tables import sensors as sensor_tables
from tdloc_ros.files.tables.layout import Layout
from tdloc_ros.messages import pings, poses, sensors
from tdloc_ros.messages.cdr import Reader
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.odometry import ODOMETRY_TYPE
from tdloc_ros.messages.transforms import TF_TYPE
from tdloc_ros.model import inputs
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.truth import TrueState

T = TypeVar("T")
Item = inputs.Input | TrueState | Estimate


class Stream(NamedTuple):
    """One kind of item."""

    kind: type
    name: str  # of its flag and its argument in Python, and of a sensor's row in the table of mounts
    what: str  # in messages to the user
    items: str  # the same, after a count
    file: str  # in a folder
    layout: Layout
    topic: str
    message_types: tuple[str, ...]  # those read; the first is written
    decode: Callable[[Reader, Context], Any]
    encode: Callable[[Any, Context], bytes]
    other_topics: tuple[str, ...] = ()  # patterns for its other usual names in a bag, best first


DELAYS = Stream(
    kind=inputs.Ping,
    name="delays",
    what="delays",
    items="pings",
    file="delays.csv",
    layout=ping_tables.DELAYS,
    topic="time_delays",
    message_types=(pings.DELAYS_TYPE,),
    decode=pings.decode_ping,
    encode=pings.encode_ping,
)
DIFFERENCES = Stream(
    kind=inputs.Differences,
    name="differences",
    what="range differences",
    items="sets of range differences",
    file="tdoa.csv",
    layout=ping_tables.DIFFERENCES,
    topic="range_differences",
    message_types=(pings.DIFFERENCES_TYPE,),
    decode=pings.decode_differences,
    encode=pings.encode_differences,
)
ARRIVALS = Stream(
    kind=inputs.Arrivals,
    name="arrivals",
    what="arrival times",
    items="pulses",
    file="arrivals.csv",
    layout=ping_tables.ARRIVALS,
    topic="arrival_times",
    message_types=(pings.ARRIVALS_TYPE,),
    decode=pings.decode_arrivals,
    encode=pings.encode_arrivals,
)
ODOMETRY = Stream(
    kind=inputs.WheelOdometry,
    name="odometry",
    what="wheel odometry",
    items="wheel odometry readings",
    file="odometry.csv",
    layout=sensor_tables.ODOMETRY,
    topic="wheel_odom",
    message_types=(ODOMETRY_TYPE,),
    decode=sensors.decode_wheels,
    encode=sensors.encode_wheels,
    other_topics=(r"odom|\w*_cont(roller)?/odom(etry)?|(odom\w*/)?\w*wheel\w*(/odom\w*)?",),  # as base drivers have it
)
IMU = Stream(
    kind=inputs.Imu,
    name="imu",
    what="IMU readings",
    items="IMU readings",
    file="imu.csv",
    layout=sensor_tables.IMU,
    topic="imu",
    message_types=(sensors.IMU_TYPE,),
    decode=sensors.decode_imu,
    encode=sensors.encode_imu,
    other_topics=("imu/data", "imu/data_raw"),  # REP 145
)
RANGEFINDER = Stream(
    kind=inputs.Rangefinder,
    name="rangefinder",
    what="rangefinder readings",
    items="rangefinder readings",
    file="rangefinder.csv",
    layout=sensor_tables.RANGEFINDER,
    topic="rangefinder",
    message_types=(sensors.RANGE_TYPE,),
    decode=sensors.decode_rangefinder,
    encode=sensors.encode_rangefinder,
)
BAROMETER = Stream(
    kind=inputs.Barometer,
    name="barometer",
    what="barometer readings",
    items="barometer readings",
    file="barometer.csv",
    layout=sensor_tables.BAROMETER,
    topic="barometer",
    message_types=(sensors.PRESSURE_TYPE,),
    decode=sensors.decode_barometer,
    encode=sensors.encode_barometer,
)
DEPTH = Stream(
    kind=inputs.Depth,
    name="depth",
    what="depth readings",
    items="depth readings",
    file="depth.csv",
    layout=sensor_tables.DEPTH,
    topic="depth",
    message_types=(sensors.PRESSURE_TYPE,),
    decode=sensors.decode_depth,
    encode=sensors.encode_depth,
)
HINTS = Stream(
    kind=inputs.PoseHint,
    name="hints",
    what="pose hints",
    items="pose hints",
    file="initialpose.csv",
    layout=pose_tables.HINTS,
    topic="initialpose",
    message_types=(poses.UNCERTAIN_POSE_TYPE,),
    decode=poses.decode_hint,
    encode=poses.encode_hint,
)
TRUTH = Stream(
    kind=TrueState,
    name="truth",
    what="ground truth",
    items="true states",
    file="truth.csv",
    layout=pose_tables.TRUTH,
    topic="ground_truth",
    message_types=poses.TRUTH_TYPES,
    decode=poses.decode_truth,
    encode=poses.encode_truth,
)
TRACK = Stream(
    kind=Estimate,
    name="track",
    what="track",
    items="estimates",
    file="track.csv",
    layout=pose_tables.TRACK,
    topic="odometry",
    message_types=(ODOMETRY_TYPE,),
    decode=poses.decode_estimate,
    encode=poses.encode_estimate,
)

PINGS = (DELAYS, DIFFERENCES, ARRIVALS)  # what the beacons give; each item has a `transducer`
SENSORS = (ODOMETRY, IMU, RANGEFINDER, BAROMETER, DEPTH)  # each has a flag, and each reading has a `frame`
INPUTS = (*PINGS, *SENSORS, HINTS)
STREAMS = {stream.kind: stream for stream in (*INPUTS, TRUTH, TRACK)}
MESSAGE_TYPES = {TF_TYPE, *(name for stream in STREAMS.values() for name in stream.message_types)}

# Mounts are not a stream, since they hold throughout.
MOUNTS_FILE = "transducers.csv"
MOUNTS_TOPIC = "tf_static"


def decode(kind: type[T], data: bytes, context: Context = Context()) -> T:  # noqa: B008  # it is immutable
    """The item in a serialized message of the type that `encode` gives. Raises `DamagedError`."""
    stream = STREAMS[kind]
    item: T = stream.decode(Reader(data, stream.message_types[0]), context)
    return item


def encode(item: Item, context: Context = Context()) -> bytes:  # noqa: B008
    """An item as a serialized message."""
    return STREAMS[type(item)].encode(item, context)
