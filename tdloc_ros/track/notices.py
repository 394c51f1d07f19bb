"""What the tracker has to say about a ping, besides the estimate."""

import math
from collections.abc import Sequence

from tdloc_ros.intake.events import Heard
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.update import EchoOutcome
from tdloc_ros.sensors.range_errors import error_rows
from tdloc_ros.sensors.source import Source
from tdloc_ros.track.search.hypotheses import is_ambiguous
from tdloc_ros.track.search.search import Answer

_RESTART = Problem("restart", "fixes kept disagreeing with the track, so it was restarted from them")
_HINT = Problem("hint", "ignored an initial pose: the echoes put the vehicle somewhere else")
_MIRROR = Problem("mirror", "the beacons heard share a line or plane, and the mirror image in it fits as well")
_TWO_SOLUTIONS = Problem("mirror", "the time differences fit two positions as well as each other")
_SYMMETRY = Problem("symmetry", "the echoes have no ids, and fit several positions alike, as in a symmetric layout")
_STOPPED_NS = NANOSECONDS  # the shortest silence of a sensor that is worth a warning


def list_problems(answer: Answer, heard: Heard, sources: Sequence[Source], is_symmetric: bool) -> list[Problem]:
    """What is amiss with the track and its sensors after a ping."""
    problems = []
    if answer.restarted:
        problems.append(_RESTART)
    if answer.hint_refused:
        problems.append(_HINT)
    leader = answer.tracks.leader
    if leader is None:
        return problems
    if not answer.estimate and is_ambiguous(answer.tracks.hypotheses):
        if not heard.unlabelled:
            problems.append(_MIRROR if heard.echoes.clock is None else _TWO_SOLUTIONS)
        elif is_symmetric:
            problems.append(_SYMMETRY)
    for source in sources:
        health = leader.track.health.get(source.name)
        if source.is_steady and max(_STOPPED_NS, source.log.hold_ns) < source.log.age_ns(heard.stamp_ns) < math.inf:
            problems.append(Problem(source.name, f"{source.title} has stopped"))
        elif health and health.faulty:
            problems.append(Problem(source.name, source.complain()))
    return problems


def list_outcomes(answer: Answer, beacons: Beacons) -> list[EchoOutcome]:
    """What became of the echoes of a step. Each residual has its beacon's own errors left in it."""
    leader = answer.tracks.leader
    if not (answer.corrected and leader):
        return [outcome for ping in answer.pings for outcome in name_outcomes(ping.echoes.beacon, None, beacons)]
    batch, belief = leader.batch, leader.track.belief
    rows = error_rows(belief.layout)
    residuals, used = batch.to_echoes(leader.result.residuals, leader.result.used)
    residuals = residuals + rows.select(batch.links)[0][:, rows.own].dot(belief.mean[rows.own])
    count = batch.echoes.size if answer.pings[-1].unlabelled else sum(ping.echoes.size for ping in answer.pings)
    return name_outcomes(batch.echoes.beacon[-count:], (residuals, used), beacons)


def name_outcomes(rows: Indices, verdict: tuple[Floats, Mask] | None, beacons: Beacons) -> list[EchoOutcome]:
    """`verdict` has the residuals and which echoes were used; it ends with those of these beacons."""
    names = [beacons.ids[row] for row in rows.tolist()]
    if verdict is None:
        return [EchoOutcome(name, math.nan, False) for name in names]
    residuals, used = (column.tolist()[-len(names) :] for column in verdict)
    return list(map(EchoOutcome._make, zip(names, residuals, used, strict=True)))
