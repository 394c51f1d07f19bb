"""Watch a localizer's inputs and updates, and keep the findings up to date."""

import contextlib
from collections import deque
from collections.abc import Iterator

import numpy as np

from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.imu import judge_imu_lag
from tdloc_ros.diagnose.path import trace
from tdloc_ros.diagnose.recent import Recent
from tdloc_ros.diagnose.rounds import Rounds, gather, stated_ranging
from tdloc_ros.diagnose.schedule import Schedule
from tdloc_ros.diagnose.stamps import judge_clock, judge_resolution, judge_unit, needs_unit_check
from tdloc_ros.diagnose.suspects import judge_beacons, judge_ids
from tdloc_ros.diagnose.table import TableCheck
from tdloc_ros.diagnose.tracker import RELAYED, is_content, judge_absence, judge_errors, relay
from tdloc_ros.diagnose.wheels import judge_wheels
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Imu, Input, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update

_ECHO = 50  # pings, for which one of the tracker's problems stays a finding
_PATIENCE = 20  # pings with no estimate, which a start may take
_MISSING = 0.1  # of a recording's pings with no estimate, before that needs a reason
_MAY_END = {"stamps", "delay unit", "swap"}  # with a new driver, or out of those beacons' reach
_PASSING = {"no position", "silent"}  # happen at a start or behind a wall, so they count only while they hold
_HISTORY = 200  # findings
_INDEPENDENT = {"unknown ids", "stale", "wheel odometry clock", "IMU clock"}  # no wrong table or stamp causes these


