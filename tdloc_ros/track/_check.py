"""Hold APF-SDP's fixes against the leading track, and start a fresh track where they disagree."""

from collections.abc import Sequence

import numpy as np

from tdloc_ros.model.fix import Fix
from tdloc_ros.model.fix_settings import SIDES
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.track._belief import POSITION, RANGE_OFFSET, SLOWNESS
from tdloc_ros.track._filter import Filter
from tdloc_ros.track._hypotheses import Hypothesis, are_apart, ranked
from tdloc_ros.track._start import checkable_echoes, start_tracks
from tdloc_ros.track._trust import ASTRAY

_OFTEN = 3  # pings; with a fresh track's trial of three, that restarts a wrong track within five
_SELDOM, _RARELY = 10, 30
_UNEASY = ASTRAY + 4.0  # doubt, as after one ping that is wrong as a whole
_DECISIVE = 30.0  # a lead that ends the other tracks
_LEAST_ODDS = -12.0  # of a fresh track, whose vague start must not cost it its trial
_CREDIT = 3.0  # the most that a fix's own echoes add to the log odds of a fresh track; they may all be wrong together


def pings_between_checks(hypotheses: Sequence[Hypothesis], settings: Settings) -> int:
    """Where plenty of echoes bear the track out, a fix can seldom say more, and it costs more than the rest."""
    leader = hypotheses[0]
    if leader.track.trust.doubt > _UNEASY or (settings.side != "none" and any(each.trial for each in hypotheses)):
        return 1
    result = leader.result
    if result.used_count < len(result.used) or settings.side != "none":
        return _OFTEN
    return _RARELY if result.used_count >= settings.dimensions + 3 else _SELDOM


def challenged(hypotheses: list[Hypothesis], fix: Fix, steps: Filter, settings: Settings) -> list[Hypothesis]:
    """The ranked hypotheses, with what this fix has to say."""
    leader = hypotheses[0]
    astray = leader.track.trust.doubt > 0  # more likely than not
    if not (astray or _contradicts(fix, leader)):
        return hypotheses
    if fix.estimate:
        hypotheses = [_favoured(each, leader, settings.side) for each in hypotheses]

    fresh = _fresh(fix, leader, steps, settings)
    if not astray:  # there is no call for a second track where one is already
        fresh = [each for each in fresh if all(_is_elsewhere(each, other) for other in hypotheses)]
    elif newest := _of_newest(fix, settings):
        fresh += _fresh(newest, leader, steps, settings)
    return ranked([*hypotheses, *fresh])


def _fresh(fix: Fix, leader: Hypothesis, steps: Filter, settings: Settings) -> list[Hypothesis]:
    """The best tracks that start from the fix, weighed against how the leader did on the same echoes."""
    trust = leader.track.trust
    started = start_tracks(steps, fix, leader.track if trust.doubt > _UNEASY else None, settings)
    if not started:
        return []
    pings, most = len(set(fix.echoes.offset.tolist())), max(trust.doubt, ASTRAY) + _CREDIT
    fresh = []
    for each in ranked(started)[:2]:
        odds = ASTRAY + each.track.trust.record[-1] - sum(trust.record[-pings:])
        fresh.append(each._replace(weight=leader.weight + min(max(odds, _LEAST_ODDS), most), trial=pings))
    return fresh


def _of_newest(fix: Fix, settings: Settings) -> Fix | None:
    """A window's older echoes may be from before the vehicle was carried."""
    echoes, count = fix.echoes, checkable_echoes(settings)
    if echoes.size <= count or not echoes.offset.any():
        return None
    return solve_fix(echoes.take(np.arange(echoes.size - count, echoes.size)), settings)


def _is_elsewhere(each: Hypothesis, other: Hypothesis) -> bool:
    return are_apart(each.mean[POSITION], each.covariance[POSITION, POSITION], other)


def _contradicts(fix: Fix, leader: Hypothesis) -> bool:
    """Whether a ping's plain fix, or the lack of one, gives cause to look for the vehicle elsewhere."""
    uneasy = leader.track.trust.doubt > _UNEASY or leader.result.is_strained
    if fix.estimate is None:
        return uneasy
    spread, echoes = fix.estimate.covariance[POSITION, POSITION], fix.echoes
    if not uneasy:  # the plain fix lacks what the track has learnt about the signal, and may be off by that
        shift = (leader.mean[SLOWNESS] - 1) * echoes.delay[-1] + leader.mean[RANGE_OFFSET] * 2 / echoes.speed
        spread = spread * (max(leader.track.noise.level, 1.0) + 4 * (shift / echoes.sigma[-1]) ** 2)
    return are_apart(fix.estimate.position, spread, leader)


def _favoured(each: Hypothesis, leader: Hypothesis, side: str) -> Hypothesis:
    """Mirror images fit the echoes alike, so a fresh track that fits, further to the given side, goes ahead."""
    on_side = (each.mean[POSITION] - leader.mean[POSITION]).dot(SIDES[side]) > 0
    if each.trial and on_side and each.result.used.all() and each.track.trust.doubt < _UNEASY:
        return each._replace(weight=max(each.weight, leader.weight + _DECISIVE))
    return each
