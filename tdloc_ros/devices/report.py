"""What one message or line of a device says."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from tdloc_ros.model.inputs import Vector


class Reading(NamedTuple):
    """One range, as the device gave it. With a `reference`, it is that of the beacon less that of the reference."""

    stamp_ns: int
    beacon: str
    value: float  # in `range_unit`
    tag: str = ""
    reference: str = ""
    frame: str = ""  # as the driver's header has it
    variance: float = 0.0  # in `range_unit` squared; 0 = unknown


class Report(NamedTuple):
    """Any of these may be empty."""

    readings: Sequence[Reading] = ()
    complete: bool = True  # no more ranges of the same ping will follow
    beacons: Mapping[str, Vector] = MappingProxyType({})  # m, where the device believes them to be
    position: Vector | None = None  # m, where it believes itself to be
