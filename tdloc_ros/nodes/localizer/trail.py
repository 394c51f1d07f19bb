"""A moving frame's recent poses. A ping is answered well after its stamp, when the vehicle has moved on."""

import bisect
from collections import deque
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.frames import Transform
from tdloc_ros.model.inputs import NANOSECONDS

_KEPT = 2000  # poses: 10 s at 200 Hz
_REACH_NS = NANOSECONDS // 2  # how far from a pose the trail still knows where the frame was
_INSTANT_NS = NANOSECONDS // 50  # the same for a lone pose, which shows no motion


class _Sample(NamedTuple):
    stamp_ns: int
    pose: Transform


class Trail:
    """Poses may come in any order."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque()

    def __bool__(self) -> bool:
        return bool(self._samples)

    @property
    def newest_ns(self) -> int:
        return self._samples[-1].stamp_ns

    def add(self, stamp_ns: int, pose: Transform) -> None:
        # Far ahead of this pose there can only be a wild stamp, or the time before a jump.
        while self._samples and self.newest_ns > stamp_ns + 2 * _REACH_NS:
            self._samples.pop()
        if len(self._samples) == _KEPT:
            self._samples.popleft()
        self._samples.insert(self._count_until(stamp_ns), _Sample(stamp_ns, pose))

    def at(self, stamp_ns: int) -> Transform | None:
        """Interpolated as TF would, or carried on a little from the nearest pose. None if there is none near."""
        sides = self._around(stamp_ns)
        nearest = min(sides, key=lambda sample: abs(sample.stamp_ns - stamp_ns), default=None)
        if nearest is None or abs(nearest.stamp_ns - stamp_ns) > _REACH_NS:
            return None
        # Beyond the poses, the second is as far behind the nearest as the stamp is ahead, so jitter is not magnified.
        behind = self._around(2 * nearest.stamp_ns - stamp_ns)
        for other in [*sides, *(behind if stamp_ns > nearest.stamp_ns else reversed(behind))]:
            if 0 < abs(other.stamp_ns - nearest.stamp_ns) <= 2 * _REACH_NS:
                share = (stamp_ns - nearest.stamp_ns) / (other.stamp_ns - nearest.stamp_ns)
                return _blend(nearest.pose, other.pose, share)
        return nearest.pose if abs(nearest.stamp_ns - stamp_ns) <= _INSTANT_NS else None

    def _around(self, stamp_ns: int) -> list[_Sample]:
        """The last sample until the stamp and the first after it, as far as there are any."""
        count = self._count_until(stamp_ns)
        return [self._samples[row] for row in (count - 1, count) if 0 <= row < len(self._samples)]

    def _count_until(self, stamp_ns: int) -> int:
        return bisect.bisect(self._samples, stamp_ns, key=attrgetter("stamp_ns"))


def _blend(first: Transform, second: Transform, share: float) -> Transform:
    """The pose that is `share` of the way from the first to the second, for a small turn between them."""
    x, y, z = (a + share * (b - a) for a, b in zip(first.position, second.position, strict=True))
    start, end = np.array(first.orientation), np.array(second.orientation)
    turn = start + share * (np.copysign(1, start @ end) * end - start)  # q and -q are one rotation
    return Transform((x, y, z), tuple((turn / np.linalg.norm(turn)).tolist()))
