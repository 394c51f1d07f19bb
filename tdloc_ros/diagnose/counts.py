"""How often each problem came up in a recording."""

from collections import Counter
from collections.abc import Iterable

from tdloc_ros.diagnose.finding import Finding, seconds
from tdloc_ros.diagnose.symptoms import EXPLAINS, RELAYED
from tdloc_ros.model.update import Update


class ProblemCounts:
    """A count and the first case of each cause, however many echoes it hit."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._firsts: dict[str, str] = {}

    def add(self, update: Update) -> None:
        """Count one ping's."""
        for cause, message in update.problems:
            self._counts[cause] += 1
            if cause not in self._firsts:
                self._firsts[cause] = f"at {seconds(update.stamp_ns)}: {message}"

    def unexplained(self, findings: Iterable[Finding]) -> list[tuple[str, int, str]]:
        """Cause, count and first case of those that no finding accounts for, the commonest first."""
        explained = {*RELAYED, *(cause for finding in findings for cause in EXPLAINS.get(finding.cause, ()))}
        if self._counts["too late"] <= 2 * self._counts["time jump"]:  # they are how a jump begins
            explained.add("too late")
        return [(cause, n, self._firsts[cause]) for cause, n in self._counts.most_common() if cause not in explained]
