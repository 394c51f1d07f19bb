"""The states of `model.range_error`: the scale, each transducer's offset, each beacon's constant, and each link's
lasting error. Only the links heard lately have states."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.track.filter.belief import Belief
from tdloc_ros.track.filter.state import Block, Layout, layout_of
from tdloc_ros.track.sensors.roughness import Link, Roughness

KINDS = SCALE_KIND, OFFSET_KIND, CONSTANT_KIND, LASTING_KIND = range(4)
KIND_NAMES = "scale", "offset", "constant", "lasting"
SCALE = Block("scale", (1.0,))
LEAST_LEVEL = 0.1**2  # of the noise's variance over the stated one

_MOST_LINKS = 32  # that have states; the cost of a step grows with the cube of their number
_ROUNDS = 10  # over all the links, after which one that stayed silent gives up its states


def blocks_of(link: Link) -> tuple[Block, Block, Block]:
    """The offset, constant and lasting error that add to a link's range."""
    return Block("offset", (1.0,), link[:1]), Block("constant", (1.0,), link[1:]), Block("lasting", (1.0,), link)


class ErrorRows:
    """Where a layout has these states, which come last, from the scale on."""

    def __init__(self, layout: Layout, beacons: Beacons) -> None:
        self.first = layout[SCALE].start
        self.blocks = layout.blocks[layout.blocks.index(SCALE) :]
        self.kinds = np.array([KIND_NAMES.index(block.name) for block in self.blocks])
        self.by_kind = (self.kinds == np.array(KINDS)[:, None]).astype(float)  # (4, E)
        self.lasting, self.constants = self._span(LASTING_KIND), self._span(CONSTANT_KIND)
        links = [(block.owner[0], block.owner[1]) for block in self.blocks if block.name == "lasting"]
        self.links = {link: number for number, link in enumerate(links)}
        self.anchors = beacons.positions[[beacon for _, beacon in links]]
        self.beacon_count = len({beacon for _, beacon in links})

        # Each link's derivative by the states. A last row is for the links that have none.
        self.incidence = np.zeros((len(links) + 1, layout.size))
        for number, link in enumerate(links):
            self.incidence[number, [layout[block].start for block in blocks_of(link)]] = 1.0
        self.offsets = [layout[block].start for block in self.blocks if block.name == "offset"]
        self.incidence[-1, self.offsets[:1]] = 1.0
        self.own = self.incidence.copy()  # without what is common to all beacons
        self.own[:, self.offsets] = 0.0

    def _span(self, kind: int) -> slice:
        """Blocks are sorted, so those of one kind stand together."""
        first = int((self.kinds == kind).argmax())
        return slice(first, first + int(self.by_kind[kind].sum()))


error_rows = lru_cache(maxsize=32)(ErrorRows)


class Noise(NamedTuple):
    """How large the white noise has proved to be."""

    level: float = 1.0  # its variance over the stated one
    evidence: float = 5.0  # degrees of freedom behind that; the stated variance counts for this many

    def updated(self, misfit: float, freedom: float) -> "Noise":
        """A running mean over 200 pings or 300 degrees of freedom, from a tenth to five times the stated σ."""
        level = self.level * (self.evidence + misfit) / (self.evidence + freedom)
        return Noise(min(max(level, LEAST_LEVEL), 25.0), min(0.995 * self.evidence + freedom + 0.01, 300.0))


class RangeErrors(NamedTuple):
    """What one track has learnt besides the states. Never changed in place."""

    variances: Floats  # (4,), the prior of each kind
    noise: Noise = Noise()
    roughness: Roughness = Roughness()
    blocks: tuple[Block, ...] = (SCALE,)
    heard: Mapping[Link, int] = {}  # the links that have states, and `echoes` at the last echo of each
    echoes: int = 0  # so far
    due: int = 0  # the `echoes` at which the sizes are next updated
    decay: float = 0.0  # correlation times of the lasting errors that have passed since the last update
    sums: tuple[float, float] = (0.0, 0.0)  # over past lasting errors: their squared estimates, and their resolution
    remembered: Mapping[int, tuple[float, float]] = {}  # by beacon: what its echoes said, as information and its mean

    def prior(self, block: Block) -> tuple[ArrayLike, ArrayLike]:
        """The mean and variances of any block that is added to the state."""
        if block.name not in KIND_NAMES:
            return 0.0, block.prior
        variance = self.variances[KIND_NAMES.index(block.name)]
        if block.name == "constant" and block.owner[0] in self.remembered:
            information, mean = self.remembered[block.owner[0]]
            variance /= 1 + variance * information
            return variance * information * mean, variance
        return 0.0, variance

    def priors(self, rows: ErrorRows) -> Floats:
        """(E,), the variance of each of those states, were nothing known of it."""
        priors = self.variances.take(rows.kinds)
        if self.roughness.links:
            priors[rows.lasting] *= self.roughness.of(rows.links)
        return priors

    def hearing(self, links: list[Link]) -> "RangeErrors":
        """With states for those links, as far as there is room."""
        count = self.echoes + len(links)
        heard = {**self.heard, **dict.fromkeys(links, count)}
        if len(heard) == len(self.heard):
            return RangeErrors(self.variances, self.noise, self.roughness, self.blocks, heard, count, *self[6:])
        return self._keeping(dict(list(heard.items())[:_MOST_LINKS]))._replace(echoes=count)

    def _keeping(self, heard: Mapping[Link, int]) -> "RangeErrors":
        offsets = [block for block in self.blocks if block.name == "offset"]
        blocks = sorted({*offsets, *(block for link in heard for block in blocks_of(link))})
        return self._replace(heard=heard, blocks=(SCALE, *blocks))


def retired(belief: Belief, errors: RangeErrors) -> tuple[Belief, RangeErrors]:
    """Without the states of links that have fallen silent. What was learnt of their beacons is remembered."""
    oldest = errors.echoes - _ROUNDS * max(len(errors.heard), 4)
    if min(errors.heard.values(), default=errors.echoes) >= oldest:
        return belief, errors
    kept = errors._keeping({link: count for link, count in errors.heard.items() if count >= oldest})
    remembered, (mean, covariance) = dict(errors.remembered), belief.merged()
    for block in set(errors.blocks) - set(kept.blocks):
        row = belief.layout[block].start
        information = 1 / covariance[row, row] - 1 / errors.variances[CONSTANT_KIND]
        if block.name == "constant" and information > 0:
            remembered[block.owner[0]] = information, mean[row] / (covariance[row, row] * information)
    layout = layout_of(belief.layout.blocks[: belief.layout.blocks.index(SCALE)] + kept.blocks)
    return belief.arranged(layout, kept.prior), kept._replace(remembered=remembered)
