"""Replay a recording, and keep what happened as arrays."""

import itertools
import math
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose import Finding, ProblemCounts
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input, Mount, Ping, Vector
from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.report.clock import time_axis
from tdloc_ros.report.states import ROW_WIDTH, States, by_time, from_rows, values
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay


class EchoLog(NamedTuple):
    """Every echo that passed screening, in order of time."""

    time: Floats  # s, its ping's
    beacon: Indices
    transducer: Indices  # rows of `Run.arms`
    delay: Floats  # s
    speed: Floats  # m/s, as configured or sent; not as estimated
    residual: Floats  # m, the localizer's own; NaN where it had no position
    rejected: Mask


class Run(NamedTuple):
    """One recording, and what the localizer made of it."""

    beacons: Beacons
    settings: Settings
    starts_ns: list[int]  # the stamp of time zero; a further one for each time that the clock jumped back
    pings: Floats  # s
    strays: int  # pings that are left out for their stamps
    arms: Floats  # (T, 3) m, where each transducer sits in base_link
    echoes: EchoLog
    replayed: States
    learnt: LearntErrors | None  # at the end, with the latest constant of every beacon
    findings: tuple[Finding, ...]
    problems: ProblemCounts


def replay_run(beacons: Beacons, inputs: Iterable[Input], settings: Settings) -> Run:
    """Feed the inputs to a new localizer."""
    localizer, problems = Localizer(beacons, settings), ProblemCounts()
    mounts: dict[str, Vector] = {}
    arms: dict[Vector | None, int] = {}  # None for a transducer that has no mount
    constants: dict[str, float] = {}
    stamps_ns: list[int] = []
    echo_rows, state_rows, learnt = array("d"), array("d"), None  # each row begins with its ping's number
    fed, kept = itertools.tee(inputs)
    for number, (ping, update) in enumerate(zip(_pings(kept, mounts), replay(localizer, fed), strict=True)):
        stamps_ns.append(update.stamp_ns)
        problems.add(update)
        echoes, arm = screen(ping, beacons, settings)[0], arms.setdefault(mounts.get(ping.transducer), len(arms))
        outcomes = {beacons.index[outcome.beacon]: outcome for outcome in update.echoes}
        for row, delay in zip(echoes.beacon.tolist(), echoes.delay.tolist(), strict=True):
            if outcome := outcomes.get(row):
                rejected = not outcome.accepted and math.isfinite(outcome.residual)
                echo_rows.extend((number, row, arm, delay, echoes.speed, outcome.residual, rejected))
        if update.estimate:
            state_rows.extend((number, *values(update.estimate)))
        if update.errors:
            learnt = update.errors
            constants.update(learnt.constants)
    if not stamps_ns:
        raise InputError("there are no pings to report on")

    starts_ns, times = time_axis(stamps_ns)
    when, beacon, place, delays, speeds, residuals, left_out = by_time(echo_rows, len(EchoLog._fields), times).T
    offset, strays = (settings.offset_x, settings.offset_y, settings.offset_z), np.isnan(times)
    return Run(
        beacons,
        settings,
        starts_ns,
        np.unique(times[~strays]),
        int(strays.sum()),
        np.array([offset if arm is None or (any(offset) and len(arms) == 1) else arm for arm in arms]),
        EchoLog(when, beacon.astype(np.intp), place.astype(np.intp), delays, speeds, residuals, left_out > 0),
        from_rows(by_time(state_rows, ROW_WIDTH, times)),
        learnt._replace(constants=constants) if learnt else None,
        localizer.conclude(),
        problems,
    )


def _pings(inputs: Iterable[Input], mounts: dict[str, Vector]) -> Iterator[Ping]:
    """The pings, noting the mounts on the way."""
    for item in inputs:
        if isinstance(item, Ping):
            yield item
        elif isinstance(item, Mount) and np.isfinite(item.position).all():
            mounts[item.frame] = item.position
