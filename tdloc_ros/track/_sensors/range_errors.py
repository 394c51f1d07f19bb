"""The states of `model._range_error`, and the learning of their sizes.

The scale, each transducer's offset, each beacon's constant and each link's lasting error are Gauss-Markov states whose
priors follow the evidence (empirical Bayes, by MacKay's update). On clean ranges they shrink away.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tdloc_ros.model._range_error import ErrorSizes, LearntErrors, lasting_tail, persistence
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import RADIO_SPEED
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._filter.belief import Belief, Transition
from tdloc_ros.track._filter.state import Block, Layout, layout_of
from tdloc_ros.track._sensors.motion import POSITION, VELOCITY
from tdloc_ros.track._sensors.roughness import Link, Roughness

KINDS = SCALE_KIND, OFFSET_KIND, CONSTANT_KIND, LASTING_KIND = range(4)
_NAMES = "scale", "offset", "constant", "lasting"
SCALE = Block("scale", (1.0,))

_MOST_LINKS = 32  # that have states; the cost of a step grows with the cube of their number
_ROUNDS = 10  # over all the links, after which one that stayed silent gives up its states
_DRIFT_TIME = 72_000.0  # s, the correlation time of the scale, offsets and constants: they follow the day's warmth
_CROSSINGS = 1.5
_CLIP = 2.0
_PERIOD = 40  # echoes between two updates of the sizes
_FASTEST = 2.0  # the factor by which one update may change a variance; it keeps the posterior positive
_GUESS_WEIGHT = 2.0  # the independent samples that the first guess of a size counts for
_MEMORY = 60.0  # independent samples of lasting error that its size is averaged over
_LARGEST = 2.0**2  # times the noise's variance; with larger errors, a wrong track could explain itself
_RADIO_SCALE = 0.025
_SIGNIFICANT = 2.0**2  # squared standard errors, beyond which a scale or an offset widens its own prior


def blocks_of(link: Link) -> tuple[Block, Block, Block]:
    """The offset, constant and lasting error that add to a link's range."""
    return Block("offset", (1.0,), link[:1]), Block("constant", (1.0,), link[1:]), Block("lasting", (1.0,), link)


class ErrorRows:
    """Where a layout has these states, which come last, from the scale on."""

    def __init__(self, layout: Layout, beacons: Beacons) -> None:
        self.first = layout[SCALE].start
        self.blocks = layout.blocks[layout.blocks.index(SCALE) :]
        self.kinds = np.array([_NAMES.index(block.name) for block in self.blocks])
        self.by_kind = (self.kinds == np.array(KINDS)[:, None]).astype(float)  # (4, E)
        self.lasting = np.flatnonzero(self.kinds == LASTING_KIND)
        self.constants = np.flatnonzero(self.kinds == CONSTANT_KIND)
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


error_rows = lru_cache(maxsize=32)(ErrorRows)


class Noise(NamedTuple):
    """How large the white noise has proved to be."""

    level: float = 1.0  # its variance over the stated one
    evidence: float = 5.0  # degrees of freedom behind that; the stated variance counts for this many

    def updated(self, misfit: float, freedom: float) -> "Noise":
        """A running mean over 200 pings or 300 degrees of freedom, from a tenth to five times the stated σ."""
        level = self.level * (self.evidence + misfit) / (self.evidence + freedom)
        return Noise(min(max(level, LEAST_LEVEL), 25.0), min(0.995 * self.evidence + freedom + 0.01, 300.0))


LEAST_LEVEL = 0.01


class RangeErrors(NamedTuple):
    """What one track has learnt besides the states. Never changed in place."""

    variances: Floats  # (4,), the prior of each kind
    noise: Noise = Noise()
    roughness: Roughness = Roughness()
    blocks: tuple[Block, ...] = (SCALE,)
    heard: Mapping[Link, int] = {}  # the links that have states, and `count` at the last echo of each
    count: int = 0  # echoes so far
    due: int = 0  # the count at which the sizes are next updated
    decay: float = 0.0  # correlation times of the lasting errors that have passed since the last update
    sums: tuple[float, float] = (0.0, 0.0)  # over past lasting errors: their squared estimates, and their resolution
    remembered: Mapping[int, tuple[float, float]] = {}  # by beacon: what its echoes said, as information and its mean

    def prior(self, block: Block) -> tuple[ArrayLike, ArrayLike]:
        """The mean and variances of any block that is added to the state."""
        if block.name not in _NAMES:
            return 0.0, block.prior
        variance = self.variances[_NAMES.index(block.name)]
        if block.name == "constant" and block.owner[0] in self.remembered:
            information, mean = self.remembered[block.owner[0]]
            variance /= 1 + variance * information
            return variance * information * mean, variance
        return 0.0, variance

    def priors(self, rows: ErrorRows) -> Floats:
        """(E,), the variance of each of those states, were nothing known of it."""
        priors = self.variances.take(rows.kinds)
        priors[rows.lasting] *= self.roughness.of(rows.links)
        return priors

    def hearing(self, links: list[Link]) -> "RangeErrors":
        """With states for those links, as far as there is room."""
        count = self.count + len(links)
        heard = {**self.heard, **dict.fromkeys(links, count)}
        if len(heard) == len(self.heard):
            return RangeErrors(self.variances, self.noise, self.roughness, self.blocks, heard, count, *self[6:])
        return self._keeping(dict(list(heard.items())[:_MOST_LINKS]))._replace(count=count)

    def _keeping(self, heard: Mapping[Link, int]) -> "RangeErrors":
        offsets = [block for block in self.blocks if block.name == "offset"]
        blocks = sorted({*offsets, *(block for link in heard for block in blocks_of(link))})
        return self._replace(heard=heard, blocks=(SCALE, *blocks))


