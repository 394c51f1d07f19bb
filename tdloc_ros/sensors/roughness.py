"""Links differ: one antenna faces away, or one path grazes the floor. So each has a factor on its lasting variance.

It is learnt by stochastic approximation: a link whose echoes have a larger NIS than the others' gets rougher.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.sensors.batch import Link

_UNTRIED = 0.0, tuning.ROUGHNESS_MEMORY[0]


class Roughness(NamedTuple):
    """Never changed in place."""

    usual: float = 1.0  # the mean NIS over all links
    links: Mapping[Link, tuple[float, float]] = {}  # the log of each one's factor, and the echoes behind it

    def of(self, links: Iterable[Link]) -> Floats:
        """Their factors."""
        return np.exp([self.links.get(link, _UNTRIED)[0] for link in links])

    def update(self, links: list[Link], nis: Floats, used: Mask) -> "Roughness":
        """With the echoes of one step."""
        usual, known, memory = self.usual, dict(self.links), tuning.ROUGHNESS_MEMORY[1]
        for link, square, counts in zip(links, nis.tolist(), used.tolist(), strict=True):
            if counts:
                log, evidence = known.get(link, _UNTRIED)
                excess = min(square, tuning.ROUGHNESS_CLIP) - usual
                known[link] = log + (excess - tuning.ROUGHNESS_PULL * log) / evidence, min(evidence + 1, memory)
                usual += excess / (2 * memory)
        return Roughness(usual, known)
