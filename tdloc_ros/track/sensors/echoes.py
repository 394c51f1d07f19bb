"""Echoes: the delay equation for every model at once, in metres of range.

With the delay t measured, both ends of an echo's flight are known times, so c (t - ℓ) / 2 is simply the mean of
two distances. That is exact, as in `model.delay`, and it takes in the acceleration too.
"""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.track.filter.belief import Belief
from tdloc_ros.track.filter.gating import Linearised
from tdloc_ros.track.filter.state import Layout
from tdloc_ros.track.sensors.body import Body
from tdloc_ros.track.sensors.motion import position_variances
from tdloc_ros.track.sensors.mounts import Transducer
from tdloc_ros.track.sensors.range_errors import CONSTANT_KIND, ErrorRows, RangeErrors
from tdloc_ros.track.sensors.roughness import Link

_TINY = 1e-18  # m², keeps a direction finite when the vehicle is on a beacon
_FINEST = 1e-6  # of a range: with less noise than this, rounding would spoil the update
_UNMODELLED = 10.0  # the pings over which a link that has no states is taken to repeat its error
_ORDERS, _FACTORS, _ONES = np.arange(3.0), np.array([1.0, 1.0, 0.5]), np.ones(3)


class Heard(NamedTuple):
    """Echoes, and where on the body they were heard."""

    echoes: Echoes
    transducer: Transducer
    repeated: bool = False  # some are a parked vehicle's repeats, which say nothing about the noise
    resolution: float = 0.0  # m, the steps that the ranges come in

    @property
    def links(self) -> list[Link]:
        """The link of each echo."""
        return list(zip(repeat(self.transducer.number), self.echoes.beacon.tolist()))


class Ranging:
    """One set of echoes, ready to be linearised at any states of one layout."""

    def __init__(
        self, heard: Heard, layout: Layout, rows: ErrorRows, errors: RangeErrors, body: Body, dimensions: int
    ) -> None:
        echoes, self._layout, self._scale, self._body = heard.echoes, layout, rows.first, body
        returns = echoes.offset if echoes.one_way else echoes.offset + echoes.delay
        times = np.concatenate([echoes.offset, returns])
        self._basis = times[:, None] ** _ORDERS * _FACTORS  # (2M, 3), takes position, velocity, acceleration there
        self._anchors = np.concatenate([echoes.anchor, echoes.anchor])
        self._ranges = echoes.ranges

        # With no beacon to spare, only the motion model could speak for the errors, and it is too rough to.
        self.held = layout.size - rows.first if rows.beacon_count <= dimensions else 0
        self.numbers = [rows.links.get(link, -1) for link in heard.links]
        self._by_errors = rows.incidence.take(self.numbers, axis=0)
        self.variances: Floats = echoes.sigma * echoes.sigma * (errors.noise.level * echoes.speed**2 / 4)
        self.variances += (_FINEST * max(self._ranges.tolist())) ** 2
        if -1 in self.numbers:
            self.variances += np.less(self.numbers, 0) * (_UNMODELLED * errors.variances[CONSTANT_KIND:].sum())

        # In 2-D the state's height is fixed, so a tilting mast lowers the transducer by way of the lever too.
        lever, mast = heard.transducer.lever, heard.transducer.mast
        self._vectors = None
        if lever is not None or (mast is not None and body.frame is not None):
            lever = np.zeros(3) if lever is None else lever
            lever = lever + body.sweep(lever) * float(times.mean())
            self._vectors = lever[None] if mast is None or body.frame is None else np.array([lever, mast])

    def spreads(self, belief: Belief) -> Floats:
        """(K,) m²: ranges curve in the position."""
        return position_variances(belief)

    def at(self, means: Floats) -> Linearised:
        """Range = (1 + scale) distance + the link's errors, for states (K, n)."""
        models, count = len(means), len(self._ranges)
        legs = self._basis @ means[:, :9].reshape(models, 3, 3) - self._anchors
        if self._vectors is not None:
            lever, by_state = self._lever(means, self._vectors)
            legs += lever[:, None]
        lengths = np.sqrt((legs * legs).dot(_ONES) + _TINY)
        distances = (lengths[:, :count] + lengths[:, count:]) * 0.5
        stretch = 1 + means[:, self._scale, None]
        legs *= (0.5 * stretch / lengths)[:, :, None]
        by_motion = (self._basis[:, :, None] * legs[:, :, None]).reshape(models, 2 * count, 9)

        jacobian = self._by_errors[None].repeat(models, 0)
        np.add(by_motion[:, :count], by_motion[:, count:], out=jacobian[:, :, :9])
        jacobian[:, :, self._scale] = distances
        if self._vectors is not None:
            jacobian += (legs[:, :count] + legs[:, count:]) @ by_state
        return Linearised(self._ranges - stretch * distances - means.dot(self._by_errors.T), jacobian, distances)

    def _lever(self, means: Floats, vectors: Floats) -> tuple[Floats, Floats]:
        """From the state's position to this transducer, (K, 3), and its Jacobian (K, 3, n)."""
        turned, jacobian = self._body.rotate(self._layout, means, vectors)
        if len(vectors) > 1:
            turned[:, 0, 2] += turned[:, 1, 2] - vectors[1, 2]
            jacobian[:, 0, 2] += jacobian[:, 1, 2]
        return turned[:, 0], jacobian[:, 0]
