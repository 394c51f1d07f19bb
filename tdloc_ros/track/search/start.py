"""Start tracks from APF-SDP's readings of a ping or a window, with no other guess."""

import math

import numpy as np

from tdloc_ros.filter.belief import Belief
from tdloc_ros.filter.gating import Guess, correct
from tdloc_ros.intake.events import Heard
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix import Fix
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.sensors.batch import Batch
from tdloc_ros.sensors.range_errors import KIND_NAMES, OFFSET_KIND, SCALE_KIND, Noise
from tdloc_ros.solve.readings import Start
from tdloc_ros.solve.starts import find_starts
from tdloc_ros.track.search.hypotheses import Hypothesis, Twin
from tdloc_ros.track.search.integrity import Integrity
from tdloc_ros.track.search.mirror import mirror_among, reflect
from tdloc_ros.track.search.outcomes import judge
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Track


def checkable_echoes(settings: Settings) -> int:
    """The fewest of a window that start a track: for position, for velocity, and two to spare."""
    return 2 * settings.dimensions + 2


def start_tracks(stepper: Stepper, heard: Heard, fix: Fix, earlier: Track | None) -> list[Hypothesis]:
    """The ways to read the fix's echoes, weighted by their likelihood. Empty unless one explains enough of them."""
    echoes, setup = fix.echoes, stepper.setup
    batch, span = Batch.of([heard._replace(echoes=echoes)]), -float(echoes.offset.min(initial=0.0))
    if batch.size < checkable_echoes(setup.settings) and 0 < span < setup.time_unit:
        return []  # a window this short fits a wrong echo too, and more are on their way
    starts, has_height = _find_starts(stepper, heard, fix)
    may_be_noisy = earlier is None or not _knows_noise(earlier) or earlier.errors.noise.level > 2
    ways = []
    for start in starts:
        if start.noise > 1 and not (may_be_noisy or start.offset or start.scale):
            continue
        choices = _choices(echoes, start, setup.settings, is_window=bool(span) and start is starts[0])
        begun = [begin_track(stepper, batch, start._replace(trusted=trusted), earlier) for trusted in choices]
        ways += [
            way._replace(weight=way.weight - begun[0].weight - start.price / 2)
            for way in begun
            if way.result.chi_square < tuning.GATE * max(way.result.degrees_of_freedom, 1.0)
        ]
    return _mark_twins(stepper, ways, has_height) if ways else []


def begin_track(stepper: Stepper, batch: Batch, start: Start, earlier: Track | None) -> Hypothesis:
    """A filter with a vague prior, linearized at the start and corrected by the echoes that it trusts."""
    if earlier and _knows_noise(earlier):
        start = start._replace(noise=1.0)
        if batch.echoes.offset.any():  # nor may it pass for another scale or offset
            start = start._replace(scale=0.0, offset=0.0)
    track, settings = _allow_for(stepper.begin(batch, start.position, earlier), start), stepper.setup.settings
    guess = guess_at(track.belief, batch, start)

    # A window's older echoes were made under an acceleration that may have changed since.
    swerves = settings.max_acceleration / stepper.setup.time_unit * np.abs(batch.echoes.offset) ** 3 / 12
    result = correct(track.belief, stepper.ranges(track, batch, swerves**2), only=guess.trusted, guess=guess)
    belief = result.belief.spread_over(len(track.bank))
    told = result._replace(
        belief=belief, about=belief.mean, innovations=result.residuals, chi_square=0.0, degrees_of_freedom=0.0
    )
    way = judge(stepper, track, Integrity(), batch, told)
    beacons = batch.echoes.beacon
    blocked = np.setdiff1d(beacons[~start.trusted], beacons[start.trusted])
    is_scarce = len(beacons) <= settings.dimensions + 2  # the next ping alone could not single that beacon out again
    integrity = way.integrity.bar(blocked) if len(blocked) > 1 or is_scarce else way.integrity
    return way._replace(integrity=integrity, result=result)


