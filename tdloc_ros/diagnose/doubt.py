"""What a fault that is not put right does to the estimates: their covariance covers it, or they are withheld."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.estimate import Estimate

_MOST_SPANS = 10_000  # about 1 MB; later ones are merged


class Doubt(NamedTuple):
    """The default is none."""

    sigma: float = 0.0  # m, in every direction
    lag: float = 0.0  # s, σ of the time that the estimate holds for
    withheld: bool = False

    def apply(self, estimate: Estimate | None) -> Estimate | None:
        """The estimate as it may be given out."""
        if estimate is None or self.withheld:
            return None
        if not (self.sigma or self.lag):
            return estimate
        covariance, shift = estimate.covariance.copy(), estimate.velocity * self.lag
        free = np.diag(covariance.diagonal()[:3] > 0)
        covariance[:3, :3] += (self.sigma**2 + shift @ shift / 16) * free + np.outer(shift, shift)  # paths bend
        return estimate._replace(covariance=covariance)

    def join(self, other: "Doubt") -> "Doubt":
        """The worse of each."""
        return Doubt(max(self.sigma, other.sigma), max(self.lag, other.lag), self.withheld or other.withheld)


NO_DOUBT = Doubt()


class Hindsight:
    """The doubt on each span of time, as it was known once the span had been reviewed."""

    def __init__(self) -> None:
        self._ends_ns: list[int] = []
        self._doubts: list[Doubt] = []

    def close_span(self, end_ns: int, doubt: Doubt) -> None:
        """The time since the last span had that doubt."""
        if self._ends_ns and end_ns <= self._ends_ns[-1]:  # the clock has jumped back
            self.add(end_ns, doubt)
        elif self._doubts and (self._doubts[-1] == doubt or len(self._doubts) >= _MOST_SPANS):
            self._ends_ns[-1], self._doubts[-1] = end_ns, self._doubts[-1].join(doubt)
        else:
            self._ends_ns.append(end_ns)
            self._doubts.append(doubt)

    def add(self, since_ns: int, doubt: Doubt) -> None:
        """A fault has been found that was there since that time."""
        for row in range(bisect_left(self._ends_ns, since_ns), len(self._doubts)):
            self._doubts[row] = self._doubts[row].join(doubt)

    def find(self, stamp_ns: int, now: Doubt) -> Doubt:
        """The doubt at that time."""
        row = bisect_left(self._ends_ns, stamp_ns)
        return self._doubts[row] if row < len(self._doubts) else now
