"""The states of `model.range_error`: the scale, each transducer's offset, each beacon's bias, and each link's
Gauss-Markov bias. Only the links heard lately have states.

The priors of scale and offset never follow their own estimates, since those trade against the position.
"""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tdloc_ros.filter.belief import Belief, Transition
from tdloc_ros.filter.state import Block, Layout, layout_of
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.delay import sight
from tdloc_ros.model.range_error import ErrorSizes, LearntErrors, lasting_length
from tdloc_ros.sensors.batch import Link
from tdloc_ros.sensors.doubts import FLIGHT, chance_present, doubts_in
from tdloc_ros.sensors.motion import POSITION, VELOCITY
from tdloc_ros.sensors.roughness import Roughness
from tdloc_ros.sensors.setup import Setup

KIND_NAMES = "scale", "offset", "constant", "lasting"
SCALE_KIND, OFFSET_KIND, CONSTANT_KIND, LASTING_KIND = range(4)
SCALE = Block("scale", (1.0,))
_CELL = 2.0  # m, within which a beacon's distance makes little difference to how long an error lasts


@cache
def error_block(kind: int, owner: str | int | Link) -> Block:
    """The one block for that error."""
    return Block(KIND_NAMES[kind], (1.0,), owner)


def _blocks_of(link: Link) -> tuple[Block, Block, Block]:
    return error_block(OFFSET_KIND, link[0]), error_block(CONSTANT_KIND, link[1]), error_block(LASTING_KIND, link)


class ErrorRows:
    """Where a layout has these states, which come last, from the scale on and sorted by kind."""

    def __init__(self, layout: Layout) -> None:
        self.scale = layout[SCALE].start
        self.doubts = doubts_in(layout.independent)
        self.all = slice(self.scale, layout.size)
        self.blocks = layout.independent[layout.independent.index(SCALE) :]
        self.kinds = np.array([KIND_NAMES.index(block.name) for block in self.blocks])
        self.by_kind = (self.kinds == np.arange(len(KIND_NAMES))[:, None]).astype(float)  # (4, E)
        self.offsets, self.constants, self.lasting = map(self._span, (OFFSET_KIND, CONSTANT_KIND, LASTING_KIND))
        self.own = slice(self.scale + self.constants.start, layout.size)  # the rows that are not common to all beacons
        self.links = {block.owner: number for number, block in enumerate(self.blocks[self.lasting])}
        self.beacons = np.array([beacon for _, beacon in self.links], dtype=np.intp)  # of each link
        self.beacon_count = len(set(self.beacons.tolist()))

        # Each link's derivative by the states. A last row is for the links that have none.
        self.incidence = np.zeros((len(self.links) + 1, layout.size))
        for link, number in self.links.items():
            self.incidence[number, [layout[block].start for block in _blocks_of(link) if block in layout]] = 1.0
        self.incidence[-1, self.all][self.offsets][:1] = 1.0

    @lru_cache(maxsize=64)  # noqa: B019 (layouts are few, and cached themselves)
    def select(self, links: tuple[Link, ...]) -> tuple[Floats, Mask | None]:
        """(M, n), those links' rows of the `incidence`. Also which of them have no states, if any."""
        numbers = [self.links.get(link, -1) for link in links]
        return self.incidence.take(numbers, axis=0), np.less(numbers, 0) if -1 in numbers else None

    def _span(self, kind: int) -> slice:
        return slice(*np.searchsorted(self.kinds, [kind, kind + 1]).tolist())


error_rows = lru_cache(maxsize=64)(ErrorRows)


class Noise(NamedTuple):
    """How large the white noise has proved to be."""

    level: float = 1.0  # its variance over the stated one
    evidence: float = tuning.STATED_EVIDENCE  # degrees of freedom behind that

    def update(self, chi_square: float, degrees_of_freedom: float, rounding: float) -> "Noise":
        """A running mean, no lower than `rounding`. It also fades with each ping, for those that say little."""
        least, most = tuning.NOISE_BOUNDS
        level = self.level * (self.evidence + chi_square) / (self.evidence + degrees_of_freedom)
        evidence = 0.995 * self.evidence + degrees_of_freedom + 0.01
        return Noise(min(max(level, least**2, rounding), most**2), min(evidence, tuning.NOISE_MEMORY))


class Learning(NamedTuple):
    """What the next update of the sizes needs."""

    due: int = 0  # the count of echoes at which it is made
    variance: float = 0.0  # over past lasting errors: the sum of their squared estimates
    resolved: float = 0.0  # and of the shares that the echoes resolved
    stamp_ns: int | None = None  # of the last update


