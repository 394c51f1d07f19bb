"""Hold APF-SDP's fixes against the leading track, and start a tentative track where they disagree."""

import numpy as np

from tdloc_ros.model.fix import Fix
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.track.search.hypotheses import Hypothesis, are_apart, ranked
from tdloc_ros.track.search.integrity import PRIOR_DIVERGENCE, SUSPECT
from tdloc_ros.track.search.outcomes import is_envelope
from tdloc_ros.track.search.start import checkable_echoes, start_tracks
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.sensors.motion import POSITION
from tdloc_ros.track.sensors.range_errors import OFFSET_KIND
from tdloc_ros.track.stepper import Stepper

_OFTEN = 3  # pings; with the three that confirm a track, that restarts a wrong one within five
_SELDOM, _RARELY = 10, 30
_PROVEN = 1000  # echoes, after which what a track has learnt about the ranges is not in question
_LEAST_ODDS = -12.0  # of a tentative track, whose vague start must not cost it its chance
_CREDIT = 3.0  # the most that a fix's own echoes add to its log odds; they may all be wrong together


def pings_between_checks(leader: Hypothesis, settings: Settings) -> int:
    """Where plenty of echoes bear the track out, a fix can seldom say more, and it costs more than the rest."""
    result = leader.result
    if leader.integrity.divergence > SUSPECT:
        return 1
    if result.used_count < len(result.used):
        return _OFTEN
    return _RARELY if result.used_count >= settings.dimensions + 3 else _SELDOM


def checked(stepper: Stepper, hypotheses: list[Hypothesis], heard: Heard, fix: Fix) -> list[Hypothesis]:
    """The ranked hypotheses, with what this fix has to say."""
    leader = hypotheses[0]
    diverged = leader.integrity.divergence > 0  # more likely than not
    obstructed = not leader.result.fits.all() and is_envelope(leader.result, stepper.settings.dimensions)
    if not diverged and (obstructed or not _contradicts(fix, heard, leader)):
        return hypotheses
    fresh = _tentative(stepper, leader, heard, fix)
    if not diverged:  # there is no call for a second track where one is already
        fresh = [each for each in fresh if all(are_apart(each.mean, each.covariance, other) for other in hypotheses)]
    elif newest := _of_newest(fix, stepper.settings):
        fresh += _tentative(stepper, leader, heard, newest)
    return ranked([*hypotheses, *fresh])


def _tentative(stepper: Stepper, leader: Hypothesis, heard: Heard, fix: Fix) -> list[Hypothesis]:
    """The best tracks that start from the fix, weighed against how the leader did on the same echoes."""
    integrity = leader.integrity
    proven = integrity.divergence > SUSPECT or leader.track.errors.echoes > _PROVEN  # else its scale may be the fault
    started = start_tracks(stepper, heard, fix, leader.track if proven else None)
    if not started:
        return []
    pings, most = len(set(fix.echoes.offset.tolist())), max(integrity.divergence, PRIOR_DIVERGENCE) + _CREDIT
    best, *others = ranked(started)
    fresh = []
    for each in (best, *others[:1], *(other for other in others[1:] if other.mirrors(best))):
        odds = PRIOR_DIVERGENCE + each.integrity.record[-1] - sum(integrity.record[-pings:])
        track = each.track.succeeding(leader.track.trail and leader.track.trail.before)
        fresh.append(
            each._replace(track=track, weight=leader.weight + min(max(odds, _LEAST_ODDS), most), tentative=pings)
        )
    return fresh


def _of_newest(fix: Fix, settings: Settings) -> Fix | None:
    """A window's older echoes may be from before the vehicle was carried."""
    echoes, count = fix.echoes, checkable_echoes(settings)
    if echoes.size <= count or not echoes.offset.any():
        return None
    return solve_fix(echoes.take(np.arange(echoes.size - count, echoes.size)), settings)


def _contradicts(fix: Fix, heard: Heard, leader: Hypothesis) -> bool:
    """Whether a ping's plain fix, or the lack of one, gives cause to look for the vehicle elsewhere."""
    result, track = leader.result, leader.track
    suspect = leader.integrity.divergence > SUSPECT or 3 * result.used_count < 2 * len(result.used)
    if fix.estimate is None:
        return suspect
    spread, echoes = fix.estimate.covariance[POSITION, POSITION], fix.echoes
    if not suspect:  # the plain fix lacks what the track has learnt about the ranges, and may be off by that
        learnt = (track.scale * echoes.ranges[-1]) ** 2 + track.errors.variances[OFFSET_KIND:].sum()
        spread = spread * (max(track.errors.noise.level, 1.0) + 4 * learnt / (echoes.sigma[-1] * echoes.speed / 2) ** 2)
    if heard.transducer.lever is not None:
        spread = spread + heard.transducer.lever.dot(heard.transducer.lever) / 9
    return are_apart(fix.estimate.position, spread, leader)
