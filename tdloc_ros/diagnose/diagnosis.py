"""Watch a localizer's events and updates, and keep its findings, its repairs and the doubt on it up to date."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.doubt import NO_DOUBT, Doubt, Hindsight
from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.ledger import PATIENCE, Ledger
from tdloc_ros.diagnose.record import Record, read_leniently
from tdloc_ros.diagnose.repairs import Repairs
from tdloc_ros.diagnose.review import Reviewer
from tdloc_ros.diagnose.schedule import CONTENT, UNSETTLED, WARY, Schedule
from tdloc_ros.diagnose.symptoms import RELAYED, relay
from tdloc_ros.intake.events import Event, Heard, Reading
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import AnyPing, Ping
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update

_OUT_OF_RANGE = {"too long", "too short", "under latency"}
_SAME_SIGNAL = 0.1  # share of its speed; air from -10 to 45 °C changes that of sound by as much


class Diagnosis:
    """Pass each event through `repair`, `observe` each ping's update, and `review` when that is `due`.

    A review takes several short steps, spread over as many pings, so that no call stalls a node.
    """

    def __init__(self, beacons: Beacons, settings: Settings) -> None:
        self.repairs = Repairs(beacons)
        self.doubt = NO_DOUBT  # on estimates now
        self.due = False
        self._beacons, self._settings = beacons, settings
        self._record = Record()
        self._reviewer = Reviewer(beacons, settings, self._record)
        self._schedule, self._ledger, self._hindsight = Schedule(), Ledger(), Hindsight()
        self._steps: Iterator[None] | None = None  # of the review that is under way
        self._restart = False  # a step has changed the remedies
        self._heard: Heard | None = None  # the ping that is being answered
        self._newest_ns = 0  # of the last ping that was kept
        self._noise = 0.0  # m, its stated σ
        self._speed = math.nan  # m/s, its signal's
        self._reviewed = 0  # the number of pings when the last review began
        self._partly_sound = False

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What holds now, the most basic first."""
        return self._ledger.findings

    def configure(self, settings: Settings) -> None:
        """Judge by other settings from now on."""
        if settings != self._settings:
            self._settings = self._reviewer.settings = settings
            self._start_over()

    def repair(self, event: Event) -> Event | None:
        """Note one of the intake's events. Returns it as the tracker is to have it, or None to leave it out."""
        if isinstance(event, Reading):
            self._record.readings[type(event.value)].append(event)
            return self.repairs.apply_to_reading(event) if self.repairs.motion else event
        if isinstance(event, Heard):
            self._heard = event
            return self.repairs.apply_to_ping(event)
        self._record.follow_clock(event)
        self.repairs.follow_clock(event)
        return event

    def note(self, problems: Iterable[Problem]) -> None:
        """Take in those of any input."""
        for problem in problems:
            if problem.cause not in RELAYED or not self._ledger.note(problem):
                continue
            if problem.cause in ("wheels", "imu"):
                self._schedule.alert()
            elif problem.cause == "no reply":  # until the intake had learnt the value, it passed for a range
                self._record.forget_before(math.inf)
                self._ledger.revise((), [relay(problem, self._settings)])
                self._steps = None

    def has_just_named(self, cause: str) -> bool:
        """Whether a problem of that cause has come since the last ping."""
        return self._ledger.has_just_noted(cause)

    def observe(self, ping: AnyPing, update: Update) -> None:
        """Take a ping as it arrived, and the answer to it before any doubt."""
        ledger = self._ledger
        self._record.answers.append((ping, update))
        if self._heard:
            self._keep(ping, self._heard, update)
            self._heard = None
        if self.repairs.remedy.period and update.estimate:
            self.repairs.position = update.estimate.position
        if update.problems:
            self.note(update.problems)
        ledger.count(update)
        self.due = self._schedule.count(update, self._noise) or ledger.streak == PATIENCE
        if self._steps and self._schedule.has_passed:  # so the verdict would fall on sound pings
            self._steps, self.due = None, False
            self._schedule.postpone()
        elif self._steps:
            self.due = True
        if ledger.outdated:
            self._publish()

    def review(self) -> bool:
        """Take the steps that are due. Returns whether the remedies have changed, so the track must restart."""
        self.due = self._restart = False
        self._steps = self._steps or self._take_steps()
        with np.errstate(all="ignore"):
            list(islice(self._steps, self._schedule.steps))
        return self._restart

    def catch_up(self) -> bool:
        """Review all that has come, at once. Returns what `review` does."""
        self.due = self._restart = False
        if self._steps or self._ledger.pings > self._reviewed:
            with np.errstate(all="ignore"):
                list(self._take_steps())
        return self._restart

    def conclude(self) -> tuple[Finding, ...]:
        """The verdict on all that has been reviewed."""
        self._publish()
        return self._ledger.conclude(self._settings, self._partly_sound)

    def cover(self, estimate: Estimate) -> Estimate | None:
        """An estimate of any past time, with the doubt that is now known to lie on it."""
        return self._hindsight.find(estimate.stamp_ns, self.doubt).apply(estimate)

    def _take_steps(self) -> Iterator[None]:
        """One review: of the ranges, and then of the motion sensors against the path that those give."""
        reviewer = self._reviewer
        self._reviewed = self._ledger.pings
        self._schedule.begin()
        with contextlib.suppress(np.linalg.LinAlgError):  # absurd numbers prove nothing
            yield from reviewer.review_ranges()
        reviewer.review_inputs()
        self._ledger.revise(reviewer.overturned, reviewer.range_findings)
        self._adopt()
        with contextlib.suppress(np.linalg.LinAlgError):
            yield from reviewer.review_motion()
        self._adopt()

        warned = any(self.doubt) or any(finding.warning for finding in self.findings)
        pace = WARY if warned or reviewer.places < tuning.TOUR else CONTENT
        if not (reviewer.verdict.fit and reviewer.verdict.settled):
            pace = UNSETTLED
        self._schedule.plan(pace, changed=reviewer.changed, doubtful=any(self.doubt))
        self._steps = None

    def _adopt(self) -> None:
        """Bring the remedies, the findings and the doubt up to date with the verdicts."""
        reviewer, verdict = self._reviewer, self._reviewer.verdict
        self._hindsight.close_span(self._newest_ns, self.doubt)
        if self.repairs.adopt(verdict.remedy, reviewer.motion):
            self._restart = True
            self._schedule.start_over()
            self._ledger.forgive()
            self._hindsight.add(reviewer.since_ns, Doubt(sigma=self._measure_harm()))
        if verdict.fit and (self._restart or self._ledger.streak):
            self.repairs.position = verdict.fit.points[-1, :3]
        self._publish()
        self._partly_sound |= verdict.fit is not None and verdict.settled and not self.doubt.withheld
        lasting = verdict.settled or self.doubt.withheld  # else it may be a passing obstacle
        self._hindsight.add(reviewer.since_ns if lasting else self._newest_ns, self.doubt)

    def _measure_harm(self) -> float:
        """In m, to the track that lacked the remedy, which may have strayed further while the review went on."""
        verdict, (_, update) = self._reviewer.verdict, self._record.answers[-1]
        if not (verdict.harm and verdict.fit and update.estimate):
            return verdict.harm
        return max(verdict.harm, math.dist(update.estimate.position[:2], verdict.fit.points[-1, :2]))

    def _keep(self, ping: AnyPing, heard: Heard, update: Update) -> None:
        echoes = heard.echoes
        if len(echoes.sigma):
            self._noise = echoes.sigma.item(0) * echoes.speed / 2
        if (update.problems or self.repairs.remedy.converts) and isinstance(ping, Ping):
            dropped = sum(problem.cause in _OUT_OF_RANGE for problem in update.problems)
            if self.repairs.remedy.converts or dropped > echoes.size:
                echoes = read_leniently(ping, echoes, self._beacons, self._settings)
        if not len(echoes.delay):
            return
        if abs(echoes.speed / self._speed - 1) > _SAME_SIGNAL:  # nothing is known yet of this one
            self._record.forget_before(math.inf)
            self._reviewer = Reviewer(self._beacons, self._settings, self._record)
            self._ledger.outdated = True
            self._start_over()
        self._record.add_ping(heard, echoes)
        self._newest_ns, self._speed = echoes.stamp_ns, echoes.speed

    def _start_over(self) -> None:
        self._steps = None
        self._schedule.start_over()

    def _publish(self) -> None:
        self._ledger.publish(self._reviewer.findings, self._settings)
        doubt = self._reviewer.doubt._replace(withheld=any(finding.discredits for finding in self.findings))
        self.doubt = doubt if any(doubt) else NO_DOUBT
