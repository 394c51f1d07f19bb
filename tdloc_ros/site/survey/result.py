"""What a survey found."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings

Cause = Literal["seldom heard", "mirror image", "weak", "inconsistent", "separate", "out of reach"]
Source = Literal["known beacons", "heights", "side", "wheels", "IMU", "speed of light", "propagation speed", "open"]


class Unplaced(NamedTuple):
    """Beacons that the survey leaves out, for one cause."""

    ids: Sequence[str]
    cause: Cause
    advice: str  # a sentence that names them, and says where to drive
    guesses: Floats  # (N, 3) m, where one might be: both images, for a mirror image


class Frame(NamedTuple):
    """What settled each part of the map frame."""

    known: Sequence[str]  # the beacons whose given positions were used
    origin: str  # the beacon at x = y = 0, if none was
    toward: str  # the beacon that lies along +x from the origin or from the one known beacon, if fewer than two were
    mirror: Source
    vertical: Source  # in 3-D
    scale: Source = "open"


class Survey(NamedTuple):
    """The M beacons that were placed or given. Each `_sigma` is one standard deviation, and zero for what was given.

    Where the known beacons leave a shift or turn open, uncertainties are those that remain after the best such move.
    They take the source of the scale as exact.
    """

    beacons: Beacons
    settings: Settings  # as given, with the measured noise and propagation speed
    position_covariance: Floats  # (M, 3, 3) m²
    latency_sigma: Floats  # (M,) s
    echoes: Indices  # (M,) how many of each beacon's were used
    track: Floats  # (P, 3) m, the transducer at each ping; NaN where it was not located
    frame: Frame
    speed_factor: float  # the true propagation speed over that given
    residual: float  # m, the robust spread of the ranges about the fit
    unplaced: Sequence[Unplaced]
    warnings: Sequence[str]
    share_used: float  # of the pings; a long drive's others show nothing new

    @property
    def complete(self) -> bool:
        """Whether every beacon that was heard more than a few times is placed."""
        return all(group.cause == "seldom heard" for group in self.unplaced)
