"""The latest measurements, as they were before any remedy. Storing a reference is all that a sound ping costs."""

import math
from collections import defaultdict, deque

import numpy as np

from tdloc_ros.diagnose.rounds import Rounds
from tdloc_ros.intake.events import ORIGIN, Event, Heard, Reading, Restart, Retraction
from tdloc_ros.model.beacons import Beacons, spell_id
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.inputs import AnyPing, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update

_ECHOES = 5000  # that are kept: about a minute of a typical site
_READINGS = 3000  # of each sensor: a minute of wheels at 50 Hz, or 15 s of an IMU at 200 Hz
_RAW = 60  # pings as they arrived, which is several rounds even where they are polled
_PATIENCE = 50  # pings of other transducers, after which the one that is followed is given up


class Record:
    """Of one transducer, since the others' arms need a heading. Bounded, whatever arrives."""

    def __init__(self) -> None:
        self.answers: deque[tuple[AnyPing, Update]] = deque(maxlen=_RAW)  # the last pings as they arrived
        self.pings: deque[Echoes] = deque()  # of these, only the stamp, signal, beacons and delays are read
        self.readings: dict[type, deque[Reading]] = defaultdict(lambda: deque(maxlen=_READINGS))  # by kind
        self.past: Rounds | None = None  # those of the last review, which reach further back than the pings
        self.arm = ORIGIN
        self._echoes = 0
        self._transducer: str | None = None
        self._ignored = 0

    def follow_clock(self, event: Event) -> None:
        """Drop what a retraction or a restart makes void."""
        if isinstance(event, Retraction):
            while self.pings and self.pings[-1].stamp_ns == event.stamp_ns:
                self._echoes -= self.pings.pop().size
        elif isinstance(event, Restart):
            self.forget_before(math.inf)
            self.readings.clear()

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
        while self._echoes > _ECHOES:
            self._echoes -= len(self.pings.popleft().delay)

    def recall(self, kind: type, span_ns: int) -> list[Reading]:
        """The readings of that kind over their last span of time: in order, and one for each stamp."""
        by_stamp = {each.stamp_ns: each for each in self.readings[kind]}
        stamps_ns = sorted(by_stamp)
        return [by_stamp[stamp_ns] for stamp_ns in stamps_ns if stamp_ns >= stamps_ns[-1] - span_ns]

    def forget_before(self, stamp_ns: float) -> None:
        """Drop the older pings and rounds."""
        self.past = None
        self.pings = deque(ping for ping in self.pings if ping.stamp_ns >= stamp_ns)
        self._echoes = sum(ping.size for ping in self.pings)


def read_leniently(ping: Ping, like: Echoes, beacons: Beacons, settings: Settings) -> Echoes:
    """With the echoes that are too long or too short to be ranges, since their unit may be wrong."""
    rows = [beacons.index.get(spell_id(echo.beacon)) for echo in ping.echoes]
    pairs = zip(rows, ping.echoes, strict=True)
    delays = {row: echo.delay for row, echo in pairs if row is not None and 0 < echo.delay < 1e12}
    speed = ping.propagation_speed if 0 < ping.propagation_speed <= 3e8 else settings.propagation_speed
    return like._replace(speed=speed, beacon=np.array(list(delays), dtype=np.intp), delay=np.array([*delays.values()]))
