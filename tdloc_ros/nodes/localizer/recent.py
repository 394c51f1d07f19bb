"""A vehicle's last few inputs and what became of them."""

from collections import deque

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, PoseHint, SensorInput
from tdloc_ros.model.update import EchoOutcome, TrackState, Update
from tdloc_ros.track.localizer import Localizer

_PINGS_KEPT = 30  # a few rounds of polls
_READINGS_KEPT = 1000  # between two pings
_ROUND_NS = NANOSECONDS // 20  # echoes this close to the last ping count as of the same moment


class Recent:
    """Enough to draw the last echoes, and for a new localizer to find the track."""

    def __init__(self) -> None:
        self.answer: Estimate | None = None  # to the last ping
        self.confirmed_ns: int | None = None  # the stamp at which echoes last confirmed the track
        self._pings: deque[tuple[deque[SensorInput], AnyPing]] = deque(maxlen=_PINGS_KEPT)  # each after its readings
        self._updates: deque[Update] = deque(maxlen=_PINGS_KEPT)
        self._readings: deque[SensorInput] = deque(maxlen=_READINGS_KEPT)  # since the last ping

    def add_reading(self, reading: SensorInput) -> None:
        self._readings.append(reading)

    def add_ping(self, ping: AnyPing, update: Update) -> None:
        self._pings.append((self._readings, ping))
        self._readings = deque(maxlen=_READINGS_KEPT)
        self._updates.append(update)
        self.answer = update.estimate
        if update.estimate and update.state is TrackState.TRACKING:
            self.confirmed_ns = update.stamp_ns

    def echoes(self) -> list[EchoOutcome]:
        """Those of the last ping, or of the last round where pings come in hundreds a second."""
        of_round = (each for each in self._updates if abs(each.stamp_ns - self._updates[-1].stamp_ns) <= _ROUND_NS)
        return list({echo.beacon: echo for update in of_round for echo in update.echoes}.values())

    def transducers(self) -> set[str]:
        return {ping.transducer for _, ping in self._pings}

    def feed(self, localizer: Localizer, last_pose: PoseHint | None) -> None:
        """Give the inputs to another localizer, with a hint at the pose of the last ping."""
        for count, (readings, ping) in enumerate(self._pings, start=1):
            for reading in readings:
                localizer.add(reading)
            if last_pose and count == len(self._pings):
                localizer.add(last_pose)
            self.answer = localizer.add_ping(ping).estimate
        for reading in self._readings:
            localizer.add(reading)
