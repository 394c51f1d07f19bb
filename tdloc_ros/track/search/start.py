"""Start tracks from a fix, with no other guess."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Indices, Mask
from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.filter.gating import correct, correct_with
from tdloc_ros.track.search import seeds
from tdloc_ros.track.search.hypotheses import Hypothesis
from tdloc_ros.track.search.integrity import Integrity
from tdloc_ros.track.search.mirror import image_label, mirror_among
from tdloc_ros.track.search.outcomes import judged
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.sensors.motion import LEVELS, time_unit
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Track

_CLEAR_MAJORITY = 0.8  # of the echoes; fewer may agree by chance, where many come late


class _Start(NamedTuple):
    """A track, and what it was started from."""

    hypothesis: Hypothesis
    seed: seeds.Seed
    earlier: Track | None  # which lent what it knew of the ranges

    @property
    def merit(self) -> tuple[int, float]:
        return self.hypothesis.result.used_count, self.hypothesis.weight


def checkable_echoes(settings: Settings) -> int:
    """The fewest of a window that start a track: for position, for velocity, and two to spare."""
    return 2 * settings.dimensions + 2


def start_tracks(stepper: Stepper, heard: Heard, fix: Fix, earlier: Track | None) -> list[Hypothesis]:
    """The ways to read the fix's echoes, weighted by their likelihood. Empty unless one explains enough of them."""
    echoes, settings, heard = fix.echoes, stepper.settings, heard._replace(echoes=fix.echoes)
    dimensions, span, checkable = settings.dimensions, -float(echoes.offset.min()), checkable_echoes(settings)
    if fix.status is FixStatus.TOO_FEW_ECHOES or (echoes.size < checkable and 0 < span < time_unit(settings)):
        return []  # a window this short fits a wrong echo too, and more are on their way

    best = _best_start(stepper, heard, fix, earlier)
    count = best.merit[0] if best else 0
    if not span and count < _CLEAR_MAJORITY * echoes.size and (straight := seeds.obstructed(echoes, settings)):
        best = _start(stepper, heard, straight, earlier, straight.trusted)
        integrity = best.hypothesis.integrity.barring(echoes.beacon[~straight.trusted])
        return _with_image(stepper, heard, best, [best.hypothesis._replace(integrity=integrity)])
    if best is None or count < max(min(echoes.size, checkable if span else dimensions + 1), echoes.size // 2 + 1):
        return []

    ways = [best.hypothesis]
    if span or count < dimensions + 3:  # motion and the unknown scale can make a wrong echo fit
        choices = _other_choices(echoes.beacon, best.hypothesis.result.used, best.seed.trusted, dimensions)
        ways += [_start(stepper, heard, best.seed, best.earlier, used).hypothesis for used in choices]
        if not span and max(ways, key=lambda way: way.weight).result.used_count <= dimensions + 1 < echoes.size:
            return []  # there is no telling which echo is wrong
    return _with_image(stepper, heard, best, ways)


def _best_start(stepper: Stepper, heard: Heard, fix: Fix, earlier: Track | None) -> _Start | None:
    """If the plain fix cannot explain all the echoes, the speed, the noise or a latency may be what is wrong."""
    echoes, settings = fix.echoes, stepper.settings
    starts = [_start(stepper, heard, seed, earlier)] if (seed := seeds.plain(fix, settings)) else []
    if starts[0].merit[0] < echoes.size if starts else fix.status is FixStatus.INCONSISTENT:
        if seed := seeds.loose(echoes, settings):
            starts += [_start(stepper, heard, seed, each) for each in ([earlier, None] if earlier else [None])]
        for seed in seeds.miscalibrated(echoes, settings):
            start = _start(stepper, heard, seed, earlier)
            starts += [start] if start.merit[0] >= _CLEAR_MAJORITY * echoes.size else []
    return max(starts, key=lambda start: start.merit, default=None)


def _start(stepper: Stepper, heard: Heard, seed: seeds.Seed, earlier: Track | None, used: Mask | None = None) -> _Start:
    """A track from the echoes that agree, or from those that are `used`."""
    track, settings = stepper.blank(heard, seed.position, earlier), stepper.settings
    if seed.error:
        belief, errors = stepper.error_model.allowing(track.belief, track.errors, *seed.error)
        track = track._replace(belief=belief, errors=errors)

    # A window's older echoes were made under an acceleration that may have changed since.
    belief, ranging, guess = track.belief, stepper.ranging(track, heard), seed.guess(track.belief)
    ranging.variances += (settings.max_acceleration / time_unit(settings) * np.abs(heard.echoes.offset) ** 3 / 12) ** 2
    result = correct(belief, ranging, None, guess) if used is None else correct_with(belief, ranging, used, guess)
    belief = result.belief.spread_over(LEVELS)
    result = result._replace(belief=belief, about=belief.means, innovations=result.residuals, misfit=0.0, freedom=0.0)
    return _Start(judged(stepper, track, Integrity(), heard, result), seed, earlier)


def _other_choices(beacon: Indices, used: Mask, trusted: Mask, dimensions: int) -> list[Mask]:
    """Sets of echoes to use, without each beacon in turn, that leave enough beacons."""
    choices = [trusted, *(base & (beacon != row) for base in (used, np.ones_like(used)) for row in np.unique(beacon))]
    enough = (each for each in choices if len(set(beacon[each].tolist())) > dimensions and (each != used).any())
    return list({each.tobytes(): each for each in enough}.values())


def _with_image(stepper: Stepper, heard: Heard, start: _Start, ways: list[Hypothesis]) -> list[Hypothesis]:
    """With the likeliest way's mirror image, if it has one that `side` does not rule out."""
    seed, mirror = start.seed, mirror_among(heard.echoes.anchor, start.seed.position, stepper.settings)
    if mirror is None or mirror.sided:
        return ways
    seed = seed._replace(position=mirror.image(seed.position), velocity=mirror.turn(seed.velocity))
    label, likeliest = image_label(heard.echoes.stamp_ns), max(ways, key=lambda way: way.weight)
    image = _start(stepper, heard, seed, start.earlier, likeliest.result.used).hypothesis
    return [*(way._replace(image=label) for way in ways), image._replace(image=-label)]
