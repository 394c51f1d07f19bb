"""The site and the vehicle, drawn for rviz."""

import math
from collections.abc import Callable, Iterable, Sequence

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.update import EchoOutcome
from tdloc_ros.nodes._messages import set_yaw
from tdloc_ros.nodes._topics import LATCHED, advertise

# Blue against orange tells accepted from rejected with any colour vision.
_ACCEPTED = ColorRGBA(r=0.35, g=0.7, b=0.9, a=0.6)
_REJECTED = ColorRGBA(r=0.9, g=0.35, b=0.0, a=1.0)
_BEACON = ColorRGBA(r=0.95, g=0.9, b=0.25, a=1.0)
_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_CAR = ColorRGBA(r=0.0, g=0.45, b=0.7, a=0.5)  # the covariance lies inside it

Scene = tuple[Estimate | None, Sequence[EchoOutcome]]  # the vehicle, if known, and its last ping's echoes

_PERIOD = 0.1  # s
_LIFETIME = Duration(sec=2)  # a vehicle that is no longer redrawn vanishes
_LOOK_AHEAD = 0.5  # s of travel that the velocity arrow shows


class MarkerOutput:
    """Every message holds the whole picture, so the latest is all that a late subscriber needs."""

    def __init__(self, node: Node, frame: str, beacons: Beacons, scene: Callable[[], Scene]) -> None:
        self._publisher = advertise(node, MarkerArray, "markers", LATCHED)
        self._frame, self._scene = frame, scene
        self._unit = max(beacons.width, 1.0) / 50  # m; sizes follow the site, be it a room or a sea bed
        self._anchors = dict(zip(beacons.ids, map(_point, beacons.positions), strict=True))

        spheres = self._marker("beacons", Marker.SPHERE_LIST, _BEACON, (1, 1, 1))
        spheres.points = list(self._anchors.values())
        self._site = [spheres, *(self._label(row, name) for row, name in enumerate(beacons.ids))]
        self._car = self._marker("car", Marker.CUBE, _CAR, (2, 1.2, 0.6))
        self._velocity = self._marker("velocity", Marker.ARROW, _WHITE, (0.2, 0.5, 0))
        self._echoes = self._marker("echoes", Marker.LINE_LIST, _ACCEPTED, (0.08, 0, 0))
        self._moving = [self._car, self._velocity, self._echoes]
        for marker in self._moving:
            marker.lifetime = _LIFETIME
        self._publisher.publish(MarkerArray(markers=self._site))
        node.create_timer(_PERIOD, self._publish, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _publish(self) -> None:
        if not self._publisher.get_subscription_count():
            return
        estimate, echoes = self._scene()
        for marker in self._moving:
            marker.action = Marker.DELETE
        if estimate:
            here, ahead = _point(estimate.position), _point(_LOOK_AHEAD * estimate.velocity)
            self._car.action, self._car.pose.position = Marker.ADD, here
            set_yaw(self._car.pose.orientation, estimate.yaw)
            if math.hypot(ahead.x, ahead.y, ahead.z) > self._unit / 10:
                self._velocity.action, self._velocity.pose.position = Marker.ADD, here
                self._velocity.points = [Point(), ahead]
            if echoes:
                self._echoes.action = Marker.ADD
                self._echoes.points = [end for echo in echoes for end in (here, self._anchors[echo.beacon])]
                self._echoes.colors = [_ACCEPTED if echo.accepted else _REJECTED for echo in echoes for _ in range(2)]
        self._publisher.publish(MarkerArray(markers=self._site + self._moving))

    def _label(self, row: int, name: str) -> Marker:
        label = self._marker("labels", Marker.TEXT_VIEW_FACING, _WHITE, (0, 0, 1.4))
        label.id, label.text = row, name
        anchor = self._anchors[name]
        label.pose.position = _point((anchor.x, anchor.y + 1.5 * self._unit, anchor.z + self._unit))
        return label

    def _marker(self, name: str, shape: int, colour: ColorRGBA, size: Iterable[float]) -> Marker:
        """With no stamp, rviz draws it by the latest transform."""
        x, y, z = (self._unit * side for side in size)
        marker = Marker(ns=name, type=shape, color=colour, scale=Vector3(x=x, y=y, z=z))
        marker.header.frame_id = self._frame
        return marker


def _point(position: Iterable[float]) -> Point:
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)
