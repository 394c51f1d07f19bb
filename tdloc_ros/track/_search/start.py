"""Start tracks from a fix, with no other guess."""

import numpy as np

from tdloc_ros.model.arrays import Indices, Mask
from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._filter.gating import correct, correct_with
from tdloc_ros.track._search.hypotheses import Hypothesis
from tdloc_ros.track._search.integrity import Integrity
from tdloc_ros.track._search.mirror import image_label, mirror_among
from tdloc_ros.track._search.outcomes import judged
from tdloc_ros.track._search.seeds import Seed, loose_seed, obstructed_seed, offset_seed, plain_seed
from tdloc_ros.track._sensors.echoes import Heard
from tdloc_ros.track._sensors.motion import LEVELS, time_unit
from tdloc_ros.track._stepper import Stepper
from tdloc_ros.track._track import Track

_CLEAR_MAJORITY = 0.8  # of the echoes; fewer may agree by chance, where many come late


def checkable_echoes(settings: Settings) -> int:
    """The fewest of a window that start a track: for position, for velocity, and two to spare."""
    return 2 * settings.dimensions + 2


def start_tracks(stepper: Stepper, heard: Heard, fix: Fix, earlier: Track | None) -> list[Hypothesis]:
    """The ways to read the fix's echoes, weighted by their likelihood. Empty unless the best explains enough of them."""
    echoes, settings, heard = fix.echoes, stepper.settings, heard._replace(echoes=fix.echoes)
    dimensions, span, checkable = settings.dimensions, -float(echoes.offset.min()), checkable_echoes(settings)
    if fix.status is FixStatus.TOO_FEW_ECHOES or (echoes.size < checkable and 0 < span < time_unit(settings)):
        return []  # a window this short fits a wrong echo too, and more are on their way

    starts = _seeded(stepper, heard, fix, earlier)
    needed = max(min(echoes.size, checkable if span else dimensions + 1), echoes.size // 2 + 1)
    most = max((start[0].result.used_count for start in starts), default=0)
    if not span and most < _CLEAR_MAJORITY * echoes.size and (straight := obstructed_seed(echoes, settings)):
        starts, needed = [(_start(stepper, heard, straight, earlier, straight.trusted), straight, earlier)], 0
    elif most < needed:
        return []
    best, seed, teacher = max(starts, key=lambda start: (start[0].result.used_count, start[0].weight))
    ways = [best]
    if needed and (
        span or best.result.used_count < dimensions + 3
    ):  # motion and the unknown scale can make a wrong echo fit
        ways += [
            _start(stepper, heard, seed, teacher, used)
            for used in _other_choices(echoes.beacon, best.result.used, seed, dimensions)
        ]
        likeliest = max(ways, key=lambda way: way.weight)
        if not span and likeliest.result.used_count <= dimensions + 1 < echoes.size:
            return []  # there is no telling which echo is wrong

    mirror = mirror_among(echoes.anchor, seed.position, settings)
    if mirror is None or mirror.sided:
        return ways
    image = seed._replace(position=mirror.image(seed.position), velocity=mirror.turn(seed.velocity))
    label, used = image_label(echoes.stamp_ns), max(ways, key=lambda way: way.weight).result.used
    other_side = _start(stepper, heard, image, teacher, used)._replace(image=-label)
    return [*(way._replace(image=label) for way in ways), other_side]


def _seeded(
    stepper: Stepper, heard: Heard, fix: Fix, earlier: Track | None
) -> list[tuple[Hypothesis, Seed, Track | None]]:
    """Tracks, each with its seed and teacher. If the plain fix cannot explain all the echoes, the settings may be wrong."""
    settings, starts = stepper.settings, []
    if seed := plain_seed(fix, settings):
        starts.append((_start(stepper, heard, seed, earlier), seed, earlier))
    unexplained = not starts[0][0].result.used.all() if starts else fix.status is FixStatus.INCONSISTENT
    if unexplained and (seed := loose_seed(fix.echoes, settings)):
        starts += [(_start(stepper, heard, seed, each), seed, each) for each in [earlier, None][not earlier :]]
    if unexplained and (seed := offset_seed(fix.echoes, settings)):
        starts.append((_start(stepper, heard, seed, earlier), seed, earlier))
    return starts


def _start(stepper: Stepper, heard: Heard, seed: Seed, earlier: Track | None, used: Mask | None = None) -> Hypothesis:
    """A track from the echoes that agree, or from those that are `used`."""
    track, settings = stepper.blank(heard, seed.position, earlier), stepper.settings
    if seed.offset:
        belief, errors = stepper.error_model.allowing_offset(track.belief, track.errors, seed.offset)
        track = track._replace(belief=belief, errors=errors)

    # A window's older echoes were made under an acceleration that may have changed since.
    ranging, guess = stepper.ranging(track, heard), seed.guess(track.belief)
    ranging.variances += (settings.max_acceleration / time_unit(settings) * np.abs(heard.echoes.offset) ** 3 / 12) ** 2
    result = (
        correct(track.belief, ranging, None, guess)
        if used is None
        else correct_with(track.belief, ranging, used, guess)
    )
    result = result._replace(
        belief=result.belief.spread_over(LEVELS), innovations=result.residuals, misfit=0.0, freedom=0.0
    )
    return judged(stepper, track, Integrity(), heard, result)


def _other_choices(beacon: Indices, used: Mask, seed: Seed, dimensions: int) -> list[Mask]:
    """Sets of echoes to use, without each beacon in turn, that leave enough beacons."""
    choices = [base & (beacon != row) for base in (used, np.ones_like(used)) for row in np.unique(beacon)]
    enough = (
        each
        for each in (*choices, seed.trusted)
        if len(set(beacon[each].tolist())) > dimensions and (each != used).any()
    )
    return list({each.tobytes(): each for each in enough}.values())
