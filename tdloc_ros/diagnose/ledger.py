"""The findings that hold now, and those that are worth telling of a whole recording."""

from collections import deque
from collections.abc import Iterable, Sequence

from tdloc_ros.diagnose.finding import Finding, Key
from tdloc_ros.diagnose.symptoms import EXPLAINS, OF_THE_TRACK, judge_absence, relay
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update

PATIENCE = 20  # pings with no estimate, which a start may take
_ECHO = 50  # pings, for which a problem stays a finding
_STARTING = 5  # pings for which a first fix from polled beacons may have a mirror image
_MISSING = 0.1  # of a recording's pings with no estimate, before that needs a reason
_MOST = 200  # findings in the history
_PASSING = {"no position", "silent", "ambiguous"}  # these count only while they hold
_VAGUE = {"bias", "scatter", "offset", "unexplained"}  # how other faults look until a drive shows them
_EXCUSES = {"no position", "mirror", "symmetry", "stamps"}  # for having no estimate


class Ledger:
    """Joins the verdicts of the reviews with the problems that the intake and the tracker report."""

    def __init__(self) -> None:
        self.findings: tuple[Finding, ...] = ()  # the most basic first
        self.pings = 0
        self.streak = 0  # of the last pings, that have had no estimate
        self.outdated = False  # `publish` is due
        self._problems: dict[str, tuple[int, Problem]] = {}  # by cause, with the number of pings before its latest
        self._history: dict[Key, Finding] = {}
        self._unlocated: deque[Update] = deque(maxlen=PATIENCE)
        self._missed = 0
        self._mirrored = 0  # pings
        self._specific = False  # some fault of the ranges has been named that is not vague

    def note(self, problem: Problem) -> bool:
        """Take in one that is relayed. Returns whether its cause is new."""
        if problem.cause == "mirror":
            self._mirrored += 1
            if self._mirrored <= _STARTING and self.streak == self.pings:
                return False
        is_new = problem.cause not in self._problems
        self._problems[problem.cause] = self.pings, problem
        self.outdated |= is_new
        return is_new

    def has_just_noted(self, cause: str) -> bool:
        """Whether a problem of that cause has come since the last ping."""
        return cause in self._problems and self._problems[cause][0] == self.pings

    def count(self, update: Update) -> None:
        """One ping."""
        self.pings += 1
        if update.estimate:
            if self.streak:
                self.outdated |= self.streak >= PATIENCE
                self.streak = 0
        else:
            self._unlocated.append(update)
            self._missed += 1
            self.streak += 1
        if self._problems and self.pings % (_ECHO // 5) == 0:
            self.outdated = True

    def revise(self, overturned: Iterable[Key], range_findings: Sequence[Finding]) -> None:
        """After a review."""
        for key in overturned:
            self._history.pop(key, None)
        self._specific |= any(each.warning and each.cause not in _VAGUE | _PASSING for each in range_findings)

    def forgive(self) -> None:
        """A remedy has come, so the problems that the wrong track had say nothing."""
        for cause in OF_THE_TRACK:
            self._problems.pop(cause, None)
            self._history.pop((cause, ()), None)

    def publish(self, named: Sequence[Finding], settings: Settings) -> None:
        """The reviews' findings, and then the problems that those do not account for."""
        self.outdated = False
        self._problems = {cause: each for cause, each in self._problems.items() if self.pings - each[0] < _ECHO}
        explained = {cause for finding in named for cause in EXPLAINS.get(finding.cause, ())}
        for cause in explained:
            self._history.pop((cause, ()), None)
        unexplained = [problem for _, problem in self._problems.values() if problem.cause not in explained]
        found = [*named, *(relay(problem, settings) for problem in unexplained)]
        if self.streak >= PATIENCE and not _excuse_absence(found):
            found.append(judge_absence(list(self._unlocated), settings))

        distinct: dict[Key, Finding] = {}
        for finding in found:
            distinct.setdefault(finding.key, finding)
        self.findings = tuple(distinct.values())
        for finding in self.findings:
            if finding.warning and finding.cause not in _PASSING and len(self._history) < _MOST:
                self._history[finding.key] = finding

    def conclude(self, settings: Settings, partly_sound: bool) -> tuple[Finding, ...]:
        """A fault that spoils only a part of a recording is in there, but does not discredit the rest."""
        now = {finding.key: finding for finding in self.findings}
        past = [finding._replace(discredits=False) for key, finding in self._history.items() if key not in now]
        causes = {finding.cause for finding in (*self.findings, *past)}
        if self._specific or "ambiguous" in causes:
            past = [finding for finding in past if finding.cause not in _VAGUE]
        elif len(causes & _VAGUE) > 1:
            past = [finding for finding in past if finding.cause != "unexplained"]

        verdict = [*now.values(), *past]
        if self._missed > _MISSING * self.pings and not (self._specific or _excuse_absence(verdict)):
            verdict.insert(0, judge_absence(list(self._unlocated), settings))
        if partly_sound:
            verdict = [each._replace(discredits=each.discredits and each.cause == "stamps") for each in verdict]
        return tuple(sorted(verdict, key=lambda finding: (not finding.discredits, not finding.warning)))


def _excuse_absence(findings: Iterable[Finding]) -> bool:
    return any(finding.discredits or finding.cause in _EXCUSES for finding in findings)
