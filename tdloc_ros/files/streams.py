"""The streams of a run, and their names in a folder of CSV files and in a bag."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from tdloc_ros.files.spool import Counted
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Imu, Input, Mount, Ping, PoseHint, WheelOdometry
from tdloc_ros.model.truth import TrueState

T = TypeVar("T")
Item = Input | TrueState | Estimate
Watch = Callable[[Iterable[Any]], Iterable[Any]]  # passes items through, to show progress

DELAYS_TYPE = "tdloc_ros/msg/TimeDelayArray"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
POSE_TYPE = "geometry_msgs/msg/PoseStamped"
IMU_TYPE = "sensor_msgs/msg/Imu"
HINT_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TF_TYPE = "tf2_msgs/msg/TFMessage"


class Stream(NamedTuple):
    """One kind of item."""

    what: str  # in messages to the user
    file: str
    topic: str
    message_types: tuple[str, ...]  # those read; the first is written


ODOMETRY = Stream("wheel odometry", "odometry.csv", "wheel_odom", (ODOMETRY_TYPE,))
DELAYS = Stream("delays", "delays.csv", "time_delays", (DELAYS_TYPE,))
TRUTH = Stream("ground truth", "truth.csv", "ground_truth", (ODOMETRY_TYPE, POSE_TYPE))
TRACK = Stream("track", "track.csv", "odometry", (ODOMETRY_TYPE,))
IMU = Stream("IMU readings", "imu.csv", "imu", (IMU_TYPE,))
MOUNTS = Stream("transducers", "transducers.csv", "tf_static", (TF_TYPE,))
HINTS = Stream("pose hints", "initialpose.csv", "initialpose", (HINT_TYPE,))

STREAMS: dict[type, Stream] = {
    WheelOdometry: ODOMETRY,
    Ping: DELAYS,
    TrueState: TRUTH,
    Estimate: TRACK,
    Imu: IMU,
    Mount: MOUNTS,
    PoseHint: HINTS,
}
STREAM_TYPES = {name for stream in STREAMS.values() for name in stream.message_types}


class Readings(Counted[T]):
    """One stream's items, with what the pass that checked them found out."""

    def __init__(
        self, items: Iterable[T], count: int, frames: Iterable[str] = (), mounts: Sequence[Mount] = ()
    ) -> None:
        super().__init__(items, count)
        self.frames = sorted(frames)  # of the transducers or the IMU; "" is the vehicle's own
        self.mounts = mounts  # of those frames, as far as the source says
        self.from_ranges = False  # pings whose delays were worked out from distances
