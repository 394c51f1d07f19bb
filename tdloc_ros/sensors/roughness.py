"""Links differ: one antenna faces away, or one path grazes the floor. Two things are learnt of each.

Its roughness is a factor on its lasting variance, which grows while its echoes have a larger NIS than the others'.
Its unrest is a variance that a large residual leaves for the next few echoes, since errors come in bursts.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.gating import Correction
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.sensors.batch import Batch, Link

_UNTRIED = 0.0, tuning.ROUGHNESS_MEMORY[0]


class Roughness(NamedTuple):
    """Never changed in place."""

    usual: float = 1.0  # the mean NIS over all links
    links: Mapping[Link, tuple[float, float]] = {}  # the log of each one's factor, and the echoes behind it

    def of(self, links: Iterable[Link]) -> Floats:
        """Their factors."""
        return np.exp([self.links.get(link, _UNTRIED)[0] for link in links])

    def update(self, links: Iterable[Link], nis: Floats, used: Mask) -> "Roughness":
        """With the echoes of one step."""
        usual, known, memory = self.usual, dict(self.links), tuning.ROUGHNESS_MEMORY[1]
        for link, square, counts in zip(links, nis.tolist(), used.tolist(), strict=True):
            if counts:
                log, evidence = known.get(link, _UNTRIED)
                excess = min(square, tuning.ROUGHNESS_CLIP) - usual
                known[link] = log + (excess - tuning.ROUGHNESS_PULL * log) / evidence, min(evidence + 1, memory)
                usual += excess / (2 * memory)
        return Roughness(usual, known)


def follow_unrest(
    unrest: Mapping[Link, float], batch: Batch, result: Correction, level: float, lasting: float
) -> Mapping[Link, float]:
    """By link, in m², after a correction. `level` is the noise's variance over the stated one.

    A residual is large beside the whole stated error: calibration states the noise and the `lasting` σ apart.
    A gross error is the gate's business, and says nothing of the next echo. But differences keep no record of
    faulty beacons, so there a run of gross errors builds up.
    """
    least, most = tuning.UNREST_BOUNDS
    if not unrest and max(result.nis.tolist()) < least**2:
        return unrest
    residuals = batch.to_echoes(result.residuals, result.used)[0] * (1.0 if batch.pairs is None else 2**0.5)
    known = dict(unrest)
    for link, residual, sigma in zip(batch.links, residuals.tolist(), batch.echoes.range_sigma.tolist(), strict=True):
        before = known.pop(link, 0.0)
        excess = max(residual**2 - least**2 * (level * sigma**2 + lasting**2), 0.0)
        if abs(residual) > most * math.hypot(sigma, lasting):
            excess = 0.0 if batch.pairs is None else min(excess, (least * sigma) ** 2 + tuning.UNREST_GROWTH * before)
        after = before + (excess * (1.0 if residual > 0 else tuning.SHORT_UNREST) - before) * tuning.UNREST_GAIN
        if after > level * (tuning.CLEAN * sigma) ** 2:
            known[link] = after
    return known
