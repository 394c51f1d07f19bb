"""What the intake makes of the inputs. All of it is screened, on one clock, and in base_link's axes."""

from typing import NamedTuple

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.inputs import PoseHint, SensorInput, Vector

ORIGIN: Vector = (0.0, 0.0, 0.0)


class Heard(NamedTuple):
    """The usable echoes of one ping, possibly none. It may be older than earlier ones, within the lag."""

    echoes: Echoes
    transducer: str = ""  # its frame; all frames that have no mount are ""
    arm: Vector = ORIGIN  # m, where the transducer sits in base_link
    repeated: bool = False  # some are a parked vehicle's honest repeats, which say nothing about the noise
    resolution: float = 0.0  # m, the steps that the ranges come in
    unlabelled: Echoes | None = None  # the echoes that name no beacon; only their delay and sigma mean anything

    @property
    def stamp_ns(self) -> int:
        return self.echoes.stamp_ns


class Reading(NamedTuple):
    """One reading of any other sensor. Wheel odometry is that of base_link itself."""

    stamp_ns: int
    value: SensorInput
    arm: Vector = ORIGIN  # m, where the sensor sits in base_link


class Restart(NamedTuple):
    """What follows does not continue what came before, as when the clock has jumped back."""


class Retraction(NamedTuple):
    """The newest ping had a wild stamp, and is taken back."""

    stamp_ns: int


Event = Heard | Reading | PoseHint | Restart | Retraction
