"""The site and the vehicle, drawn for rviz."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Quaternion, Vector3
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from tdloc_ros.messages.body import orientation
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Mount
from tdloc_ros.model.update import EchoOutcome
from tdloc_ros.nodes.rviz import drawing_unit
from tdloc_ros.nodes.topics import LATCHED, advertise

# Okabe and Ito's colours, which differ with any colour vision. The layout's paths are blue, and green for the truth.
_ACCEPTED = ColorRGBA(r=0.7, g=0.7, b=0.72, a=0.5)
_REJECTED = ColorRGBA(r=0.9, g=0.35, b=0.0, a=1.0)
_BEACON = ColorRGBA(r=0.95, g=0.9, b=0.25, a=1.0)
_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_CAR = ColorRGBA(r=0.35, g=0.7, b=0.9, a=0.8)
_UNCERTAINTY = ColorRGBA(r=0.95, g=0.55, b=0.8, a=1.0)

_LIFETIME = Duration(sec=2)  # a vehicle that is no longer redrawn vanishes
_LOOK_AHEAD = 0.5  # s of travel that the velocity arrow shows
_CHI_95 = math.sqrt(-2 * math.log(0.05))  # the σ that hold 95% of a Gaussian in two dimensions
_CIRCLE = np.array([(math.cos(angle), math.sin(angle)) for angle in np.linspace(0, math.tau, 25)])
_MAGNIFICATIONS = [digit * 10**power for power in range(6) for digit in (1, 2, 5)]
_RING = 1.5, 6.0  # drawing units of radius: clear of the car, and small beside the site


class Scene(NamedTuple):
    estimate: Estimate | None = None
    echoes: Sequence[EchoOutcome] = ()  # of the last ping
    transducers: Sequence[Mount] = ()


class MarkerOutput:
    """Every message holds the whole picture, so the latest is all that a late subscriber needs."""

    def __init__(self, node: Node, frame: str) -> None:
        self._publisher = advertise(node, MarkerArray, "markers", LATCHED)
        self._frame = frame
        self._site: _Site | None = None
        self._figures: dict[str, _Figure] = {}  # by tag
        self._ids = itertools.count()

    @property
    def wanted(self) -> bool:
        return self._publisher.get_subscription_count() > 0

    def show(self, beacons: Beacons) -> None:
        """Draw this site, in place of any other."""
        wipe = [Marker(action=Marker.DELETEALL)] if self._site else []
        self._site = _Site(self._frame, beacons)
        self._figures.clear()
        self._publisher.publish(MarkerArray(markers=wipe + self._site.markers))

    def publish(self, scenes: Iterable[tuple[str, Scene]]) -> None:
        """Draw each tag's scene. They are not even asked for unless someone subscribes."""
        if not (self._site and self.wanted):
            return
        markers, before = list(self._site.markers), self._figures
        self._figures = {}
        for tag, scene in scenes:
            self._figures[tag] = before.get(tag) or _Figure(self._site, tag, next(self._ids))
            markers += self._figures[tag].draw(scene)
        self._publisher.publish(MarkerArray(markers=markers))


class _Site:
    """The beacons, and the scale that everything is drawn to."""

    def __init__(self, frame: str, beacons: Beacons) -> None:
        self._frame = frame
        self.unit = drawing_unit(beacons)
        self.anchors = dict(zip(beacons.ids, map(_point, beacons.positions), strict=True))
        spheres = self.make_marker("beacons", Marker.SPHERE_LIST, _BEACON, (1, 1, 1))
        spheres.points = list(self.anchors.values())
        self.markers = [spheres, *(self._label(row, name) for row, name in enumerate(beacons.ids))]

    def make_marker(self, name: str, shape: int, colour: ColorRGBA, size: Iterable[float]) -> Marker:
        """With no stamp, rviz draws it by the latest transform."""
        x, y, z = (self.unit * side for side in size)
        marker = Marker(ns=name, type=shape, color=colour, scale=Vector3(x=x, y=y, z=z))
        marker.header.frame_id = self._frame
        return marker

    def above(self, point: Point) -> Point:
        """Where a point's label goes."""
        return _point((point.x, point.y + 1.2 * self.unit, point.z + self.unit))

    def _label(self, row: int, name: str) -> Marker:
        label = self.make_marker("labels", Marker.TEXT_VIEW_FACING, _WHITE, (0, 0, 1.2))
        label.id, label.text = row, name
        label.pose.position = self.above(self.anchors[name])
        return label


