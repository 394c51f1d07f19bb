"""What a check says when it has something to say."""

from typing import NamedTuple

from tdloc_ros.model.screening import Problem


class Finding(NamedTuple):
    """One likely cause, in three phrases that have no full stop."""

    cause: str  # one of a few fixed words, to count or throttle by: "swap"
    text: str  # "b1 and b3 are swapped in the beacon table"
    evidence: str  # "ranges miss the table by 1.2 m, and by 0.05 m with those exchanged"
    advice: str  # "exchange their positions"
    discredits: bool = False  # no estimate is to be given while it holds
    warning: bool = True  # else it is only worth knowing
    beacons: tuple[str, ...] = ()  # those that it blames

    @property
    def message(self) -> str:
        """All of it on one line."""
        return self.text + f": {self.evidence}" * bool(self.evidence) + f"; {self.advice}" * bool(self.advice)

    @property
    def problem(self) -> Problem:
        """For a log that throttles by cause."""
        return Problem(self.cause, self.message)
