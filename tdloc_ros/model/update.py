"""What the localizer says after each ping."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import Fix, LazyFix
from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.model.screening import Problem


class TrackState(Enum):
    """How much the localizer knows."""

    ACQUIRING = "acquiring"  # no position yet
    TRACKING = "tracking"  # echoes confirm the position
    COASTING = "coasting"  # no usable echo lately; predicting, with growing covariance
    LOST = "lost"  # coasted too long; no estimates until echoes give a position again


class EchoOutcome(NamedTuple):
    """What became of one echo that passed screening."""

    beacon: str
    residual: float  # m of range, positive where it reads long; NaN with no position to compare against
    accepted: bool


class Update(NamedTuple):
    """The answer to one ping."""

    stamp_ns: int  # the ping's
    state: TrackState
    estimate: Estimate | None  # the best one at that stamp; None rather than a doubtful one
    lazy_fix: LazyFix | None
    echoes: Sequence[EchoOutcome]
    problems: Sequence[Problem]
    propagation_speed: float  # m/s, as configured, sent or estimated
    errors: LearntErrors | None = None  # None until there is a track

    @property
    def fix(self) -> Fix | None:
        """APF-SDP alone, solved now unless the tracker needed it already. None for a repeated ping."""
        return self.lazy_fix() if self.lazy_fix else None
