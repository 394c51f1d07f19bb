"""What may be wrong with a site. Each explanation is a function that offers trials, and `EXPLANATIONS` lists them.

A trial says how the ranges would differ, and how to put that into words. It needs no threshold: the comparison judges
them all alike. Each function gets the fit of the site as it is given, to start from.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.finding import Finding, length
from tdloc_ros.diagnose.fitting import Fit, Scene, Trial, apply_remedy, locate, say
from tdloc_ros.diagnose.mixups import other_units, swapped_beacons
from tdloc_ros.diagnose.remedy import NO_REMEDY, Remedy
from tdloc_ros.diagnose.table import biased_beacons, blocked_beacons, shifted_group, single_beacons
from tdloc_ros.model.delay import sight
from tdloc_ros.model.fix_settings import is_radio


def common_offset(scene: Scene, given: Fit) -> Iterator[Trial]:
    """An antenna's delay, or a reply time that the table leaves out."""

    def describe(fit: Fit) -> tuple[Finding, Remedy]:
        metres = fit.values[0] + fit.offset
        verb, side = ("add", "to") if metres > 0 else ("take", "from")
        text = f"every range reads {length(metres)} {'long' if metres > 0 else 'short'}"
        advice = f"{verb} {2 * abs(metres) / scene.speed:.3g} s {side} each beacon's latency, or run tdloc calibrate"
        unusual = bool(abs(metres) > max(2 * scene.usual_offset, tuning.SOUND_OFFSET))
        return Finding("offset", text, "", advice, warning=unusual), NO_REMEDY

    if scene.rounds.clocked:
        return
    lengthens = np.ones((*given.residuals.shape, 1))
    trial = Trial(describe, tuning.COMMON, harmless=True, spread=[tuning.LARGE * scene.typical], lengthens=lengthens)
    radius = float(np.linalg.norm(scene.anchors[:, :2].std(axis=0)))
    if scene.typical < 3 * radius:  # further out, an offset cannot be told from the distance
        yield trial
    if scene.typical > 1.5 * radius:  # the vehicle may yet be among the beacons
        middle = np.tile([*scene.anchors[:, :2].mean(axis=0), *given.points[-1, 2:]], (scene.rounds.size, 1))
        yield trial._replace(spread=[scene.typical], start=[scene.typical - radius], points=middle)


def describe_scale(scale: float, speed: float) -> Finding:
    """All ranges read long by that share."""
    if is_radio(speed):
        text, advice = f"ranges read {abs(scale):.1%} {'long' if scale > 0 else 'short'}", "run tdloc calibrate"
    else:
        text = f"the signal is {abs(scale):.1%} {'slower' if scale > 0 else 'faster'} than configured"
        advice = f"set propagation_speed to {speed / (1 + scale):.1f}, if the beacon table is to scale"
    return Finding("scale", text, "", advice, warning=False)


def common_scale(scene: Scene, given: Fit) -> Iterator[Trial]:
    """More than the usual: a wrong speed of sound, or a radio whose delay grows as its signal fades."""

    def describe(fit: Fit) -> tuple[Finding, Remedy]:
        return describe_scale(fit.scale + fit.values[0], scene.speed), NO_REMEDY

    lengthens = sight(given.points[:, None, :3], scene.anchors)[0][..., None]
    yield Trial(describe, tuning.COMMON, harmless=True, spread=[tuning.MODERATE], lengthens=lengthens)


def shared_error(scene: Scene, given: Fit) -> Iterator[Trial]:
    """A trigger that jitters, or two clocks that drift apart."""
    if scene.rounds.clocked:
        return
    text, advice = "the ranges of each ping share an error", "the usual causes are a late trigger and a drifting clock"
    describe = say(Finding("shared error", text, "", advice, warning=False))
    points = locate(scene, [apply_remedy(NO_REMEDY, scene)], spreads=(0, tuning.MODERATE * scene.typical))[0][0]
    spread = float(np.quantile(np.abs(points[:, 3]), 0.7)) + given.expected
    rarity = tuning.COMMON if scene.rounds.latest.one_way else tuning.UNUSUAL
    yield Trial(describe, rarity, harmless=True, clock_spread=spread, points=points)
    if scene.rounds.latest.one_way:
        growing = (scene.rounds.times / scene.rounds.times[-1])[:, None, None] ** np.arange(2)
        yield Trial(describe, rarity, harmless=True, spread=[2 * spread] * 2, lengthens=growing)


def wind(scene: Scene, given: Fit) -> Iterator[Trial]:
    """It carries one-way sound along. On a round trip it cancels."""

    def describe(fit: Fit) -> tuple[Finding, Remedy]:
        text = f"a wind or a current of {np.hypot(*fit.values):.2g} m/s carries the sound"
        return Finding("wind", text, "", "", warning=False), NO_REMEDY

    if not is_radio(scene.speed):
        lengthens = (given.points[:, None, :2] - scene.anchors[:, :2]) / scene.speed
        rarity = tuning.COMMON if scene.rounds.latest.one_way else tuning.RARE
        yield Trial(describe, rarity, harmless=True, spread=[tuning.WIND] * 2, lengthens=lengthens)


