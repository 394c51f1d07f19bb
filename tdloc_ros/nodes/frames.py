"""The vehicle's place in the TF tree (REP 105)."""

import bisect
import cmath
import math
from collections import deque
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.nodes.messages import nanoseconds, set_rotation, set_stamp, yaw_of
from tdloc_ros.nodes.topics import advertise

_KEPT = 2000  # odometry poses: 10 s at 200 Hz
_REACH_NS = NANOSECONDS // 2  # how far from a pose the trail still knows where the vehicle was


class Pose(NamedTuple):
    """A level frame in its parent. Roll and pitch stay with the odometry."""

    stamp_ns: int
    xy: complex
    z: float
    yaw: float

    @classmethod
    def of(cls, estimate: Estimate) -> "Pose":
        x, y, z = estimate.position.tolist()
        return cls(estimate.stamp_ns, complex(x, y), z, estimate.yaw)


def map_to_odom(in_map: Pose, in_odom: Pose) -> Pose:
    """The odom frame in the map, given the vehicle's pose in both."""
    yaw = in_map.yaw - in_odom.yaw
    return Pose(in_map.stamp_ns, in_map.xy - in_odom.xy * cmath.rect(1, yaw), in_map.z - in_odom.z, yaw)


class _Sample(NamedTuple):
    stamp_ns: int
    pose: Pose
    velocity: complex  # in the body frame
    yaw_rate: float


class OdomTrail:
    """Recent poses in the odom frame. A ping is answered well after its stamp, when the vehicle has moved on."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque(maxlen=_KEPT)

    def add(self, message: Odometry) -> bool:
        """Keep the message's pose, or return False if that or its twist is not finite."""
        position, twist = message.pose.pose.position, message.twist.twist
        stamp_ns, yaw = nanoseconds(message.header.stamp), yaw_of(message.pose.pose.orientation)
        pose = Pose(stamp_ns, complex(position.x, position.y), position.z, yaw)
        sample = _Sample(stamp_ns, pose, complex(twist.linear.x, twist.linear.y), twist.angular.z)
        if not cmath.isfinite(pose.xy + pose.z + yaw + sample.velocity + sample.yaw_rate):
            return False
        # Far ahead of this sample there can only be a wild stamp, or the time before a jump.
        while self._samples and self._samples[-1].stamp_ns > stamp_ns + 2 * _REACH_NS:
            self._samples.pop()
        if len(self._samples) == _KEPT:
            self._samples.popleft()
        self._samples.insert(self._place(stamp_ns), sample)
        return True

    def at(self, stamp_ns: int) -> Pose | None:
        """Interpolated as TF would, or carried on a little from the nearest pose. None if there is none near."""
        place = self._place(stamp_ns)
        sides = [self._samples[row] for row in (place - 1, place) if 0 <= row < len(self._samples)]
        near = [sample for sample in sides if abs(sample.stamp_ns - stamp_ns) <= _REACH_NS]
        if not near:
            return None
        first = near[0].pose
        if len(near) == 2:
            last = near[1].pose
            share = (stamp_ns - first.stamp_ns) / (last.stamp_ns - first.stamp_ns)
            step, climb = share * (last.xy - first.xy), share * (last.z - first.z)
            turn = share * math.remainder(last.yaw - first.yaw, math.tau)
        else:
            elapsed = (stamp_ns - first.stamp_ns) / NANOSECONDS
            turn = near[0].yaw_rate * elapsed
            step, climb = near[0].velocity * cmath.rect(elapsed, first.yaw + turn / 2), 0.0
        return Pose(stamp_ns, first.xy + step, first.z + climb, first.yaw + turn)

    def clear(self) -> None:
        self._samples.clear()

    def _place(self, stamp_ns: int) -> int:
        return bisect.bisect(self._samples, stamp_ns, key=attrgetter("stamp_ns"))


class Broadcaster:
    """Publishes on /tf, as tf2_ros would."""

    def __init__(self, node: Node) -> None:
        self._publisher = advertise(node, TFMessage, "/tf")
        self._message = TFMessage(transforms=[TransformStamped()])

    def send(self, parent: str, child: str, pose: Pose, rotation: Sequence[float] | None = None) -> None:
        """`rotation`, as x, y, z, w, takes the place of the pose's yaw."""
        link = self._message.transforms[0]
        link.header.frame_id, link.child_frame_id = parent, child
        set_stamp(link.header.stamp, pose.stamp_ns)
        shift = link.transform.translation
        shift.x, shift.y, shift.z = pose.xy.real, pose.xy.imag, pose.z
        set_rotation(link.transform.rotation, rotation or from_angles(0.0, 0.0, pose.yaw))
        self._publisher.publish(self._message)