class _Figure:
    """One vehicle. A fleet's has its tag, and no echoes or ellipse, which would bury the site."""

    def __init__(self, site: _Site, tag: str, number: int) -> None:
        self._site, self._tag = site, tag
        self._magnification = 1
        self._car = site.make_marker("car", Marker.CUBE, _CAR, (1.6, 1, 0.4))
        self._velocity = site.make_marker("velocity", Marker.ARROW, _WHITE, (0.2, 0.5, 0))
        self._name = site.make_marker("tags", Marker.TEXT_VIEW_FACING, _CAR, (0, 0, 1.2))
        self._transducers = site.make_marker("transducers", Marker.SPHERE_LIST, _WHITE, (0.4, 0.4, 0.4))
        self._echoes = site.make_marker("echoes", Marker.LINE_LIST, _ACCEPTED, (0.08, 0, 0))
        self._ring = site.make_marker("uncertainty", Marker.LINE_STRIP, _UNCERTAINTY, (0.18, 0, 0))
        self._caption = site.make_marker("caption", Marker.TEXT_VIEW_FACING, _UNCERTAINTY, (0.4, 0, 1))
        details = [self._name] if tag else [self._transducers, self._echoes, self._ring, self._caption]
        self._markers = [self._car, self._velocity, *details]
        for marker in self._markers:
            marker.id, marker.lifetime = number, _LIFETIME

    def draw(self, scene: Scene) -> list[Marker]:
        for marker in self._markers:
            marker.action = Marker.DELETE
        if scene.estimate is None:
            return self._markers
        here = _point(scene.estimate.position)
        self._draw_vehicle(scene.estimate, scene.transducers)
        if self._tag:
            self._name.action, self._name.text = Marker.ADD, self._tag
            self._name.pose.position = self._site.above(here)
        else:
            self._draw_echoes(here, [echo for echo in scene.echoes if echo.beacon in self._site.anchors])
            self._draw_uncertainty(scene.estimate)
        return self._markers

    def _draw_vehicle(self, estimate: Estimate, transducers: Sequence[Mount]) -> None:
        here, ahead = _point(estimate.position), _point(_LOOK_AHEAD * estimate.velocity)
        self._car.action, self._car.pose.position = Marker.ADD, here
        x, y, z, w = orientation(estimate)
        self._car.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
        if transducers and estimate.has_heading:
            self._transducers.action, self._transducers.pose = Marker.ADD, self._car.pose
            self._transducers.points = [_point(mount.position) for mount in transducers]
        if math.hypot(ahead.x, ahead.y, ahead.z) > self._site.unit / 10:
            self._velocity.action, self._velocity.pose.position = Marker.ADD, here
            self._velocity.points = [Point(), ahead]

    def _draw_echoes(self, here: Point, echoes: Sequence[EchoOutcome]) -> None:
        if echoes:
            self._echoes.action = Marker.ADD
            self._echoes.points = [end for echo in echoes for end in (here, self._site.anchors[echo.beacon])]
            self._echoes.colors = [_ACCEPTED if echo.accepted else _REJECTED for echo in echoes for _ in range(2)]

    def _draw_uncertainty(self, estimate: Estimate) -> None:
        """The 95% ellipse is centimetres wide on a site of tens of metres, so it is magnified, and says by how much."""
        variances, axes = np.linalg.eigh(estimate.covariance[:2, :2])
        radii = _CHI_95 * np.sqrt(np.maximum(variances, 0))
        units = radii[-1] / self._site.unit
        if not _RING[0] <= units * self._magnification <= _RING[1]:  # otherwise it is kept, and does not flicker
            self._magnification = next((each for each in _MAGNIFICATIONS if units * each >= 1.3 * _RING[0]), 1)
        x, y, z = estimate.position.tolist()
        self._ring.action, self._ring.pose.position = Marker.ADD, _point((x, y, z))
        self._ring.points = [Point(x=dx, y=dy) for dx, dy in (self._magnification * _CIRCLE * radii @ axes.T).tolist()]
        size = f"{100 * radii[-1]:.1f} cm" if radii[-1] < 1 else f"{radii[-1]:.1f} m"
        self._caption.text = f"95%: {size}" + (f", drawn x{self._magnification}" if self._magnification > 1 else "")
        below = y - self._magnification * radii[-1] - self._site.unit
        self._caption.action, self._caption.pose.position = Marker.ADD, _point((x, below, z + self._site.unit))


def _point(position: Iterable[float]) -> Point:
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)
