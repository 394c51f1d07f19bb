"""Hold APF-SDP's fixes against the leading track, and start a fresh track where they disagree."""

from collections.abc import Sequence

from tdloc_ros.model.fix import Fix
from tdloc_ros.model.fix_settings import SIDES
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._belief import POSITION, RANGE_OFFSET, SLOWNESS
from tdloc_ros.track._filter import Filter
from tdloc_ros.track._hypotheses import Hypothesis, are_apart, ranked
from tdloc_ros.track._start import start_tracks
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
    if not _contradicts(fix, leader):
        return hypotheses
    if fix.estimate:
        hypotheses = [_favoured(each, leader, settings.side) for each in hypotheses]

    trust, pings = leader.track.trust, len(set(fix.echoes.offset.tolist()))
    started = start_tracks(steps, fix, leader.track if trust.doubt > _UNEASY else None, settings)
    for each in ranked(started)[:2] if started else ():
        if all(are_apart(each.mean[POSITION], each.covariance[POSITION, POSITION], other) for other in hypotheses):
            odds = ASTRAY + each.track.trust.record[-1] - sum(trust.record[-pings:])  # on the same echoes
            odds = min(max(odds, _LEAST_ODDS), max(trust.doubt, ASTRAY) + _CREDIT)
            hypotheses = [*hypotheses, each._replace(weight=leader.weight + odds, trial=pings)]
    return ranked(hypotheses)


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
