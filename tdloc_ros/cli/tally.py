"""Sum up a run for the user: the diagnosis, and a line for each other cause of trouble."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator

from tdloc_ros.diagnose import Finding, ProblemCounts
from tdloc_ros.diagnose.finding import Key, listed
from tdloc_ros.files.streams import PINGS, SENSORS
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.update import Update

_log = logging.getLogger(__name__)

_MOST_FINDINGS = 12  # in a terminal; the report has them all
_WORRYING_SHARE = 0.1  # of the pings with no estimate; a few are usual while a track starts


class Tally:
    """Counts what goes into the localizer and what comes out, in bounded memory."""

    def __init__(self) -> None:
        self._inputs: Counter[type] = Counter()
        self._problems = ProblemCounts()
        self._findings: dict[Key, Finding] = {}

    @property
    def pings(self) -> int:
        """How many there were."""
        return sum(self._inputs[stream.kind] for stream in PINGS)

    @property
    def inputs(self) -> str:
        """In words: `30 pings and 150 wheel odometry readings`."""
        counts = [(self._inputs[stream.kind], stream.items) for stream in (*PINGS, *SENSORS)]
        return listed([f"{count} {items}" for count, items in counts if count] or ["nothing"])

    def count_inputs(self, inputs: Iterable[Input]) -> Iterator[Input]:
        """Pass the inputs through."""
        for item in inputs:
            self._inputs[type(item)] += 1
            yield item

    def count_updates(self, updates: Iterable[Update]) -> Iterator[Update]:
        """Pass the updates through."""
        for update in updates:
            self._problems.add(update)
            yield update

    def add_findings(self, findings: Iterable[Finding]) -> None:
        """Keep a localizer's verdict on one round of the recording."""
        self._findings.update((each.key, each) for each in findings if each.warning)

    def _warn_of_problems(self) -> None:
        """Log each cause that no finding accounts for, with its count and its first case."""
        for cause, count, first in self._problems.unexplained(self._findings.values()):
            _log.warning("%s, %s %s", cause, "once," if count == 1 else f"{count} times, first", first)

    def close(self, estimates: int) -> None:
        """Log the warnings, and raise `InputError` if a track of that many estimates is not to be trusted."""
        findings, missing = list(self._findings.values()), self.pings - estimates
        fatal = [finding for finding in findings if finding.discredits]
        reason = next(iter(fatal or (findings if not estimates else [])), None)
        self._warn_of_problems()
        others = [finding for finding in findings if finding is not reason]
        for finding in others[:_MOST_FINDINGS]:
            _log.warning("%s", finding.message)
        if len(others) > _MOST_FINDINGS:
            _log.warning("tdloc report lists %d more findings", len(others) - _MOST_FINDINGS)
        if not estimates:
            raise InputError(
                f"none of the {self.pings} pings gave a position" + (f": {reason.message}" if reason else "")
            )
        if reason:
            raise InputError(f"the track cannot be trusted, since {reason.message}")
        if missing > _WORRYING_SHARE * self.pings:
            _log.warning("%d of %d pings have no estimate", missing, self.pings)
