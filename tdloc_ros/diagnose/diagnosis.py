"""Watch a localizer's events and updates, repair the events, and keep the findings and the doubt up to date."""

import contextlib
import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from tdloc_ros.diagnose.doubt import NO_DOUBT, Doubt, Hindsight
from tdloc_ros.diagnose.finding import Finding, Key
from tdloc_ros.diagnose.record import Record
from tdloc_ros.diagnose.remedy import NO_REMEDY, MotionRemedy
from tdloc_ros.diagnose.review import Reviewer
from tdloc_ros.diagnose.schedule import Schedule
from tdloc_ros.diagnose.symptoms import RELAYED, judge_absence, judge_ids, judge_resolution, judge_return_leg, relay
from tdloc_ros.intake.events import Event, Heard, Reading, Restart, Retraction
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import AnyPing, Ping
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update

_ECHO = 50  # pings, for which a problem stays a finding
_PATIENCE = 20  # pings with no estimate, which a start may take
_MISSING = 0.1  # of a recording's pings with no estimate, before that needs a reason
_HISTORY = 200  # findings
_MOTION_GROWTH, _LONGEST_WAIT = 2.0, 3000  # a factor and pings, from one comparison of motion to the next
_OUT_OF_RANGE = {"too long", "too short", "under latency"}
_PASSING = {"no position", "silent", "ambiguous"}  # these count only while they hold
_VAGUE = {"unexplained", "bias", "scatter", "offset"}  # how the specific faults look before a drive has shown them
_EXPLAINS = {  # by a finding's cause, the relayed problems that it accounts for
    "wheels": {"wheels"},
    "mount": {"wheels"},
    "imu": {"imu"},
    "lag": {"wheels", "imu"},
    "mirrored": {"wheels", "imu"},
}


