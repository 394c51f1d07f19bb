"""From the trails that the tracks left, one chain of steps through a whole session."""

import math
from collections.abc import Sequence

import numpy as np

from tdloc_ros.model.arrays import Mask
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.track.search.tracker import Tracks
from tdloc_ros.track.sensors.body import ATTITUDE
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.smoother.hindsight import with_heading_from_start, with_yaw_from_hindsight, without_wrong_wheels
from tdloc_ros.track.track import Step

_FAILING_NS = 5 * NANOSECONDS  # before a sensor's fault shows, in which it was already going wrong
_CLEAN = 0.05  # the share of slip that sound wheels stay below


class Trails:
    """Follows a localizer from ping to ping."""

    def __init__(self) -> None:
        self._plain: Step | None = None
        self._aided: list[Step] = []
        self._failures = 0
        self._early: list[Heard] = []  # pings from before the first track
        self._gripped_ns = -math.inf  # when the wheels last had a clean record
        self._barred: dict[float, float] = {}  # from then, until when they were found wrong

    def add(self, tracks: Tracks, heard: Heard | None) -> None:
        """The tracks after a ping."""
        if tracks.hypotheses:
            track = tracks.hypotheses[0].track
            self._plain = track.trail
            if track.slip.barred_until_ns > track.stamp_ns:
                self._barred[self._gripped_ns] = track.slip.barred_until_ns
            elif track.slip.share < _CLEAN and track.body.aligned:
                self._gripped_ns = track.stamp_ns - _FAILING_NS
        elif heard:
            self._early.append(heard)
        if tracks.aided.failures > self._failures and self._aided:
            end_ns = self._aided[-1].stamp_ns
            self._aided = [step for step in self._aided if not end_ns - _FAILING_NS < step.stamp_ns]
        self._failures = tracks.aided.failures
        if tracks.aided.trusted:
            step, last, new = tracks.aided.trusted.track.trail, self._aided[-1] if self._aided else None, []
            while (
                step and step is not last and ATTITUDE in step.layout and not (last and step.stamp_ns < last.stamp_ns)
            ):
                new.append(step)
                step = step.before
            self._aided += new[::-1]

    def chain(self) -> list[Step]:
        """The last leader's ancestors, but the IMU's track wherever that was sound."""
        plain, step = [], self._plain
        while step:
            plain.append(step)
            step = step.before
        plain = with_heading_from_start(_with_starts_moved_back(plain[::-1], self._early))

        # Each run of the IMU's track covers the time from the step that it went on from.
        steps: list[Step] = []
        rest = plain[::-1]
        for run in _runs(self._aided):
            assert run[0].before
            while rest and rest[-1].stamp_ns <= run[-1].stamp_ns:
                step = rest.pop()
                if step.stamp_ns <= run[0].before.stamp_ns:
                    steps.append(step)
            steps += with_yaw_from_hindsight(run)
        return [without_wrong_wheels(step, self._barred.items()) for step in steps + rest[::-1]]


def _runs(steps: Sequence[Step]) -> list[list[Step]]:
    runs: list[list[Step]] = []
    for step in steps:
        if not runs or step.before is not runs[-1][-1]:
            runs.append([])
        runs[-1].append(step)
    return runs


def _with_starts_moved_back(steps: list[Step], early: list[Heard]) -> list[Step]:
    """A track starts from a window of pings. Each becomes a step of that track, in place of the old track's."""
    chain: list[Step] = []
    for step in steps:
        if not step.starts or step.heard is None or step.used is None:
            chain.append(step)
            continue
        window, earlier = step.heard.echoes, []
        first_ns = window.stamp_ns + round(window.offset[step.used].min() * NANOSECONDS)
        while chain and (chain[-1].stamp_ns >= first_ns or _rejected_all(chain[-1], step)):
            earlier.append(chain.pop())
        pings = [(each.stamp_ns, each.heard) for each in earlier[::-1]]
        if not chain and not earlier:
            pings = [(each.echoes.stamp_ns, each) for each in early if each.echoes.stamp_ns >= first_ns]
        own = window.take(
            np.flatnonzero(window.offset == 0)[
                sum(each.echoes.size for at, each in pings if each and at == step.stamp_ns) :
            ]
        )
        for number, (stamp_ns, heard) in enumerate([*pings, (step.stamp_ns, step.heard._replace(echoes=own))]):
            mean = step.mean.copy()
            mean[:3] += mean[3:6] * ((stamp_ns - step.stamp_ns) / NANOSECONDS)
            if heard and heard.transducer.number != step.heard.transducer.number:
                heard = None
            moved = step._replace(stamp_ns=stamp_ns, mean=mean, heard=heard, starts=not number)
            chain.append(moved._replace(used=_used_in(step, stamp_ns, heard)))
    return chain


def _rejected_all(step: Step, start: Step) -> bool:
    """Whether the old track had already lost the vehicle at that step, just before the start."""
    recent = start.stamp_ns - step.stamp_ns < NANOSECONDS
    return recent and step.used is not None and not step.used.any()


def _used_in(start: Step, stamp_ns: int, heard: Heard | None) -> Mask | None:
    """Which of a ping's echoes the start used."""
    assert start.heard and start.used is not None
    if heard is None:
        return None
    window = start.heard.echoes
    same = np.abs(window.offset - (stamp_ns - window.stamp_ns) / NANOSECONDS) < 1e-9
    return np.isin(heard.echoes.beacon, window.beacon[same & start.used])