def guess_at(belief: Belief, batch: Batch, start: Start) -> Guess:
    """Where to linearize first."""
    state = belief.mean.copy()
    state[:6] = *start.position, *start.velocity
    return Guess(state, batch.to_measurements(start.trusted))


def _find_starts(stepper: Stepper, heard: Heard, fix: Fix) -> tuple[list[Start], bool]:
    """Also whether a sensor gave the height. That settles a mirror image in level beacons, and stands in for one."""
    settings = stepper.setup.settings
    heights = [source.rough_height(heard.stamp_ns, heard.arm) for source in stepper.sources]
    height = next((each for each in heights if each is not None), None)
    if height is None or settings.dimensions == 2:
        return find_starts(fix.echoes, settings, fix), False
    side = "below" if height < fix.echoes.anchor[:, 2].mean() else "above"
    level = find_starts(fix.echoes, settings.changed(dimensions=2, height=height))
    if level and level[0].trusted.all():
        return level[:1], True
    return find_starts(fix.echoes, settings.changed(side=side)) or level, True


def _knows_noise(track: Track) -> bool:
    """Whether it has measured the noise lately. A window that straddles a jump could pass for a noisier one."""
    is_recent = track.stamp_ns - track.heard_ns < tuning.NOISE_TRUSTED * NANOSECONDS
    return is_recent and track.errors.noise.evidence > 2 * tuning.STATED_EVIDENCE


def _choices(echoes: Echoes, start: Start, settings: Settings, is_window: bool) -> list[Mask]:
    """The echoes to trust. In a window, motion can make a wrong one fit, so each beacon is also left out in turn."""
    if not is_window or echoes.clock is not None:
        return [start.trusted]
    others = [start.trusted & (echoes.beacon != row) for row in np.unique(echoes.beacon[start.trusted])]
    return [start.trusted, *(each for each in others if len(set(echoes.beacon[each].tolist())) > settings.dimensions)]


def _allow_for(track: Track, start: Start) -> Track:
    """With priors wide enough for the errors that a start needs. Later pings compare it with those that need none."""
    belief, errors = track.belief, track.errors
    for kind, size in ((SCALE_KIND, start.scale), (OFFSET_KIND, start.offset)):
        if size * size > errors.variances[kind]:
            errors = errors._replace(variances=np.where(np.arange(len(KIND_NAMES)) == kind, size**2, errors.variances))
            for block in errors.blocks:
                if block.name == KIND_NAMES[kind]:
                    belief = belief.forget(block, 0.0, size * size)
    if start.noise**2 > max(errors.noise.level, 1.0):
        errors = errors._replace(noise=Noise(start.noise**2))
    return track._replace(belief=belief, errors=errors)


def _mark_twins(stepper: Stepper, ways: list[Hypothesis], has_height: bool) -> list[Hypothesis]:
    """Beacons near a line or plane give each way an image. Time differences may have two solutions anywhere."""
    best = max(ways, key=lambda way: way.weight)
    belief, echoes = best.track.belief, best.batch.echoes
    mirror = mirror_among(echoes.anchor, belief.mean[:3], stepper.setup.settings, has_height)
    if mirror and not mirror.sided:
        sides = [int(mirror.depth(way.track.belief.mean[:3]) > 0) for way in ways]
        if len(set(sides)) == 1:
            ways, sides = [*ways, reflect(best, mirror)], [*sides, 1 - sides[0]]
        return [way._replace(twin=Twin(echoes.stamp_ns, side)) for way, side in zip(ways, sides, strict=True)]
    if echoes.clock is None:
        return ways
    return [
        way._replace(twin=Twin(echoes.stamp_ns, 0 if way.sigmas_to(best) < tuning.APART else number + 1))
        if math.isfinite(way.weight) and (way.result.used == best.result.used).all()
        else way
        for number, way in enumerate(ways)
    ]
