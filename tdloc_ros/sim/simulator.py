"""A vehicle, its transducer and its wheels, on one clock."""

import heapq
import itertools
from collections.abc import Callable, Iterator
from operator import attrgetter

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.channel import Channel
from tdloc_ros.sim.driven import Driven
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.vehicle import Vehicle
from tdloc_ros.sim.wheels import OdomPose, Wheels

Record = Ping | WheelOdometry | TrueState


class Simulator:
    """Times are seconds since the start, which is stamped `start_ns`. Memory does not grow with time.

    >>> from tdloc_ros.sim.hall import paper_hall
    >>> len(Simulator(paper_hall(), SimSettings(trajectory="circle")).ping(1.5).echoes)
    9
    """

    def __init__(self, beacons: Beacons, settings: SimSettings | None = None, start_ns: int = 0) -> None:
        self.settings = settings or SimSettings()
        # The table that a localizer should be given: `reply_latency` is in it, and `bias` is not.
        self.beacons = Beacons(beacons.ids, beacons.positions, beacons.latencies + self.settings.reply_latency)
        self._start_ns = start_ns
        self._vehicle = Vehicle(beacons, self.settings)
        self._channel = Channel(self.beacons, self.settings, np.random.default_rng([self.settings.seed, 0]))
        self._wheels = Wheels(self.settings, np.random.default_rng([self.settings.seed, 1]))

    def run(self, duration: float) -> Iterator[Record]:
        """Everything from time 0 until `duration`, in order of stamp. Each ping comes after the truth at its stamp."""
        streams = [
            _sample(self.truth, self.settings.ping_rate, duration),
            _sample(self.wheel_odometry, self.settings.odometry_rate, duration),
            _sample(self.ping, self.settings.ping_rate, duration),
        ]
        return heapq.merge(*streams, key=attrgetter("stamp_ns"))

    def ping(self, time_s: float) -> Ping:
        """The ping sent at that time, with fresh noise. In a blackout it has no echoes."""
        return Ping(self._stamp(time_s), self._channel.echoes(time_s, self._vehicle.transducer(time_s)))

    def wheel_odometry(self, time_s: float) -> WheelOdometry:
        """The wheels' reading at that time, with fresh noise."""
        vx, yaw_rate = self._wheels.read(time_s, self._vehicle.path.at(time_s))
        return WheelOdometry(self._stamp(time_s), vx, 0.0, yaw_rate)

    @property
    def odom_pose(self) -> OdomPose:
        """What the readings of `wheel_odometry` add up to, as of the latest."""
        return self._wheels.pose

    def truth(self, time_s: float) -> TrueState:
        """The state of base_link at that time."""
        position, velocity, yaw, yaw_rate = self._vehicle.base_link(time_s)
        return TrueState(self._stamp(time_s), np.array(position), np.array(velocity), yaw, yaw_rate)

    def command(self, time_s: float, vx: float, yaw_rate: float) -> None:
        """Drive the `cmd_vel` trajectory from that time on. Raises `InputError` on any other, or for NaN."""
        if not isinstance(self._vehicle.path, Driven):
            raise InputError(f"velocity commands need trajectory cmd_vel, not {self.settings.trajectory}")
        self._vehicle.path.command(time_s, vx, yaw_rate)

    def localizer_parameters(self) -> dict[str, object]:
        """What an installer would tell the localizer about this site and vehicle, for `Settings(**parameters)`."""
        settings, usual = self.settings, Settings()
        shared = "propagation_speed", "height", "offset_x", "offset_y", "offset_z"
        return {name: getattr(settings, name) for name in shared} | {
            "delay_sigma": max(settings.delay_sigma, 2e-4 / settings.propagation_speed),  # 0.1 mm, for exact echoes
            "dimensions": 3 if settings.trajectory == "flight" else 2,
            "side": self._vehicle.side,
            "max_speed": max(settings.speed, usual.max_speed),
            "max_acceleration": max(settings.acceleration, usual.max_acceleration),
        }

    def _stamp(self, time_s: float) -> int:
        return self._start_ns + round(time_s * NANOSECONDS)


def _sample(source: Callable[[float], Record], rate: float, duration: float) -> Iterator[Record]:
    times = (step / rate for step in itertools.count()) if rate else ()
    return map(source, itertools.takewhile(lambda time_s: time_s < duration, times))
