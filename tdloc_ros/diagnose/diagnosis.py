"""Watch a localizer's events and updates, and keep its findings, its repairs and the doubt on it up to date."""

import contextlib
import math
from collections.abc import Iterable

import numpy as np

from tdloc_ros.diagnose.doubt import NO_DOUBT, Doubt, Hindsight
from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.ledger import PATIENCE, Ledger
from tdloc_ros.diagnose.record import Record
from tdloc_ros.diagnose.repairs import Repairs
from tdloc_ros.diagnose.review import Reviewer
from tdloc_ros.diagnose.schedule import Schedule
from tdloc_ros.diagnose.symptoms import RELAYED, relay
from tdloc_ros.intake.events import Event, Heard
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import AnyPing, Ping
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update

_LONGEST_WAIT = 3000  # pings, from one comparison of motion to the next; until then, the wait doubles
_OUT_OF_RANGE = {"too long", "too short", "under latency"}
_MOTION_SENSORS = "wheels", "imu"


class Diagnosis:
    """Pass each event through `repair`, `observe` each ping's update, and `review` when that is `due`."""

    def __init__(self, beacons: Beacons, settings: Settings) -> None:
        self.repairs = Repairs(beacons)
        self.doubt = NO_DOUBT  # on estimates now
        self.due = False
        self._beacons, self._settings = beacons, settings
        self._record = Record(beacons)
        self._reviewer = Reviewer(beacons, settings, self._record)
        self._schedule, self._ledger, self._hindsight = Schedule(), Ledger(), Hindsight()
        self._heard: Heard | None = None  # the ping that is being answered
        self._newest_ns = 0  # of the last ping that was kept
        self._noise = 0.0  # m, its stated σ
        self._reviewed = self._motion_due = 0  # numbers of pings
        self._partly_sound = False

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What holds now, the most basic first."""
        return self._ledger.findings

    def configure(self, settings: Settings) -> None:
        """Judge by other settings from now on."""
        if settings != self._settings:
            self._settings = self._reviewer.settings = settings
            self._schedule.hasten()

    def repair(self, event: Event) -> Event | None:
        """Note one of the intake's events. Returns it as the tracker is to have it, or None to leave it out."""
        if isinstance(event, Heard):
            self._heard = event
        else:
            self._record.add(event)
        return self.repairs.apply(event)

    def note(self, problems: Iterable[Problem]) -> None:
        """Take in those of any input."""
        for problem in problems:
            if problem.cause not in RELAYED or not self._ledger.note(problem):
                continue
            if problem.cause in _MOTION_SENSORS:
                self._motion_due = 0
                self._schedule.hasten()
            elif problem.cause == "no reply":  # until the intake had learnt the value, it passed for a range
                self._record.forget_before(math.inf)
                self._ledger.revise((), [relay(problem, self._settings)])

    def has_just_named(self, cause: str) -> bool:
        """Whether a problem of that cause has come since the last ping."""
        return self._ledger.has_problem([cause], within=0)

    def observe(self, ping: AnyPing, update: Update) -> None:
        """Take a ping as it arrived, and the answer to it before any doubt."""
        self._record.answers.append((ping, update))
        if self._heard:
            self._keep(ping, self._heard, update)
            self._heard = None
        if update.estimate:
            self.repairs.position = update.estimate.position
        self.note(update.problems)
        self._ledger.count(update)
        self.due = self._schedule.is_due(update, self._noise) or self._ledger.streak == PATIENCE
        if self._ledger.outdated:
            self._publish()

    def review(self) -> bool:
        """Compare the explanations now. Returns whether the remedies have changed, so the track must restart."""
        work, reviewer = self._compare(), self._reviewer
        verdict = reviewer.verdict
        restart = self.repairs.adopt(verdict, reviewer.motion)
        if verdict.fit and (restart or self._ledger.streak):
            self.repairs.position = verdict.fit.points[-1, :3]
        if restart:
            self._ledger.forgive()
            self._publish()
            self._hindsight.add(reviewer.since_ns, Doubt(sigma=verdict.harm))
        if reviewer.changed and not (verdict.fit and verdict.fit.trial.harmless and verdict.settled):
            self._schedule.hasten()
        settled = verdict.settled and verdict.fit is not None
        fruitless = verdict.trials > 2 and verdict.fit is not None and verdict.fit.trial.harmless and not verdict.doubt
        self._schedule.plan(work, settled, doubtful=any(self.doubt), fruitless=fruitless)
        self.due = False
        return restart

    def conclude(self) -> tuple[Finding, ...]:
        """The verdict on all that was given."""
        if self._ledger.pings > self._reviewed:
            self._motion_due = 0
            self._compare()
        self._publish()
        return self._ledger.conclude(self._settings, self._partly_sound)

    def cover(self, estimate: Estimate) -> Estimate | None:
        """An estimate of any past time, with the doubt that is now known to lie on it."""
        return self._hindsight.find(estimate.stamp_ns, self.doubt).apply(estimate)

    def _compare(self) -> int:
        """Renew the verdicts, the findings and the doubt. Returns the work done, in trials."""
        reviewer, pings, work = self._reviewer, self._ledger.pings, 1
        self._hindsight.close_span(self._newest_ns, self.doubt)
        self._reviewed = pings
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):  # absurd numbers prove nothing
            work += reviewer.review_ranges()
            if self._settings.tracking and pings >= self._motion_due and (done := reviewer.review_motion()):
                work += done
                if not self._ledger.has_problem(_MOTION_SENSORS):
                    self._motion_due = pings + min(pings, _LONGEST_WAIT)
        reviewer.review_inputs()
        self._ledger.revise(reviewer.overturned, reviewer.range_findings)
        self._publish()

        verdict = reviewer.verdict
        self._partly_sound |= verdict.fit is not None and verdict.settled and not self.doubt.withheld
        lasting = verdict.settled or self.doubt.withheld  # else it may be a passing obstacle
        self._hindsight.add(reviewer.since_ns if lasting else self._newest_ns, self.doubt)
        return work

    def _keep(self, ping: AnyPing, heard: Heard, update: Update) -> None:
        echoes, record, converted = heard.echoes, self._record, self.repairs.remedy.converts
        if isinstance(ping, Ping) and (converted or update.problems):
            dropped = sum(problem.cause in _OUT_OF_RANGE for problem in update.problems)
            if converted or dropped > echoes.size:
                echoes = record.read_leniently(ping, echoes, self._settings)
        if not echoes.size:
            return
        if record.pings and not 0.9 < echoes.speed / record.pings[-1].speed < 1.1:
            record.forget_before(math.inf)  # another signal, of which nothing is known yet
            self._reviewer = Reviewer(self._beacons, self._settings, record)
            self._schedule.hasten()
            self._ledger.outdated = True
        record.add_ping(heard, echoes)
        self._newest_ns = echoes.stamp_ns
        self._noise = heard.echoes.sigma.item(0) * echoes.speed / 2 if heard.echoes.size else 0.0

    def _publish(self) -> None:
        self._ledger.publish(self._reviewer.findings, self._settings)
        self.doubt = self._reviewer.doubt._replace(withheld=any(finding.discredits for finding in self.findings))
