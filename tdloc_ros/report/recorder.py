"""Gather a `Run` from the events that go into a localizer, and the updates that come out."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose import Finding, ProblemCounts
from tdloc_ros.intake.events import Event, Heard, Reading, Restart, Retraction
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, Barometer, Depth, Input, Rangefinder, Vector
from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update
from tdloc_ros.report.run import EchoLog, Heights, Outcomes, Run, Span, Trouble, Verdict
from tdloc_ros.report.states import Rows, StateRows
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_PAUSE = 1.0  # s on the time axis between two parts of a run, and the shortest break between two spans
_REMOTE = 86_400.0  # s; a first or last ping this far from the rest would leave no room for them on the axis


class _HeightSensor(NamedTuple):
    field: str
    upward: float  # how the reading changes with z
    has_zero: bool


_HEIGHT_SENSORS: dict[type, _HeightSensor] = {
    Rangefinder: _HeightSensor("range", 1.0, has_zero=True),
    Barometer: _HeightSensor("altitude", 1.0, has_zero=False),
    Depth: _HeightSensor("depth", -1.0, has_zero=True),
}


class Recorder:
    """Times are seconds since `zero_ns`, or else the first ping. Where the clock restarts, the parts lie end to end."""

    def __init__(self, beacons: Beacons, settings: Settings, zero_ns: int | None = None) -> None:
        self._beacons, self._settings = beacons, settings
        self._zeros_ns = [] if zero_ns is None else [zero_ns]
        self._restarted = False
        self._pings = Rows(2)  # and whether it has any echo
        self._echoes, self._outcomes = Rows(len(EchoLog._fields)), Rows(len(Outcomes._fields))
        self._heights: defaultdict[type, Rows] = defaultdict(lambda: Rows(2))
        self._track = StateRows()
        self._arms: dict[Vector, int] = {}
        self._clocks = 0  # labels given out
        self._learnt: LearntErrors | None = None
        self._constants: dict[str, float] = {}
        self._problems = ProblemCounts()
        self._findings: dict[Hashable, Finding] = {}  # the latest wording of each
        self._spans: defaultdict[Hashable, list[Span]] = defaultdict(list)  # of the findings, and of each problem
        self._count, self._now, self._before = 0, 0.0, 0.0  # of pings; and the times of the last two

    @property
    def zero_ns(self) -> int | None:
        """The stamp of time zero, by the clock as it runs now."""
        return self._zeros_ns[-1] if self._zeros_ns else None

    def add_event(self, event: Event) -> None:
        """What the intake made of an input."""
        if isinstance(event, Heard):
            self._add_heard(event)
        elif isinstance(event, Reading):
            self._add_reading(event)
        elif isinstance(event, Restart):
            self._restarted = bool(self._zeros_ns)
        elif isinstance(event, Retraction):
            self._now = self._before
            for rows in self._tables():
                rows.take_back(self._time(event.stamp_ns))

    def add_update(self, update: Update, findings: Iterable[Finding]) -> None:
        """The localizer's answer to a ping, and its findings at that moment."""
        self._problems.add(update)
        for problem in update.problems:
            self._extend_span(problem.cause)
        self.add_findings(findings)
        if update.errors:
            self._learnt = update.errors
            self._constants.update(update.errors.constants)
        if update.estimate:
            self.add_estimate(update.estimate)
        for outcome in update.echoes if self._zeros_ns else ():
            if math.isfinite(outcome.residual) and outcome.beacon:
                row = self._beacons.index[outcome.beacon]
                self._outcomes.add(self._time(update.stamp_ns), row, outcome.residual, not outcome.accepted)

    def add_estimate(self, estimate: Estimate) -> None:
        if self._zeros_ns:
            self._track.add_state(self._time(estimate.stamp_ns), estimate)

    def add_findings(self, findings: Iterable[Finding]) -> None:
        """Those that hold at the latest ping."""
        for finding in findings:
            self._findings[_identify(finding)] = finding
            self._extend_span(_identify(finding))

    def forget(self, seconds: float) -> None:
        """Keep only that long before the latest ping, so that a live run's memory is bounded."""
        start = self._now - seconds
        for rows in self._tables():
            rows.drop_before(start)
        for key, spans in list(self._spans.items()):
            self._spans[key] = [(max(begin, start), end) for begin, end in spans if end >= start]
            if not self._spans[key]:
                del self._spans[key]
                self._findings.pop(key, None)

    def gather(self, conclusion: Iterable[Finding] | None = None) -> Run:
        """The run so far. With no `conclusion`, it has every finding that held at some time in it."""
        findings = list(self._findings.values() if conclusion is None else conclusion)
        pings = self._pings.between()
        if len(pings) > 2 and pings[-1, 0] - pings[-2, 0] > _REMOTE:
            pings = pings[:-1]
        end = pings[-1, 0] + _REMOTE / 2 if len(pings) else math.inf
        sent, heard, beacon, transducer, ranges, clock = self._echoes.between(end=end).T
        time, judged, residual, rejected = self._outcomes.between(end=end).T
        return Run(
            beacons=self._beacons,
            settings=self._settings,
            zeros_ns=list(self._zeros_ns) or [0],
            pings=np.unique(pings[:, 0]) if len(pings) else np.zeros(1),
            heard=np.unique(pings[pings[:, 1] > 0, 0]),
            arms=np.array(list(self._arms)).reshape(-1, 3),
            echoes=EchoLog(sent, heard, beacon.astype(int), transducer.astype(int), ranges, clock.astype(int)),
            outcomes=Outcomes(time, judged.astype(int), residual, rejected > 0),
            heights=[self._gather_heights(kind, end) for kind in self._heights],
            track=self._track.states(end=end),
            learnt=self._learnt._replace(constants=dict(self._constants)) if self._learnt else None,
            verdicts=[Verdict(finding, list(self._spans.get(_identify(finding), []))) for finding in findings],
            troubles=[
                Trouble(cause, times, first, list(self._spans[cause]))
                for cause, times, first in self._problems.unexplained(findings)
                if cause in self._spans
            ],
        )

    def _gather_heights(self, kind: type, end: float) -> Heights:
        time, z = self._heights[kind].between(end=end).T
        return Heights(kind.__name__, time, z, _HEIGHT_SENSORS[kind].has_zero)

    def _add_heard(self, heard: Heard) -> None:
        if not self._zeros_ns or (self._count == 1 and abs(self._time(heard.stamp_ns) - self._now) > _REMOTE):
            for rows in self._tables():
                rows.drop_before(math.inf)
            self._zeros_ns = [heard.stamp_ns]
        elif self._restarted and self._time(heard.stamp_ns) < self._now:
            self._zeros_ns.append(heard.stamp_ns - round((self._now + _PAUSE) * NANOSECONDS))
        self._restarted = False
        self._count += 1
        self._before, self._now = self._now, self._time(heard.stamp_ns)

        echoes = heard.echoes
        self._pings.add(self._now, bool(echoes.size or (heard.unlabelled and heard.unlabelled.size)))
        if not echoes.size:
            return
        clock = np.full(echoes.size, -1)
        if echoes.clock is not None:
            clock = self._clocks + echoes.clock - echoes.clock.min()
            self._clocks = int(clock.max()) + 1
        sent = self._now + echoes.offset
        back = sent if echoes.one_way else self._now + echoes.heard_offset
        arm = np.full(echoes.size, self._arms.setdefault(heard.arm, len(self._arms)))
        self._echoes.add_columns(sent, back, echoes.beacon, arm, echoes.ranges, clock)

    def _add_reading(self, reading: Reading) -> None:
        sensor = _HEIGHT_SENSORS.get(type(reading.value))
        if sensor and self._zeros_ns and not self._restarted:
            z = sensor.upward * getattr(reading.value, sensor.field) - reading.arm[2]
            self._heights[type(reading.value)].add(self._time(reading.stamp_ns), z)

    def _extend_span(self, key: Hashable) -> None:
        spans = self._spans[key]
        if spans and spans[-1][1] >= min(self._before, self._now - _PAUSE):
            spans[-1] = spans[-1][0], max(spans[-1][1], self._now)
        else:
            spans.append((self._now, self._now))

    def _tables(self) -> list[Rows]:
        return [self._pings, self._echoes, self._outcomes, self._track, *self._heights.values()]

    def _time(self, stamp_ns: int) -> float:
        return (stamp_ns - self._zeros_ns[-1]) / NANOSECONDS


def replay_run(beacons: Beacons, inputs: Iterable[Input], settings: Settings, zero_ns: int | None = None) -> Run:
    """Feed the inputs to a new localizer."""
    localizer, recorder = Localizer(beacons, settings), Recorder(beacons, settings, zero_ns)
    localizer.on_event = recorder.add_event
    update = None
    for update in replay(localizer, inputs):
        recorder.add_update(update, localizer.findings)
    if update is None:
        raise InputError("there are no pings to report on")
    return recorder.gather(localizer.conclude())


def _identify(finding: Finding) -> Hashable:
    """What stays the same while a finding's figures change."""
    return finding.cause, finding.beacons