class ErrorModel:
    """For one site and signal."""

    def __init__(self, beacons: Beacons, settings: Settings, speed: float) -> None:
        self._beacons, self._radio = beacons, speed > RADIO_SPEED
        self.stated = settings.delay_noise(speed) * speed / 2  # m
        self._least_lasting = settings.lasting_sigma**2

        # First guesses. Antennas and their cables add errors as large as a radio's noise; transducers add less.
        free, stated = float(settings.propagation_speed_spread > 0), self.stated**2
        width = max(beacons.width, self.stated)
        self._reach = _CROSSINGS * max(width, 10.0)
        lasting = max(stated * (0.6**2 if self._radio else 0.4**2), self._least_lasting)
        scale = free * min(_RADIO_SCALE**2, stated / width**2) if self._radio else settings.propagation_speed_spread**2
        self.guesses = np.array([scale, free * stated * (1.0 if self._radio else 0.3**2), lasting, lasting])

    def sizes(self, errors: RangeErrors) -> ErrorSizes:
        """As standard deviations."""
        scale, offset, constant, lasting = np.sqrt(errors.variances).tolist()
        return ErrorSizes(self.stated * math.sqrt(errors.noise.level), lasting, constant, offset, scale)

    def allowing(self, belief: Belief, errors: RangeErrors, kind: int, size: float) -> tuple[Belief, RangeErrors]:
        """With a fresh prior for the scale or the offsets, wide enough for one of that size."""
        variances = errors.variances.copy()
        variances[kind] = max(size * size, variances[kind])
        for block in errors.blocks:
            if block.name == _NAMES[kind]:
                belief = belief.forgetting(block, 0.0, variances[kind])
        return belief, errors._replace(variances=variances)

    def retuned(self, belief: Belief, errors: RangeErrors, old: "ErrorModel") -> tuple[Belief, RangeErrors]:
        """Without what was learnt relative to settings that have changed."""
        if old.stated != self.stated:
            errors = errors._replace(noise=Noise())
        if old.guesses[SCALE_KIND] != self.guesses[SCALE_KIND]:
            errors = errors._replace(
                variances=np.concatenate([self.guesses[:CONSTANT_KIND], errors.variances[CONSTANT_KIND:]])
            )
            for block in errors.blocks:
                if block.name in _NAMES[:CONSTANT_KIND]:
                    belief = belief.forgetting(block, *errors.prior(block))
        return belief, errors

    def learnt(self, layout: Layout, mean: Floats, covariance: Floats, errors: RangeErrors) -> LearntErrors:
        """For people. The offset is the first transducer's."""
        rows, ids = error_rows(layout, self._beacons), self._beacons.ids
        constants = {
            ids[block.owner[0]]: float(mean[layout[block].start]) for block in rows.blocks if block.name == "constant"
        }
        offset, scale = (
            (float(mean[row]), math.sqrt(abs(covariance[row, row]))) for row in (rows.offsets[0], rows.first)
        )
        return LearntErrors(self.sizes(errors), *offset, *scale, constants)

    def predict(self, step: Transition, errors: RangeErrors) -> float:
        """Write the rows of these states. Returns how many of the lasting errors' correlation times pass."""
        rows, about = error_rows(step.layout, self._beacons), step.about[0]
        spokes = rows.anchors - about[POSITION]
        travel = math.hypot(*about[VELOCITY].tolist()) * step.seconds
        lasting = persistence(travel, step.seconds, np.sqrt((spokes * spokes).sum(axis=1)))
        kept = np.full(len(rows.kinds), math.exp(-step.seconds / _DRIFT_TIME))
        kept[rows.lasting] = lasting
        kept[rows.constants] = math.exp(-step.seconds / _DRIFT_TIME - travel / self._reach)
        size = step.layout.size
        step.matrix.reshape(-1, size * size)[:, rows.first * (size + 1) :: size + 1] = kept
        priors = errors.priors(rows)
        priors[rows.lasting] += lasting_tail(about[rows.first :].take(rows.lasting), errors.variances[LASTING_KIND])
        step.gains[:, rows.first :] = (1 - kept * kept) * priors
        return 1 - float(lasting[0]) if len(lasting) else 0.0

    def learn(self, belief: Belief, errors: RangeErrors, resolution: float) -> tuple[Belief, RangeErrors]:
        """Move each size toward what the estimates say, and retire the links that have fallen silent.

        Ranges that come in steps of `resolution` m keep their rounding error for as long as the vehicle stands.
        """
        rows, (mean, covariance) = error_rows(belief.layout, self._beacons), belief.merged()
        estimates, priors = mean[rows.first :], errors.priors(rows)
        resolved = np.clip(1 - covariance.diagonal()[rows.first :] / np.maximum(priors, 1e-300), 0.0, 1.0)
        usual = (rows.kinds != LASTING_KIND) | (estimates < 0)  # a tail only lengthens
        reach = np.sqrt(priors * resolved)
        clipped = np.where(rows.kinds == CONSTANT_KIND, np.minimum(estimates, 1.5 * reach), estimates)
        clipped = np.where(rows.kinds == LASTING_KIND, np.maximum(estimates, -_CLIP * reach), clipped)
        clipped[rows.lasting] /= np.sqrt(errors.roughness.of(rows.links))
        squares, counts = rows.by_kind.dot(clipped * clipped * usual), rows.by_kind.dot(resolved * usual)

        fresh, (past_squares, past_count) = min(2 * errors.decay, 1.0), errors.sums
        guesses, wanted = self.guesses, self.guesses.copy()
        lasting = (_GUESS_WEIGHT * guesses[LASTING_KIND] + past_squares + squares[LASTING_KIND]) / (
            _GUESS_WEIGHT + past_count + counts[LASTING_KIND]
        )
        largest = _LARGEST * self.stated**2 * max(errors.noise.level, 1.0)
        lasting = min(lasting, largest)
        wanted[LASTING_KIND] = max(lasting, self._least_lasting, min(resolution**2 / 12, self.stated**2))
        wanted[CONSTANT_KIND] = (_GUESS_WEIGHT * lasting + squares[CONSTANT_KIND]) / (
            _GUESS_WEIGHT + counts[CONSTANT_KIND]
        )
        wanted[CONSTANT_KIND] = min(wanted[CONSTANT_KIND], largest)
        for kind in (SCALE_KIND, OFFSET_KIND):
            if counts[kind] > 0.01:  # what the data alone say, and its variance
                number = rows.by_kind[kind].sum()
                share = counts[kind] / number
                square, variance = squares[kind] / number / share**2, errors.variances[kind] * (1 - share) / share
                wanted[kind] = max(guesses[kind], square - _SIGNIFICANT * variance)
        past_squares, past_count = past_squares + fresh * squares[-1], past_count + fresh * counts[-1]
        fading = min(_MEMORY / max(past_count, 1e-9), 1.0)
        errors = errors._replace(
            due=errors.count + _PERIOD, decay=0.0, sums=(past_squares * fading, past_count * fading)
        )
        belief, errors = self._resized(
            belief,
            errors,
            rows,
            wanted,
            (resolved > 0) & (lasting_tail(estimates, errors.variances[LASTING_KIND]) == 0),
        )
        return self._retire(belief, errors)

    def _resized(
        self, belief: Belief, errors: RangeErrors, rows: ErrorRows, wanted: Floats, free: Mask
    ) -> tuple[Belief, RangeErrors]:
        old = errors.variances
        worthwhile = np.abs(wanted - old) > 0.15 * old
        if not (worthwhile & (old > 0)).any():
            return belief, errors
        new = np.where(worthwhile, np.clip(wanted, old / _FASTEST, old * _FASTEST**0.75), old)
        changed = np.flatnonzero((new != old).take(rows.kinds) & (free | (rows.kinds != LASTING_KIND)))
        kinds = rows.kinds[changed]
        resized = belief.with_information(rows.first + changed, (old[kinds] / new[kinds] - 1) / errors.priors(rows)[changed])
        return (resized, errors._replace(variances=new)) if resized else (belief, errors)

    def _retire(self, belief: Belief, errors: RangeErrors) -> tuple[Belief, RangeErrors]:
        oldest = errors.count - _ROUNDS * max(len(errors.heard), 4)
        if min(errors.heard.values(), default=errors.count) >= oldest:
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