class Diagnosis:
    """Give it every input as it arrives, and each ping's update. No data makes it raise."""

    def __init__(self, beacons: Beacons, settings: Settings) -> None:
        self.findings: tuple[Finding, ...] = ()  # what holds now, the most basic first
        self.discredited = False  # one of them discredits the estimate
        self._beacons, self._settings, self._recent = beacons, settings, Recent()
        self._schedule, self._table = Schedule(), TableCheck(beacons)
        self._root: Finding | None = None  # a fault of the stamps or the table, from which others follow
        self._wheels: Finding | None = None
        self._imu: Finding | None = None
        self._others: list[Finding] = []
        self._relayed: dict[str, tuple[int, Finding]] = {}  # by cause, with the number of its latest ping
        self._history: dict[tuple[str, tuple[str, ...]], Finding] = {}
        self._unlocated: deque[Update] = deque(maxlen=_PATIENCE)
        self._pings = self._missed = self._streak = 0

    def configure(self, settings: Settings) -> None:
        """Judge by other settings from now on, starting with the next ping."""
        if settings != self._settings:
            self._settings, self._table = settings, TableCheck(self._beacons)
            self._root = self._wheels = self._imu = None
            self._schedule.restart()

    def add(self, item: Input) -> None:
        """Keep an input as it arrived: not screened, and with no `stamp_delay` taken off."""
        self._recent.add(item)

    def observe(self, update: Update) -> None:
        """Take the answer to the latest ping, before its estimate is withheld."""
        self._recent.observe(update)
        self._pings += 1
        if update.estimate is None:
            self._unlocated.append(update)
            self._missed += 1
        regained = update.estimate is not None and self._streak >= _PATIENCE
        self._streak = 0 if update.estimate else self._streak + 1
        for cause, message in update.problems:
            if cause in RELAYED:
                if cause == "wheels" and (cause, ()) not in self._history:
                    self._schedule.restart()
                self._relayed[cause] = self._pings, relay(cause, message)
        if self._schedule.is_due(update) or self._streak == _PATIENCE:
            self._check()
        elif regained or self._relayed:
            self._publish()

    def conclude(self) -> tuple[Finding, ...]:
        """The verdict on all that was given. What held for only a part of it is in there, but discredits nothing."""
        if self._pings:
            self._check(last=True)
        now = {_key(finding): finding for finding in self.findings}
        past = [finding._replace(discredits=False) for key, finding in self._history.items() if key not in now]
        verdict = [*now.values(), *past]
        explained = any(each.cause in ("no position", "mirror") or each.discredits for each in self._history.values())
        if (
            self._missed > _MISSING * self._pings
            and not (explained or self._root)
            and not any(map(_is_absence, verdict))
        ):
            verdict.insert(0, judge_absence(list(self._unlocated), self._table.scatter))
        return tuple(sorted(verdict, key=lambda finding: (not finding.discredits, not finding.warning)))

    def _check(self, last: bool = False) -> None:
        pings, updates = list(self._recent.pings), list(self._recent.updates)
        if not pings:
            return
        speed, noise = stated_ranging(pings, self._settings)
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):  # absurd numbers prove nothing
            self._fit(pings, updates, noise, last)
        self._schedule.plan(wary=self._table.unexplained, expectant=self._may_end())
        errors = updates[-1].errors
        self._others = list(self._mismatches(pings, updates))
        if errors:
            self._others += judge_errors(errors, speed, noise)
        least = max(noise, self._settings.lasting_sigma, errors.sizes.lasting if errors else 0)
        self._others += judge_beacons(updates, self._beacons, least)
        if self._streak >= _PATIENCE and not self._root:
            self._others.insert(0, judge_absence(list(self._unlocated), self._table.scatter))
        self._publish()

    def _fit(self, pings: list[Ping], updates: list[Update], noise: float, last: bool) -> None:
        """The checks that go back to the raw echoes, as far as a symptom or another sensor calls for them."""
        settings, recent, schedule = self._settings, self._recent, self._schedule
        doubtful = self._root is not None or not is_content(updates[-schedule.interval :], noise)
        self._table.unexplained &= doubtful
        pressing = self._table.unexplained or self._may_end() or self._streak >= _PATIENCE
        doubtful = doubtful and (schedule.take_turn("table", 0, 1.3 if last else 1.9) or pressing)
        # A lag has no symptom, so wheels and IMU are held against the echoes now and then in any case.
        compare = settings.tracking and bool(recent.wheels or recent.imu)
        first, growth = (0, 1.5) if self._slipping() else (0, 2.0) if last else (250, 4.0)
        compare = compare and schedule.take_turn("motion", first, growth)

        stamps = judge_resolution(pings)
        rounds = gather(pings, self._beacons, settings) if doubtful or compare or needs_unit_check(pings) else None
        stamps = stamps or (judge_unit(rounds, settings) if rounds else None)
        if stamps or (self._root and self._root.cause == "stamps"):
            self._root = stamps
        if doubtful and rounds and not stamps:
            heights = {recent.mounts[name].position[2] for name in {p.transducer for p in pings} & set(recent.mounts)}
            located = any(update.estimate for update in updates[-_PATIENCE:])
            self._root = self._table.judge(rounds, settings, located, one_height=len(heights) < 2)
        if compare and rounds and not (self._root and self._root.discredits):
            self._compare_motion(rounds)

    def _may_end(self) -> bool:
        return self._root is not None and self._root.cause in _MAY_END

    def _slipping(self) -> bool:
        return bool(self._relayed.keys() & {"wheels", "imu"} or self._wheels or self._imu)

    def _compare_motion(self, rounds: Rounds) -> None:
        settings, recent = self._settings, self._recent
        path = trace(rounds, self._beacons, settings)
        if recent.wheels:
            mount, lever = recent.mounts.get(rounds.transducer), complex(settings.offset_x, settings.offset_y)
            lever = complex(*mount.position[:2]) if mount and not (lever and len(recent.mounts) == 1) else lever
            self._wheels = judge_wheels(path, recent.wheels, lever, settings, self._wheels)
        if recent.imu:
            self._imu = judge_imu_lag(path, recent.imu, settings, self._imu)

    def _mismatches(self, pings: list[Ping], updates: list[Update]) -> Iterator[Finding]:
        """Inputs that do not belong together."""
        recent = self._recent
        if any(problem.cause == "unknown beacon" for update in updates for problem in update.problems):
            yield from filter(None, [judge_ids(pings, self._beacons)])
        delay_ns = round(self._settings.stamp_delay * 1e9)
        span = recent.first_ns[Ping] - delay_ns, pings[-1].stamp_ns - delay_ns
        for name, kind, kept in (("wheel odometry", WheelOdometry, recent.wheels), ("IMU", Imu, recent.imu)):
            if kept:
                yield from filter(None, [judge_clock(name, (recent.first_ns[kind], kept[-1].stamp_ns), span)])

    def _publish(self) -> None:
        """Put the findings in order, and drop those that follow from a more basic one."""
        self._relayed = {cause: each for cause, each in self._relayed.items() if self._pings - each[0] < _ECHO}
        relayed = [finding for _, finding in self._relayed.values()]
        named = [finding for finding in (self._wheels, self._imu) if finding]
        others = [each for each in self._others if self._streak >= _PATIENCE or not _is_absence(each)]
        for sensor, why in (("wheels", self._wheels), ("imu", self._imu)):
            if why:  # it contradicts the echoes
                relayed = [finding for finding in relayed if finding.cause != sensor]
                self._history.pop((sensor, ()), None)
        found = [*named, *relayed, *others]
        if self._root:
            found = [self._root, *(each for each in found if each.cause in _INDEPENDENT)]
            if _key(self._root) not in self._history:
                self._history = {key: each for key, each in self._history.items() if each.cause in _INDEPENDENT}
        current: dict[tuple[str, tuple[str, ...]], Finding] = {}
        for finding in found:
            current.setdefault(_key(finding), finding)
        self.findings = tuple(current.values())
        self.discredited = any(finding.discredits for finding in self.findings)
        for key, finding in current.items():
            vague = finding in relayed and key in self._history  # it must not replace the cause that was named
            if finding.warning and not (vague or finding.cause in _PASSING) and len(self._history) < _HISTORY:
                self._history[key] = finding


def _key(finding: Finding) -> tuple[str, tuple[str, ...]]:
    return finding.cause, finding.beacons


def _is_absence(finding: Finding) -> bool:
    return finding.cause == "no position"
