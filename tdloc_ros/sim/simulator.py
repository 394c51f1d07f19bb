"""A vehicle and its sensors, on one clock."""

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Imu, Mount, SensorInput, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.device import KINDS, Device
from tdloc_ros.sim.draws import draws
from tdloc_ros.sim.driven import Driven
from tdloc_ros.sim.heights import HeightSensor, fit_height_sensors
from tdloc_ros.sim.imu import InertialUnit
from tdloc_ros.sim.mounts import transducer_places
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.vehicle import Vehicle
from tdloc_ros.sim.wheels import OdomPose, Wheels

Record = AnyPing | SensorInput | Mount | TrueState


class Stream(NamedTuple):
    """One kind of record, which is due at the times 0, 1 / rate, 2 / rate, ..."""

    kind: type
    rate: float  # Hz
    read: Callable[[float], Sequence[Record]]  # those of one such time: none from a sensor that has stopped

    def run(self, duration: float) -> Iterator[Record]:
        """Its records from time 0 until `duration`."""
        for step in itertools.count():
            if step / self.rate >= duration:
                return
            yield from self.read(step / self.rate)


class Simulator:
    """Times are seconds since the start, which is stamped `start_ns`. Memory does not grow with time.

    >>> from tdloc_ros.sim.hall import paper_hall
    >>> len(Simulator(paper_hall(), SimSettings(trajectory="circle")).ping(1.5).echoes)
    9
    """

    def __init__(
        self, beacons: Beacons, settings: SimSettings | None = None, start_ns: int = 0, *, lead: float = 0.0
    ) -> None:
        """The vehicle begins a share `lead` of a lap along its path."""
        self.settings = settings = settings or SimSettings()
        # The table that a localizer should be given: `reply_latency` is in it, and `bias` is not.
        self.beacons = Beacons(beacons.ids, beacons.positions, beacons.latencies + settings.reply_latency)
        self.vehicle = Vehicle(beacons, settings, lead)
        self._start_ns = start_ns
        self._levers = transducer_places(settings)
        self._devices = {name: Device(self.beacons, settings, number) for number, name in enumerate(self._levers)}
        self._wheels = Wheels(settings, draws(settings, "wheels"))
        self._imu = InertialUnit(self.vehicle, settings)
        self._imu_frame = "imu" if settings.imu_rate and settings.imu_mount else ""
        self._heights = fit_height_sensors(self.vehicle, settings)

    def run(self, duration: float) -> Iterator[Record]:
        """The mounts, and then every stream from time 0 until `duration`, in order of stamp."""
        return heapq.merge(self.mounts, *(stream.run(duration) for stream in self.streams), key=attrgetter("stamp_ns"))

    @property
    def streams(self) -> list[Stream]:
        """All that is simulated. At one stamp the truth comes first, and the pings last."""
        settings = self.settings
        streams = [
            Stream(TrueState, settings.ping_rate, lambda time_s: [self.truth(time_s)]),
            Stream(WheelOdometry, settings.odometry_rate, lambda time_s: [self.wheel_odometry(time_s)]),
            Stream(Imu, settings.imu_rate, lambda time_s: [reading] if (reading := self.imu(time_s)) else []),
            *map(self._height_stream, self._heights),
            Stream(KINDS[settings.measurement], settings.ping_rate, self.pings),
        ]
        return [stream for stream in streams if stream.rate]

    @property
    def mounts(self) -> list[Mount]:
        """Those of the `transducers`, `imu_mount` and `height_mount` settings."""
        mounts = [Mount(name, lever) for name, lever in self._levers.items() if name]
        if self._imu_frame:
            mounts.append(Mount(self._imu_frame, self._imu.place, from_angles(*self._imu.angles)))
        if self.settings.height_mount:
            mounts += [Mount(each.model.name, each.place, from_angles(*each.model.angles)) for each in self._heights]
        return [mount._replace(stamp_ns=self._start_ns) for mount in mounts]

    def ping(self, time_s: float, transducer: str = "") -> AnyPing:
        """The ping that a transducer, or else the first, sends at that time. In a blackout it is empty."""
        name = transducer or next(iter(self._levers))
        trajectory = self.vehicle.transducer(time_s, self._levers[name])
        return self._devices[name].ping(self._stamp(time_s), time_s, trajectory)._replace(transducer=name)

    def pings(self, time_s: float) -> list[AnyPing]:
        """The pings of all the transducers that work and whose turn it is."""
        settings, names = self.settings, list(self._levers)
        if settings.in_turn:
            names = [names[round(time_s * settings.ping_rate) % len(names)]]
        failed = settings.failed_transducer if settings.is_faulty(time_s) else ""
        return [self.ping(time_s, name) for name in names if not failed or name != failed]

    def imu(self, time_s: float) -> Imu | None:
        """The IMU's reading at that time, with fresh noise. None while it is stopped."""
        reading = self._imu.read(time_s)
        return Imu(self._stamp(time_s), *reading, self._imu_frame) if reading else None

    def wheel_odometry(self, time_s: float) -> WheelOdometry:
        """The wheels' reading at that time, with fresh noise."""
        vx, yaw_rate = self._wheels.read(time_s, self.vehicle.path.at(time_s))
        return WheelOdometry(self._stamp(time_s), vx, 0.0, yaw_rate)

    @property
    def odom_pose(self) -> OdomPose:
        """What the readings of `wheel_odometry` add up to, as of the latest."""
        return self._wheels.pose

    def truth(self, time_s: float) -> TrueState:
        """The state of base_link at that time."""
        position, velocity, yaw, yaw_rate = self.vehicle.base_link(time_s)
        roll, pitch, _ = self.vehicle.point(time_s, (0.0, 0.0, 0.0))[1]
        return TrueState(self._stamp(time_s), np.array(position), np.array(velocity), yaw, yaw_rate, roll, pitch)

    def command(self, time_s: float, vx: float, yaw_rate: float) -> None:
        """Drive the `cmd_vel` trajectory from that time on. Raises `InputError` on any other, or for NaN."""
        if not isinstance(self.vehicle.path, Driven):
            raise InputError(f"velocity commands need trajectory cmd_vel, not {self.settings.trajectory}")
        self.vehicle.path.command(time_s, vx, yaw_rate)

    def localizer_parameters(self) -> dict[str, object]:
        """What an installer would tell the localizer about this site and vehicle, for `Settings(**parameters)`."""
        settings, usual = self.settings, Settings()
        shared = "propagation_speed", "height", "offset_x", "offset_y", "offset_z"
        stated = "one_way", "range_sigma"
        return {name: getattr(settings, name) for name in shared} | {
            **{name: getattr(settings, name) for name in stated if getattr(settings, name)},
            "delay_sigma": max(settings.delay_noise(), 2e-4 / settings.propagation_speed),  # 0.1 mm, for exact echoes
            "dimensions": 3 if self.vehicle.flying else 2,
            "side": self.vehicle.side,
            "max_speed": max(settings.speed, usual.max_speed),
            "max_acceleration": max(settings.acceleration, usual.max_acceleration),
        }

    def _height_stream(self, sensor: HeightSensor) -> Stream:
        frame = sensor.model.name if self.settings.height_mount else ""

        def read(time_s: float) -> list[Record]:
            metres = sensor.read(time_s)
            return [] if metres is None else [sensor.model.kind(self._stamp(time_s), metres, frame)]

        return Stream(sensor.model.kind, sensor.rate, read)

    def _stamp(self, time_s: float) -> int:
        return self._start_ns + round(time_s * NANOSECONDS)
