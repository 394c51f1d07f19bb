"""The four streams of a run, and their names in a folder of CSV files and in a bag."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState

Item = Ping | WheelOdometry | TrueState | Estimate
Watch = Callable[[Iterable[Any]], Iterable[Any]]  # passes items through, to show progress

# An item, after the number of times that the recorder's clock had restarted before it.
Timed = tuple[int, Item]

DELAYS_TYPE = "tdloc_ros/msg/TimeDelayArray"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"


class Stream(NamedTuple):
    """One kind of item."""

    what: str  # in messages to the user
    file: str
    topic: str
    message_type: str


ODOMETRY = Stream("wheel odometry", "odometry.csv", "wheel_odom", ODOMETRY_TYPE)
DELAYS = Stream("delays", "delays.csv", "time_delays", DELAYS_TYPE)
TRUTH = Stream("ground truth", "truth.csv", "ground_truth", ODOMETRY_TYPE)
TRACK = Stream("track", "track.csv", "odometry", ODOMETRY_TYPE)

# In the order that items with one stamp are given: a ping's estimate may use the odometry of its own instant.
STREAMS: dict[type, Stream] = {WheelOdometry: ODOMETRY, Ping: DELAYS, TrueState: TRUTH, Estimate: TRACK}
