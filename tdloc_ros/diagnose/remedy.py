"""How the inputs are put right while an explanation holds."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.intake.events import Heard
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight
from tdloc_ros.model.inputs import NANOSECONDS, Echo, Imu, Ping, SensorInput, WheelOdometry

_PACE = 1.0  # m/s, σ of a range's rate, by which sound of the last ping is out of date: a walking pace


class Remedy(NamedTuple):
    """For pings. The default changes nothing."""

    table: Floats | None = None  # (M, 3) m, where the beacons really are
    left_out: frozenset[int] = frozenset()  # rows of the table
    factor: float = 1.0  # on every delay
    speed: float = 0.0  # m/s, in place of the stated one
    lateness: Mapping[int, float] = {}  # s after its stamp at which each row's range was measured
    period: float = 0.0  # s between pings, where late sound is heard in the next ping's window

    def convert(self, ping: Ping) -> Ping:
        """A ping as it arrived, in the right units."""
        factor = self.factor
        echoes = [Echo(name, delay * factor, variance * factor**2) for name, delay, variance in ping.echoes]
        return ping._replace(echoes=echoes, propagation_speed=self.speed or ping.propagation_speed)

    @property
    def converts(self) -> bool:
        """Whether `convert` changes anything."""
        return self.factor != 1 or self.speed != 0

    @property
    def is_testable(self) -> bool:
        """Whether it predicts the ranges, so that later ones can refute it."""
        return self.converts or self.table is not None or bool(self.lateness)

    def repair(self, heard: Heard, position: Floats | None) -> Heard:
        """A screened ping, put right. `position` is roughly where the vehicle is."""
        echoes = heard.echoes
        rows = echoes.beacon.tolist()
        if self.table is not None:
            echoes = echoes._replace(anchor=self.table[echoes.beacon])
        if echoes.clock is not None and self.converts:  # screening drops few of these, so they are converted here
            echoes = echoes._replace(delay=echoes.delay * self.factor, speed=self.speed or echoes.speed)
        if self.lateness:
            echoes = echoes._replace(offset=echoes.offset + [self.lateness.get(row, 0.0) for row in rows])
        if self.period and position is not None:
            reach = self.reach(echoes.speed, echoes.one_way)
            wrapped = count_wraps(echoes.ranges, sight(position, echoes.anchor)[0], reach)
            delay = echoes.delay + wrapped * (2 * reach / echoes.speed)
            sigma = np.hypot(echoes.sigma, wrapped * 2 * _PACE * self.period / echoes.speed)
            echoes = echoes._replace(delay=delay, sigma=sigma)
        if not self.left_out.isdisjoint(rows):
            kept = np.array([row not in self.left_out for row in rows])
            if echoes.clock is not None:  # an echo that is left alone with its clock says nothing
                kept &= np.bincount(echoes.clock, weights=kept)[echoes.clock] > 1
            echoes = echoes.take(kept)
        return heard._replace(echoes=echoes)

    def reach(self, speed: float, one_way: bool) -> float:
        """The range in m whose sound takes one period."""
        return self.period * speed * (1.0 if one_way else 0.5)

    def acts_like(self, other: "Remedy") -> bool:
        """Whether a track can go on from one to the other. The place of a beacon that is left out is no matter."""
        if self.left_out or other.left_out:
            return self.left_out == other.left_out
        return self is other or (self.period > 0 and math.isclose(self.period, other.period, rel_tol=1e-3))


NO_REMEDY = Remedy()


def count_wraps(ranges: Floats, distances: Floats, reach: float) -> Floats:
    """1 where a range is nearer to the distance with `reach` added, and else 0."""
    return (distances - ranges > reach / 2).astype(float)


class Errors(NamedTuple):
    """What puts the wheels or an IMU right; each field is a number, or (M,) for M guesses. The default is nothing."""

    lag: float = 0.0  # s, by which the pings are stamped late against it
    forward: float = 1.0  # factors on its speeds
    sideways: float = 1.0  # besides `forward`
    turning: float = 1.0  # and on its rates of turn
    bias: float = 0.0  # rad/s
    ahead: float = 0.0  # m, by which the transducer is not where it is stated
    aside: float = 0.0
    follows: float = 1.0  # 1 if its velocity is in the body's axes, and 0 if in the world's
    mirror: float = 1.0  # -1 if the map is a mirror image of the world

    @property
    def leaves_out(self) -> bool:
        """Whether no factor can mend the readings."""
        return self.follows != 1 or self.mirror != 1 or self.forward == 0

    def repair(self, value: SensorInput) -> SensorInput:
        """A reading in base_link's axes, put right."""
        stamp_ns = value.stamp_ns + round(self.lag * NANOSECONDS)
        if isinstance(value, Imu):
            x, y, z = (rate * self.turning for rate in value.angular_velocity)
            return value._replace(stamp_ns=stamp_ns, angular_velocity=(x, y, z))
        assert isinstance(value, WheelOdometry)
        vx, vy = value.vx * self.forward, value.vy * self.forward * self.sideways
        return WheelOdometry(stamp_ns, vx, vy, value.yaw_rate * self.turning)
