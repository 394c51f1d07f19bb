"""The latest inputs and updates, kept as they came: storing a reference is all that a sound ping costs."""

from collections import deque

from tdloc_ros.model.inputs import Imu, Input, Mount, Ping, WheelOdometry
from tdloc_ros.model.screening import MAX_ECHOES
from tdloc_ros.model.update import Update

ECHOES = 5000  # about a minute of a typical site
_UPDATES = 1200  # echoes, which is over a hundred from each beacon in reach
_READINGS = 6000  # of wheels, and of an IMU: half a minute at 200 Hz
_MOUNTS = 64


class Recent:
    """Bounded in every direction, whatever arrives."""

    def __init__(self) -> None:
        self.pings: deque[Ping] = deque()
        self.updates: deque[Update] = deque()
        self.wheels: deque[WheelOdometry] = deque(maxlen=_READINGS)
        self.imu: deque[Imu] = deque(maxlen=_READINGS)
        self.mounts: dict[str, Mount] = {}
        self.first_ns: dict[type, int] = {}  # the first stamp of each kind of input
        self._sizes: deque[int] = deque()
        self._echoes = self._outcomes = 0

    def add(self, item: Input) -> None:
        """Keep an input, and forget the oldest of its kind."""
        self.first_ns.setdefault(type(item), item.stamp_ns)
        if isinstance(item, Ping):
            self.pings.append(
                item if len(item.echoes) <= MAX_ECHOES else item._replace(echoes=item.echoes[:MAX_ECHOES])
            )
            self._sizes.append(len(self.pings[-1].echoes) or 1)
            self._echoes += self._sizes[-1]
            while self._echoes > ECHOES:
                self.pings.popleft()
                self._echoes -= self._sizes.popleft()
        elif isinstance(item, WheelOdometry):
            self.wheels.append(item)
        elif isinstance(item, Imu):
            self.imu.append(item)
        elif isinstance(item, Mount) and (item.frame in self.mounts or len(self.mounts) < _MOUNTS):
            self.mounts[item.frame] = item

    def observe(self, update: Update) -> None:
        """Keep an update, and forget the oldest."""
        self.updates.append(update)
        self._outcomes += len(update.echoes) or 4
        while self._outcomes > _UPDATES:
            self._outcomes -= len(self.updates.popleft().echoes) or 4