def wrong_height(scene: Scene, given: Fit) -> Iterator[Trial]:
    """In 2-D. To raise the transducer is to lower every beacon."""
    stated = scene.settings.height

    def describe(fit: Fit) -> tuple[Finding, Remedy]:
        rise = float(fit.values[0])
        text = f"the transducer's height is {stated + rise:.2f} m, not {stated:g} m"
        advice = "set height, from the same level as the table's z"
        if (scene.anchors[:, 2] == stated).all():
            text, advice = f"the transducer's height is {length(rise)} from the beacons'", "give the table a z column"
        return Finding("height", text, "", advice), Remedy(table=scene.beacons.positions - [0.0, 0.0, rise])

    if scene.settings.dimensions == 2:
        moves = np.zeros((len(scene.names), 3, 1))
        moves[:, 2] = -1.0
        away = np.copysign(scene.typical, stated - scene.anchors[:, 2].mean())
        trial = Trial(
            describe,
            tuning.UNUSUAL,
            needs_drive=True,
            spread=[tuning.LARGE * scene.typical],
            moves=moves,
        )
        for start in (tuning.LARGE * away, -tuning.MODERATE * away):  # away from the beacons' level, and towards it
            yield trial._replace(start=[start])


def changing_height(scene: Scene, given: Fit) -> Iterator[Trial]:
    """A dive, a lift or a ramp, in 2-D."""

    def describe(fit: Fit) -> tuple[Finding, Remedy]:
        rises = np.abs(fit.points[:, 2] - scene.settings.height)
        text = f"the transducer's height changes, to {length(np.quantile(rises, 0.9))} from the stated one"
        advice = "set dimensions to 3"
        if scene.settings.side == "none":
            advice += ", and side if the beacons are level"
        return Finding("dimensions", text, "", advice), NO_REMEDY

    if scene.settings.dimensions == 3:
        return
    points = locate(scene, [apply_remedy(NO_REMEDY, scene)], spreads=(scene.typical, 0))[0][0]
    spread = float(np.sqrt(np.mean((points[:, 2] - scene.settings.height) ** 2))) + given.expected
    yield Trial(describe, tuning.UNUSUAL, height_spread=spread, points=points)


def polls_under_one_stamp(scene: Scene, given: Fit) -> Iterator[Trial]:
    """The device asks the beacons in turn, in the order in which it lists them, and stamps the round once."""
    rounds = scene.rounds
    turns = {row: turn for turn, row in enumerate(scene.leads.order)}

    def describe(fit: Fit) -> tuple[Finding, Remedy]:
        slot = float(fit.values[0])
        first = min(0.0, slot * (len(turns) - 1))
        text = f"the beacons are polled in turn, {abs(slot):.2g} s apart, but share one stamp"
        remedy = Remedy(lateness={row: slot * turn - first for row, turn in turns.items()})
        return Finding("shared stamp", text, "", "stamp each range with its own time"), remedy

    if len(turns) > scene.settings.dimensions and not rounds.clocked:
        lengthens = (rounds.rates * [turns.get(row, 0) for row in rounds.rows.tolist()])[..., None]
        yield Trial(describe, tuning.UNUSUAL, spread=[rounds.interval / len(turns)], lengthens=lengthens)


def sound_of_the_last_ping(scene: Scene, given: Fit) -> Iterator[Trial]:
    """Sound that takes longer than one period is timed from the next ping, and reads short by that much."""
    rounds = scene.rounds
    remedy = Remedy(period=rounds.period)
    reach = remedy.reach(scene.speed, rounds.latest.one_way)
    capped = np.nanmax(rounds.ranges) < (1 + tuning.MODERATE) * reach
    if rounds.clocked or not capped or reach > math.sqrt(2) * scene.beacons.width:  # no place in the site is further
        return
    inputs = apply_remedy(NO_REMEDY, scene)
    rank = np.argsort(np.argsort(rounds.ranges, axis=1), axis=1)
    choices = [np.isin(rank, np.flatnonzero(bits)) for bits in itertools.product((0, 1), repeat=3)]  # of the shortest
    points, costs = locate(scene, [inputs._replace(ranges=rounds.ranges + reach * each) for each in choices])
    text = f"sound from over {length(reach)} away is heard after the next ping, and taken for that one's"
    advice = f"lower the ping rate to under {reach / rounds.period / scene.beacons.width:.3g} Hz"
    describe = say(Finding("ping rate", text, "", advice), remedy)
    yield Trial(describe, tuning.RARE, remedy=remedy, points=points[costs.argmin(axis=0), np.arange(rounds.size)])


# In families that are fitted together, each in about the same time.
EXPLANATIONS: tuple[tuple[Callable[[Scene, Fit], Iterator[Trial]], ...], ...] = (
    (common_scale, common_offset, shared_error, wind, wrong_height, changing_height, polls_under_one_stamp),
    (single_beacons, biased_beacons, blocked_beacons, shifted_group),
    (sound_of_the_last_ping, swapped_beacons, other_units),
)
