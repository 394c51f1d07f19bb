"""What a localizer was given and what it made of that, as arrays on one time axis."""

from typing import NamedTuple

from tdloc_ros.diagnose import Finding
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.model.settings import Settings
from tdloc_ros.report.states import States

Span = tuple[float, float]  # s, from and until


class EchoLog(NamedTuple):
    """Every echo that names its beacon and passed the intake, in order of time."""

    sent: Floats  # s
    heard: Floats  # s; for a one-way signal, the same
    beacon: Indices
    transducer: Indices  # rows of `Run.arms`
    range: Floats  # m, at the speed that was configured or sent; not as estimated
    clock: Indices  # time differences with one label share an unknown error; -1 for a plain range


class Outcomes(NamedTuple):
    """Every echo that the localizer held against a position, in order of time."""

    time: Floats  # s
    beacon: Indices
    residual: Floats  # m, positive where it reads long
    rejected: Mask


class Heights(NamedTuple):
    """The z of base_link according to one height sensor alone, taking the vehicle for level."""

    name: str
    time: Floats  # s
    z: Floats  # m
    has_zero: bool  # else only its changes mean anything


class Verdict(NamedTuple):
    """One of the diagnosis's findings, and when it held."""

    finding: Finding
    spans: list[Span]


class Trouble(NamedTuple):
    """One cause for which input was dropped, and that no finding explains."""

    cause: str
    times: int
    first: str
    spans: list[Span]


class Run(NamedTuple):
    """One vehicle's recording, or the latest part of a live one."""

    beacons: Beacons
    settings: Settings
    zeros_ns: list[int]  # the stamp of time zero; a further one for each time that the clock restarted
    pings: Floats  # s
    heard: Floats  # s, those with any echo
    arms: Floats  # (T, 3) m, where each transducer sits in base_link
    echoes: EchoLog
    outcomes: Outcomes
    heights: list[Heights]
    track: States
    learnt: LearntErrors | None  # at the end, with the latest constant of every beacon
    verdicts: list[Verdict]
    troubles: list[Trouble]