class Diagnosis:
    """Pass each ping through `convert` and each event through `repair`; then `observe` the update, and `review`."""

    def __init__(self, beacons: Beacons, settings: Settings) -> None:
        self.findings: tuple[Finding, ...] = ()  # what holds now, the most basic first
        self.doubt = NO_DOUBT  # on estimates now
        self.due = False  # a review is
        self._beacons, self._settings = beacons, settings
        self._record, self._schedule, self._hindsight = Record(beacons), Schedule(), Hindsight()
        self._reviewer = Reviewer(beacons, settings, self._record)
        self._remedy, self._motion_remedies = NO_REMEDY, dict[type, MotionRemedy]()  # those that the tracker has
        self._position: Floats | None = None  # the last that was known
        self._heard: Heard | None = None  # the ping that is being answered
        self._lately: deque[Heard] = deque(maxlen=_PATIENCE)  # not repaired
        self._symptoms: list[Finding] = []
        self._relayed: dict[str, tuple[int, Problem]] = {}  # by cause, with the number of its latest ping
        self._history: dict[Key, Finding] = {}
        self._unlocated: deque[Update] = deque(maxlen=_PATIENCE)
        self._pings = self._missed = self._streak = self._unknown = self._motion_due = self._reviewed = 0
        self._newest_ns, self._noise = 0, 0.0  # of the last ping; its stated σ in m
        self._stale = self._ever_sound = self._ever_specific = False

    @property
    def beacons(self) -> Beacons:
        """The table as it has been repaired."""
        table = self._remedy.table
        return self._beacons if table is None else Beacons(self._beacons.ids, table, self._beacons.latencies)

    def configure(self, settings: Settings) -> None:
        """Judge by other settings from now on."""
        if settings != self._settings:
            self._settings = self._reviewer.settings = settings
            self._schedule.hasten()

    def convert(self, ping: AnyPing) -> AnyPing:
        """A ping as it arrived, in the units that it has been found to have."""
        return self._remedy.convert(ping) if self._remedy.converts and isinstance(ping, Ping) else ping

    def repair(self, event: Event) -> Event | None:
        """Note one of the intake's events. Returns it as the tracker is to have it, or None to leave it out."""
        if isinstance(event, Reading):
            kind = type(event.value)
            if kind in self._record.readings:
                self._record.readings[kind].append(event)
            if remedy := self._motion_remedies.get(kind):
                value = remedy.repair(event.value)
                return value and Reading(value.stamp_ns, value, event.arm)
        elif isinstance(event, Heard):
            self._heard = event
            self._lately.append(event)
            if self._remedy is not NO_REMEDY:
                return self._remedy.repair(event, self._position)
        elif isinstance(event, Retraction):
            self._record.retract(event.stamp_ns)
            self._lately.clear()
        elif isinstance(event, Restart):
            self._record.forget_before(math.inf)
            self._lately.clear()
            for readings in self._record.readings.values():
                readings.clear()
        return event

    def recall(self) -> list[Heard]:
        """The last few pings under the present remedy, for a new track to start from."""
        return [self._remedy.repair(heard, self._position) for heard in self._lately]

    def note(self, problems: Iterable[Problem]) -> None:
        """Take in those of any input."""
        for problem in problems:
            if problem.cause in RELAYED:
                if problem.cause not in self._relayed:
                    self._stale = True
                    if problem.cause in ("wheels", "imu"):
                        self._motion_due = 0
                        self._schedule.hasten()
                self._relayed[problem.cause] = self._pings, problem
            elif problem.cause == "unknown beacon":
                self._unknown += 1

    def is_relaying(self, cause: str) -> bool:
        """Whether a problem of that cause has come since the last ping."""
        return cause in self._relayed and self._relayed[cause][0] == self._pings

    def observe(self, ping: AnyPing, update: Update) -> None:
        """Take a ping as it arrived, and the answer to it before any doubt."""
        self._record.raw.append(ping)
        if self._heard:
            self._keep(ping, self._heard, update)
            self._heard = None
        if update.problems:
            self.note(update.problems)
        self._pings += 1
        self._record.updates.append(update)
        if update.estimate:
            self._position = update.estimate.position
            self._stale |= self._streak >= _PATIENCE
            self._streak = 0
        else:
            self._unlocated.append(update)
            self._missed += 1
            self._streak += 1
        self.due = self._schedule.is_due(update, self._noise) or self._streak == _PATIENCE
        if self._stale or (self._relayed and self._pings % 10 == 0):
            self._publish()

    def review(self) -> bool:
        """Compare the explanations now. Returns whether the remedies have changed, so the track must restart."""
        self.due, reviewer = False, self._reviewer
        self._hindsight.close_span(self._newest_ns, self.doubt)
        work, self._reviewed = 1, self._pings
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):  # absurd numbers prove nothing
            work += reviewer.review_ranges()
            if self._settings.tracking and self._pings >= self._motion_due:
                done = reviewer.review_motion()
                work += done
                if done and not self._relayed.keys() & {"wheels", "imu"}:
                    self._motion_due = min(round(_MOTION_GROWTH * self._pings), self._pings + _LONGEST_WAIT)
        raw = list(self._record.raw)
        symptoms = [judge_resolution(raw), judge_ids(raw, self._beacons) if self._unknown else None]
        symptoms.append(judge_return_leg(self._record.updates[-1], self._settings))
        self._symptoms, self._unknown = [each for each in symptoms if each], 0
        verdict = reviewer.verdict
        for key in reviewer.overturned:
            self._history.pop(key, None)
        self._publish()
        restart = self._adopt_remedies()
        if reviewer.since_ns is not None:
            self._hindsight.add(reviewer.since_ns, Doubt(verdict.harm if restart else 0.0).join(self.doubt))
        self._ever_specific |= any(
            each.warning and each.cause not in _VAGUE | _PASSING for each in reviewer.range_findings
        )
        self._ever_sound |= verdict.fit is not None and verdict.settled and not self.doubt.withheld
        if reviewer.changed:
            self._schedule.hasten()
        self._schedule.plan(work, verdict.settled and verdict.fit is not None, doubtful=self.doubt != NO_DOUBT)
        return restart

    def cover(self, estimate: Estimate) -> Estimate | None:
        """An estimate of any past time, with the doubt that is now known to lie on it."""
        return self._hindsight.find(estimate.stamp_ns, self.doubt).apply(estimate)

    def conclude(self) -> tuple[Finding, ...]:
        """The verdict on all that was given. What held for only a part of it is in there, but discredits nothing."""
        if self._pings > self._reviewed:
            remedies = self._remedy, self._motion_remedies
            self._motion_due = 0
            self.review()
            self._remedy, self._motion_remedies = remedies  # more may follow, and the next review hands them over
        self._publish()
        now = {finding.key: finding for finding in self.findings}
        past = [finding._replace(discredits=False) for key, finding in self._history.items() if key not in now]
        if self._ever_specific or any(each.cause == "ambiguous" for each in self.findings):
            past = [finding for finding in past if finding.cause not in _VAGUE]
        elif any(each.cause in _VAGUE - {"unexplained"} for each in (*self.findings, *past)):
            past = [finding for finding in past if finding.cause != "unexplained"]
        verdict = [*now.values(), *past]
        if self._ever_sound:
            verdict = [each._replace(discredits=each.discredits and each.cause == "stamps") for each in verdict]
        excused = any(
            each.cause in ("no position", "mirror", "symmetry", "stamps") or each.discredits for each in verdict
        )
        if self._missed > _MISSING * self._pings and not (excused or self._reviewer.verdict.finding):
            verdict.insert(0, judge_absence(list(self._unlocated), self._settings))
        return tuple(sorted(verdict, key=lambda finding: (not finding.discredits, not finding.warning)))

    def _keep(self, ping: AnyPing, heard: Heard, update: Update) -> None:
        echoes = heard.echoes
        if isinstance(ping, Ping) and (self._remedy.converts or update.problems):
            dropped = sum(problem.cause in _OUT_OF_RANGE for problem in update.problems)
            if self._remedy.converts or dropped > echoes.size:
                echoes = self._record.read_leniently(ping, echoes, self._settings)
        if not len(echoes.delay):
            return
        if self._record.pings and not 0.9 < echoes.speed / self._record.pings[-1].speed < 1.1:
            self._record.forget_before(math.inf)  # another signal, of which nothing is known yet
            self._reviewer = Reviewer(self._beacons, self._settings, self._record)
            self._schedule.hasten()
            self._stale = True
        self._record.add(heard, echoes)
        self._noise = heard.echoes.sigma.item(0) * echoes.speed / 2 if heard.echoes.size else 0.0
        self._newest_ns = echoes.stamp_ns

    def _adopt_remedies(self) -> bool:
        verdict = self._reviewer.verdict
        motion = {kind: each.remedy for kind, each in self._reviewer.motion.items() if each.remedy != MotionRemedy()}
        changed = not (verdict.refined or verdict.remedy.acts_like(self._remedy)) or motion != self._motion_remedies
        if verdict.fit and (changed or self._streak):
            self._position = verdict.fit.points[-1, :3]
        if (verdict.remedy.factor, verdict.remedy.speed) != (self._remedy.factor, self._remedy.speed):
            self._lately.clear()  # they were screened in other units
        self._remedy, self._motion_remedies = verdict.remedy, motion
        return changed

    def _publish(self) -> None:
        """Put the findings in order, and drop those that follow from a more basic one."""
        self._stale = False
        self._relayed = {cause: each for cause, each in self._relayed.items() if self._pings - each[0] < _ECHO}
        named = [*self._symptoms, *self._reviewer.findings]
        explained = {cause for finding in named for cause in _EXPLAINS.get(finding.cause, ())}
        if self._reviewer.verdict.remedy is not NO_REMEDY or self._reviewer.verdict.doubt:
            explained |= {"mirror"}
        for cause in explained:
            self._history.pop((cause, ()), None)
        relayed = [
            relay(problem, self._settings) for cause, (_, problem) in self._relayed.items() if cause not in explained
        ]
        found = [*named, *relayed]
        if self._streak >= _PATIENCE and not any(
            each.discredits or each.cause in ("mirror", "symmetry", "stamps") for each in found
        ):
            found.append(judge_absence(list(self._unlocated), self._settings))
        self.findings = tuple({finding.key: finding for finding in reversed(found)}.values())[::-1]
        self.doubt = self._reviewer.doubt._replace(withheld=any(finding.discredits for finding in self.findings))
        for finding in self.findings:
            if finding.warning and finding.cause not in _PASSING and len(self._history) < _HISTORY:
                self._history[finding.key] = finding
