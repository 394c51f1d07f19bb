"""The four streams of a run, and their names in a folder of CSV files and in a bag."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState

Item = Ping | WheelOdometry | TrueState | Estimate
Watch = Callable[[Iterable[Any]], Iterable[Any]]  # passes items through, to show progress

DELAYS_TYPE = "tdloc_ros/msg/TimeDelayArray"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
POSE_TYPE = "geometry_msgs/msg/PoseStamped"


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

STREAMS: dict[type, Stream] = {WheelOdometry: ODOMETRY, Ping: DELAYS, TrueState: TRUTH, Estimate: TRACK}