class RangeErrors(NamedTuple):
    """What one track has learnt besides the states. Never changed in place."""

    variances: Floats  # (4,), the prior of each kind
    blocks: tuple[Block, ...]  # the doubts, and then the states from the scale on
    noise: Noise = Noise()
    shared: float = 0.0  # m², the variance of an error that a whole ping shares
    roughness: Roughness = Roughness()
    unrest: Mapping[Link, float] = {}  # m², of the links that have any
    heard: Mapping[Link, int] = {}  # the links that have states, and `echoes` at the last echo of each
    echoes: int = 0  # so far
    has_constants: bool = True  # the beacons' biases have states, which on clean ranges they give up
    was_afar: bool = False  # the vehicle has been far outside the beacons
    learning: Learning = Learning()
    remembered: Mapping[int, tuple[float, float]] = {}  # by beacon: what its echoes said, as information and its mean

    def prior(self, block: Block) -> tuple[ArrayLike, ArrayLike]:
        """The mean and variances of any block that is added to the state."""
        if block.name not in KIND_NAMES:
            return 0.0, block.prior
        variance = self.variances[KIND_NAMES.index(block.name)]
        if block.name == "constant" and block.owner in self.remembered:
            information, mean = self.remembered[block.owner]
            variance /= 1 + variance * information
            return variance * information * mean, variance
        return 0.0, variance

    def priors(self, rows: ErrorRows) -> Floats:
        """(E,), the variance of each of those states, were nothing known of it."""
        priors = self.variances.take(rows.kinds)
        if self.roughness.links:
            priors[rows.lasting] *= self.roughness.of(rows.links)
        return priors

    def hear(self, links: tuple[Link, ...]) -> "RangeErrors":
        """With states for those links, as far as there is room."""
        count = self.echoes + len(links)
        heard = {**self.heard, **dict.fromkeys(links, count)}
        if len(heard) == len(self.heard):
            return self._replace(heard=heard, echoes=count)
        return self.keep(dict(list(heard.items())[: tuning.MOST_LINKS]))._replace(echoes=count)

    def keep(self, heard: Mapping[Link, int]) -> "RangeErrors":
        """With states for just those links."""
        offsets = [block for block in self.blocks if block.name == "offset"]
        blocks = {*offsets, *(block for link in heard for block in _blocks_of(link))}
        blocks = {block for block in blocks if self.has_constants or block.name != "constant"}
        ordered = sorted(blocks, key=lambda block: (KIND_NAMES.index(block.name), block.owner))
        return self._replace(heard=heard, blocks=(*doubts_in(self.blocks), SCALE, *ordered))

    def is_clean(self, setup: Setup) -> bool:
        """Whether the lasting errors have proved slight beside the noise."""
        return self.variances.item(LASTING_KIND) < self.noise.level * (tuning.CLEAN * setup.range_sigma) ** 2


def first_guesses(setup: Setup) -> Floats:
    """(4,), the variance of each kind."""
    settings, sigma, medium = setup.settings, setup.range_sigma, setup.medium
    whole = math.hypot(sigma, settings.lasting_sigma)  # calibration states the noise and the lasting errors apart
    scale, offset = settings.propagation_speed_spread, medium.offset * whole
    if setup.is_radio and scale:
        scale = min(tuning.RADIO_SCALE, whole / max(setup.beacons.width, whole))
    lasting = max(medium.lasting * sigma, settings.lasting_sigma)
    return np.square([scale, offset if scale else 0.0, max(medium.constant * sigma, settings.lasting_sigma), lasting])


