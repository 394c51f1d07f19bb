"""Hold APF-SDP's fixes against the leading track, and start a tentative track where they disagree."""

import numpy as np

from tdloc_ros.intake.events import Heard
from tdloc_ros.model import tuning
from tdloc_ros.model.fix import Fix
from tdloc_ros.model.settings import Settings
from tdloc_ros.sensors.motion import POSITION
from tdloc_ros.sensors.range_errors import OFFSET_KIND
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.track.search.hypotheses import Hypothesis, rank
from tdloc_ros.track.search.outcomes import FEW, is_envelope
from tdloc_ros.track.search.start import checkable_echoes, start_tracks
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Track


def pings_between_checks(leader: Hypothesis, settings: Settings) -> int:
    """Where plenty of echoes bear the track out, a fix can seldom say more, and it costs more than the rest."""
    often, seldom, rarely = tuning.CHECK_PERIODS
    if leader.integrity.divergence > tuning.SUSPECT:
        return 1
    if leader.result.used_count <= tuning.SOUND_USE * len(leader.result.used):
        return often
    return rarely if leader.result.used_count >= settings.dimensions + 3 else seldom


def check_leader(stepper: Stepper, hypotheses: list[Hypothesis], heard: Heard, fix: Fix) -> list[Hypothesis]:
    """The ranked hypotheses, with what this fix has to say."""
    leader, settings = hypotheses[0], stepper.setup.settings
    diverged = leader.integrity.divergence > 0  # more likely than not
    if not diverged and (_is_blocked(leader, settings.dimensions) or not _contradicts(fix, heard, leader)):
        return hypotheses
    fresh = _start_tentative(stepper, leader, heard, fix)
    if not diverged:  # there is no call for a second track where one is already
        fresh = [each for each in fresh if all(each.sigmas_to(other) > tuning.APART for other in hypotheses)]
    elif newest := _fix_of_newest(fix, settings):
        fresh += _start_tentative(stepper, leader, heard, newest)
    return rank([*hypotheses, *fresh])


def _is_blocked(leader: Hypothesis, dimensions: int) -> bool:
    """Whether some beacons read long, while the others pin the position with two to spare. A fix cannot know that."""
    barred = [chance >= tuning.BARRED for chance in leader.integrity.faulty.values()]
    if any(barred) and leader.batch.size <= FEW and (leader.result.fits | (leader.result.residuals > 0)).all():
        return barred.count(False) >= dimensions + 2
    return not leader.result.fits.all() and is_envelope(leader.result, dimensions)


def _start_tentative(stepper: Stepper, leader: Hypothesis, heard: Heard, fix: Fix) -> list[Hypothesis]:
    """The best tracks that start from the fix, weighed against how the leader did on the same echoes."""
    integrity = leader.integrity
    # What a young leader has learnt of the ranges may be the very fault, so a fresh track does not take that over.
    is_suspect = integrity.divergence > tuning.SUSPECT
    echoes, is_checked = leader.track.errors.echoes, stepper.count_spare(leader.track, leader.batch) > 1
    proven = echoes > tuning.PROVEN_ECHOES or (is_suspect and (is_checked or echoes > tuning.YOUNG_ECHOES))
    started = start_tracks(stepper, heard, fix, leader.track if proven else None)
    started = [each for each in started if proven or is_suspect or not _is_merely_noisier(each.track, leader.track)]
    if not started:
        return []
    least, credit = tuning.TENTATIVE_ODDS
    pings, most = len(set(fix.echoes.offset.tolist())), max(integrity.divergence, tuning.PRIOR_DIVERGENCE) + credit
    steps = max(round(fix.echoes.size / leader.batch.echoes.size), 1)
    best, *others = rank(started)
    fresh = []
    for each in (best, *others[:1], *(other for other in others[1:] if other.is_twin_of(best))):
        odds = tuning.PRIOR_DIVERGENCE + each.integrity.record[-1] - sum(integrity.record[-min(pings, steps) :])
        weight = leader.weight + min(max(odds, least), most)
        seen = min(pings, steps) if fix.echoes.clock is None else 1  # a window of differences spans no time to speak of
        fresh.append(each._replace(track=each.track.succeed(leader.track), weight=weight, tentative=seen))
    return fresh


def _is_merely_noisier(fresh: Track, leader: Track) -> bool:
    """With three times the noise and no other error, it would fit anything that the leader finds hard."""
    common = slice(OFFSET_KIND + 1)
    return fresh.errors.noise.level > 1 and bool((fresh.errors.variances <= leader.errors.variances)[common].all())


def _fix_of_newest(fix: Fix, settings: Settings) -> Fix | None:
    """A window's older echoes may be from before the vehicle was carried."""
    echoes, count = fix.echoes, checkable_echoes(settings)
    if echoes.size <= count or not echoes.offset.any() or echoes.clock is not None:
        return None
    return solve_fix(echoes.take(np.arange(echoes.size - count, echoes.size)), settings)


def _contradicts(fix: Fix, heard: Heard, leader: Hypothesis) -> bool:
    """Whether a ping's plain fix, or the lack of one, gives cause to look for the vehicle elsewhere."""
    result, track = leader.result, leader.track
    suspect = leader.integrity.divergence > tuning.SUSPECT or 3 * result.used_count < 2 * len(result.used)
    if fix.estimate is None:
        return suspect
    spread, echoes = fix.estimate.covariance[POSITION, POSITION], fix.echoes
    if not suspect:  # the plain fix lacks what the track has learnt about the ranges, and may be off by that
        learnt = (track.scale * echoes.ranges[-1]) ** 2 + track.errors.variances[OFFSET_KIND:].sum()
        spread = spread * (max(track.errors.noise.level, 1.0) + 4 * learnt / echoes.range_sigma[-1] ** 2)
    lever = np.subtract(heard.arm, track.body.origin)
    return leader.sigmas_from(fix.estimate.position, spread + lever.dot(lever) / 9) > tuning.APART
