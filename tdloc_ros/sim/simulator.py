"""A vehicle, its transducers, wheels and IMU, on one clock."""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from operator import attrgetter

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, Imu, Mount, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.channel import Channel
from tdloc_ros.sim.driven import Driven
from tdloc_ros.sim.imu import InertialUnit
from tdloc_ros.sim.mounts import transducer_places
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.vehicle import Vehicle
from tdloc_ros.sim.wheels import OdomPose, Wheels

Record = Ping | WheelOdometry | Imu | Mount | TrueState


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
        self._levers, seed = transducer_places(self.settings), self.settings.seed
        self._channels = {
            name: Channel(self.beacons, self.settings, np.random.default_rng([seed, 0, number]), number)
            for number, name in enumerate(self._levers)
        }
        self._wheels = Wheels(self.settings, np.random.default_rng([seed, 1]))
        self._imu = InertialUnit(self._vehicle, self.settings, np.random.default_rng([seed, 4]))
        self._imu_frame = "imu" if self.settings.imu_rate and self.settings.imu_mount else ""

    def run(self, duration: float) -> Iterator[Record]:
        """Everything from time 0 until `duration`, in order of stamp. Each ping comes after the truth at its stamp."""
        settings = self.settings
        streams: list[Iterable[Record]] = [
            self.mounts,
            map(self.truth, _times(settings.ping_rate, duration)),
            map(self.wheel_odometry, _times(settings.odometry_rate, duration)),
            filter(None, map(self.imu, _times(settings.imu_rate, duration))),
            itertools.chain.from_iterable(map(self.pings, _times(settings.ping_rate, duration))),
        ]
        return heapq.merge(*streams, key=attrgetter("stamp_ns"))

    @property
    def mounts(self) -> list[Mount]:
        """Those of the `transducers` and `imu_mount` settings."""
        mounts = [Mount(name, lever, stamp_ns=self._start_ns) for name, lever in self._levers.items() if name]
        if self._imu_frame:
            mounts.append(Mount(self._imu_frame, self._imu.place, self._imu.angles.quaternion(), self._start_ns))
        return mounts

    def ping(self, time_s: float, transducer: str = "") -> Ping:
        """The ping that a transducer, or else the first, sends at that time. In a blackout it has no echoes."""
        name = transducer or next(iter(self._levers))
        echoes = self._channels[name].echoes(time_s, self._vehicle.transducer(time_s, self._levers[name]))
        return Ping(self._stamp(time_s), echoes, transducer=name)

    def pings(self, time_s: float) -> list[Ping]:
        """The pings of all the transducers that work and whose turn it is."""
        settings, names = self.settings, list(self._levers)
        if settings.in_turn:
            names = [names[round(time_s * settings.ping_rate) % len(names)]]
        failed = settings.failed_transducer if time_s >= settings.fault_time else ""
        return [self.ping(time_s, name) for name in names if not failed or name != failed]

    def imu(self, time_s: float) -> Imu | None:
        """The IMU's reading at that time, with fresh noise. None once it has stopped."""
        reading = self._imu.read(time_s)
        return Imu(self._stamp(time_s), *reading, self._imu_frame) if reading else None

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
        roll, pitch, _ = self._vehicle.point(time_s, (0.0, 0.0, 0.0))[1]
        return TrueState(self._stamp(time_s), np.array(position), np.array(velocity), yaw, yaw_rate, roll, pitch)

    def command(self, time_s: float, vx: float, yaw_rate: float) -> None:
        """Drive the `cmd_vel` trajectory from that time on. Raises `InputError` on any other, or for NaN."""
        if not isinstance(self._vehicle.path, Driven):
            raise InputError(f"velocity commands need trajectory cmd_vel, not {self.settings.trajectory}")
        self._vehicle.path.command(time_s, vx, yaw_rate)

    def localizer_parameters(self) -> dict[str, object]:
        """What an installer would tell the localizer about this site and vehicle, for `Settings(**parameters)`."""
        settings, usual = self.settings, Settings()
        shared = "propagation_speed", "height", "offset_x", "offset_y", "offset_z"
        stated = "one_way", "range_sigma"
        return {name: getattr(settings, name) for name in shared} | {
            **{name: getattr(settings, name) for name in stated if getattr(settings, name)},
            "delay_sigma": max(settings.delay_noise(), 2e-4 / settings.propagation_speed),  # 0.1 mm, for exact echoes
            "dimensions": 3 if self._vehicle.flying else 2,
            "side": self._vehicle.side,
            "max_speed": max(settings.speed, usual.max_speed),
            "max_acceleration": max(settings.acceleration, usual.max_acceleration),
        }

    def _stamp(self, time_s: float) -> int:
        return self._start_ns + round(time_s * NANOSECONDS)


def _times(rate: float, duration: float) -> Iterator[float]:
    times = (step / rate for step in itertools.count()) if rate else ()
    return itertools.takewhile(lambda time_s: time_s < duration, times)
