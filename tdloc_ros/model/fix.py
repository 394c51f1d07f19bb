"""The result of solving one set of echoes."""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate


class FixStatus(Enum):
    """Whether the echoes gave a position, and if not, why."""

    OK = "ok"
    TOO_FEW_ECHOES = "too few echoes"
    DEGENERATE = "degenerate geometry"  # the beacons heard leave a direction undetermined
    AMBIGUOUS = "mirror ambiguity"  # a second position fits as well
    INCONSISTENT = "inconsistent ping"  # no position explains enough of the echoes
    SOLVER_FAILED = "solver failed"


class Evidence(NamedTuple):
    """How the solver came to its answer."""

    eta: float  # the penalty weight of the accepted SDP
    rank_ratio: float  # its solution's second eigenvalue over the first
    certified: bool  # a rank-one point was proved to be that SDP's optimum
    steps: int  # values of η tried
    cost: float  # squared residuals over their variances, plus priors
    threshold: float  # ε, the highest cost accepted
    residuals: Floats  # (M,) m of range, per echo; positive where it reads long
    rejected: Mask  # (M,) echoes left out as wrong


class Fix(NamedTuple):
    """A status, with an estimate if and only if that is `OK`."""

    status: FixStatus
    echoes: Echoes  # what was solved; the arrays of `evidence` line up with these
    estimate: Estimate | None = None
    evidence: Evidence | None = None  # None where no SDP was solved
    reason: str = ""  # for people, where the status is not OK


class LazyFix:
    """A fix that is solved when it is first asked for, so that one which nobody reads costs nothing."""

    def __init__(self, solve: Callable[[], Fix]) -> None:
        self._solve = solve
        self.solved: Fix | None = None

    def __call__(self) -> Fix:
        if self.solved is None:
            self.solved = self._solve()
        return self.solved