def persist(rows: ErrorRows, setup: Setup, position: Floats, travel: float, seconds: float) -> Floats:
    """(E,), the correlation of each of those states with itself, after that travel and time."""
    x, y, z = position.tolist()
    return np.exp(_decay_rates(rows, setup, x // _CELL, y // _CELL, z // _CELL).dot((-travel, -seconds)))


@lru_cache(maxsize=16)
def _decay_rates(rows: ErrorRows, setup: Setup, *cell: float) -> Floats:
    """(E, 2), for each metre of travel and each second, in the middle of that cell of the map."""
    distances = sight((np.array(cell) + 0.5) * _CELL, setup.anchors[rows.beacons])[0]
    rates = np.tile([0.0, 1 / tuning.DRIFT_TIME], (len(rows.kinds), 1))
    rates[rows.constants, 0] = 1 / (tuning.CONSTANT_LENGTH * max(setup.beacons.width, tuning.SMALLEST_SITE))
    rates[rows.lasting, 0], rates[rows.lasting, 1] = 1 / lasting_length(distances), 1 / tuning.LASTING_TIME
    return rates


def predict_errors(step: Transition, errors: RangeErrors, setup: Setup) -> None:
    """Write the rows of these states, each a first-order Gauss-Markov process."""
    rows, about, seconds = error_rows(step.layout), step.about, step.seconds
    travel = math.hypot(*about[VELOCITY].tolist()) * seconds
    kept, priors = persist(rows, setup, about[POSITION], travel, seconds), errors.priors(rows)

    # A path that is blocked reads long, and changes faster the longer it reads.
    lasting, variance = about[rows.all][rows.lasting], errors.variances.item(LASTING_KIND)
    if max(lasting.tolist(), default=0.0) > math.sqrt(variance):
        priors[rows.lasting] += tuning.BLOCKED_GAIN * np.maximum(lasting * np.abs(lasting) - variance, 0.0)
    step.kept[:, rows.all] = kept
    added = (1 - kept * kept) * priors
    if errors.unrest:
        share = min(tuning.UNREST_DRIFT * seconds, tuning.UNREST_GAIN**3)
        added[rows.lasting] += [share * errors.unrest.get(link, 0.0) for link in rows.links]
    step.variances[:, rows.all] = added


def retire_links(belief: Belief, errors: RangeErrors) -> tuple[Belief, RangeErrors]:
    """Without the states of links that have fallen silent. What was learnt of their beacons is remembered."""
    oldest = errors.echoes - tuning.RETIRING_ROUNDS * max(len(errors.heard), 4)
    if min(errors.heard.values(), default=errors.echoes) >= oldest:
        return belief, errors
    kept = errors.keep({link: count for link, count in errors.heard.items() if count >= oldest})
    remembered = dict(errors.remembered)
    for block in set(errors.blocks) - set(kept.blocks):
        row = belief.layout[block].start
        variance = belief.covariance[row, row]
        information = 1 / variance - 1 / errors.variances[CONSTANT_KIND]
        if block.name == "constant" and information > 0:
            remembered[block.owner] = information, belief.mean[row] / (variance * information)
    layout = layout_of(belief.layout.coupled, kept.blocks)
    return belief.arrange(layout, kept.prior), kept._replace(remembered=remembered)


def summarize_errors(belief: Belief, errors: RangeErrors, setup: Setup) -> LearntErrors:
    """For people. The offset is the first transducer's."""
    rows = error_rows(belief.layout)
    means = belief.mean[rows.all].tolist()
    sigmas = np.sqrt(np.abs(belief.covariance.diagonal()[rows.all])).tolist()
    scale, offset, constant, lasting = np.sqrt(errors.variances).tolist()
    constants = {
        block.owner: mean for block, mean in zip(rows.blocks[rows.constants], means[rows.constants], strict=True)
    }
    return LearntErrors(
        sizes=ErrorSizes(setup.range_sigma * math.sqrt(errors.noise.level), lasting, constant, offset, scale),
        offset=means[rows.offsets.start],
        offset_sigma=sigmas[rows.offsets.start],
        scale=means[0],
        scale_sigma=sigmas[0],
        constants={setup.beacons.ids[row]: constants.get(row, 0.0) for row in sorted(set(rows.beacons.tolist()))},
        one_way=FLIGHT in belief.layout
        and chance_present(FLIGHT, belief.layout, belief.mean, belief.covariance) > 0.99,
    )


def retune_errors(belief: Belief, errors: RangeErrors, old: Setup, new: Setup) -> tuple[Belief, RangeErrors]:
    """Without what was learnt relative to settings that have changed."""
    if old.range_sigma != new.range_sigma:
        errors = errors._replace(noise=Noise())
    guesses = first_guesses(new)
    if first_guesses(old)[SCALE_KIND] != guesses[SCALE_KIND]:
        errors = errors._replace(variances=np.concatenate([guesses[:CONSTANT_KIND], errors.variances[CONSTANT_KIND:]]))
        belief = forget_common_errors(belief, errors)
    return belief, errors


def forget_common_errors(belief: Belief, errors: RangeErrors) -> Belief:
    """With fresh priors for all that is not one beacon's own."""
    for block in errors.blocks:
        if block.name not in KIND_NAMES[CONSTANT_KIND:]:
            belief = belief.forget(block, *errors.prior(block))
    return belief
