"""What the localizer has to say about a ping, besides the estimate."""

import math

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.update import EchoOutcome
from tdloc_ros.track.order.history import History
from tdloc_ros.track.search.hypotheses import Hypothesis
from tdloc_ros.track.search.mirror import is_ambiguous
from tdloc_ros.track.search.tracker import Answer
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.sensors.range_errors import error_rows

_RESTART = Problem("restart", "fixes kept disagreeing with the track, so it was restarted from them")
_MIRROR = Problem("mirror", "the beacons heard share a line or plane, and the mirror image in it fits as well")
_HINT = Problem("hint", "ignored an initial pose: the echoes put the vehicle somewhere else")
_WHEELS = Problem("wheels", "the wheel odometry keeps contradicting the echoes; it is not used")
_IMU = Problem("imu", "the IMU contradicts the echoes, as when its axes are swapped or reversed; it is not used")
_IMU_STOPPED = Problem("imu", "the IMU has stopped")


def problems_of(answer: Answer, stamp_ns: int, history: History) -> list[Problem]:
    """What is amiss with the track and its sensors after a ping."""
    tracks, leader = answer.tracks, answer.tracks.leader
    problems = [_RESTART] * answer.restarted + [_HINT] * answer.hint_refused
    if leader and not answer.estimate and is_ambiguous(tracks.hypotheses):
        problems.append(_MIRROR)
    if leader and leader.track.slip.barred_until_ns > stamp_ns:
        problems.append(_WHEELS)
    if history.imu.log.stamps and stamp_ns - history.imu.newest_ns > NANOSECONDS:
        problems.append(_IMU_STOPPED)
    elif tracks.aided.is_faulty and history.imu.log.covers(stamp_ns):
        problems.append(_IMU)
    return problems


def verdict_of(leader: Hypothesis, heard: Heard, beacons: Beacons) -> tuple[Floats, Mask]:
    """The residuals of a ping's echoes, with their beacons' own errors left in them, and which were used."""
    rows, count = error_rows(leader.track.belief.layout, beacons), heard.echoes.size
    own = rows.own.dot(leader.mean).take([rows.links.get(link, -1) for link in heard.links])
    return leader.result.residuals[-count:] + own, leader.result.used[-count:]


def outcomes_of(echoes: Echoes, verdict: tuple[Floats, Mask] | None, beacons: Beacons) -> list[EchoOutcome]:
    """`verdict` has the residuals and which echoes were used; it ends with this ping's."""
    names = [beacons.ids[row] for row in echoes.beacon.tolist()]
    if verdict is None:
        return [EchoOutcome(name, math.nan, False) for name in names]
    return list(map(EchoOutcome, names, *(column.tolist()[-len(names) :] for column in verdict)))
