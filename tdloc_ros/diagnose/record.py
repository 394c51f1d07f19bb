"""The latest measurements, as they were before any remedy. Storing a reference is all that a sound ping costs."""

import math
from collections import deque

import numpy as np

from tdloc_ros.diagnose.rounds import Rounds
from tdloc_ros.intake.events import ORIGIN, Event, Heard, Reading, Restart, Retraction
from tdloc_ros.model.beacons import Beacons, spell_id
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.inputs import AnyPing, Imu, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update

ECHOES = 5000  # about a minute of a typical site
_READINGS = 3000  # of the wheels, and of an IMU
_RAW = 60  # pings
_PATIENCE = 50  # pings of other transducers, after which the one that is followed is given up


class Record:
    """Of one transducer, since the others' arms need a heading. Bounded, whatever arrives."""

    def __init__(self, beacons: Beacons) -> None:
        self.answers: deque[tuple[AnyPing, Update]] = deque(maxlen=_RAW)  # the last pings as they arrived
        self.pings: deque[Echoes] = deque()  # of these, only the stamp, signal, beacons and delays are read
        self.readings: dict[type, deque[Reading]] = {kind: deque(maxlen=_READINGS) for kind in (WheelOdometry, Imu)}
        self.past: Rounds | None = None  # those of the last review, which reach further back than the pings
        self.arm = ORIGIN
        self._beacons, self._echoes = beacons, 0
        self._transducer: str | None = None
        self._ignored = 0

    def add(self, event: Event) -> None:
        """Any but a ping."""
        if isinstance(event, Reading):
            if (kept := self.readings.get(type(event.value))) is not None:
                kept.append(event)
        elif isinstance(event, Retraction):
            while self.pings and self.pings[-1].stamp_ns == event.stamp_ns:
                self._echoes -= self.pings.pop().size
        elif isinstance(event, Restart):
            self.forget_before(math.inf)
            for kept in self.readings.values():
                kept.clear()

    def add_ping(self, heard: Heard, echoes: Echoes) -> None:
        """Keep a ping's echoes, and forget the oldest."""
        if heard.transducer != self._transducer:
            self._ignored += 1
            if self._transducer is not None and self._ignored < _PATIENCE:
                return
            self._transducer = heard.transducer
            self.forget_before(math.inf)
        self._ignored, self.arm = 0, heard.arm
        if self.pings and (echoes.clock is None) != (self.pings[-1].clock is None):
            return  # ranges and time differences are not compared in one fit
        self.pings.append(echoes)
        self._echoes += len(echoes.delay)
        while self._echoes > ECHOES:
            self._echoes -= len(self.pings.popleft().delay)

    def forget_before(self, stamp_ns: float) -> None:
        """Drop the older pings and rounds."""
        self.past = None
        self.pings = deque(ping for ping in self.pings if ping.stamp_ns >= stamp_ns)
        self._echoes = sum(ping.size for ping in self.pings)

    def read_leniently(self, ping: Ping, like: Echoes, settings: Settings) -> Echoes:
        """With the echoes that are too long or too short to be ranges, since their unit may be wrong."""
        index = self._beacons.index
        delays = {
            index[spell_id(name)]: delay
            for name, delay, _ in ping.echoes
            if spell_id(name) in index and 0 < delay < 1e12
        }
        speed = ping.propagation_speed if 0 < ping.propagation_speed <= 3e8 else settings.propagation_speed
        return like._replace(
            speed=speed, beacon=np.array(list(delays), dtype=np.intp), delay=np.array([*delays.values()])
        )
