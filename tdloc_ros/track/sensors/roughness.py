"""Links differ: one antenna faces away, or one path grazes the floor. So each has a factor on its lasting variance.

It is learnt by stochastic approximation. A link whose echoes surprise the filter more than the others' do gets rougher.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask

Link = tuple[int, int]  # a transducer's number and a beacon's row

_UNTRIED = 0.0, 15.0  # a new link is like the rest, as if this many echoes had said so
_MEMORY = 60.0  # echoes of one link
_COMMON_MEMORY = 100.0  # echoes of all links
_LARGEST = 6.0  # squared standard deviations: one wild echo is no verdict on its link
_PULL = 0.1  # toward the other links, so that chance alone does not spread the factors


class Roughness(NamedTuple):
    """Never changed in place."""

    usual: float = 1.0  # the mean surprise over all links
    links: Mapping[Link, tuple[float, float]] = {}  # the log of each one's factor, and the echoes behind it

    def of(self, links: Iterable[Link]) -> Floats:
        """Their factors."""
        return np.exp([self.links.get(link, _UNTRIED)[0] for link in links])

    def updated(self, links: list[Link], surprises: Floats, used: Mask) -> "Roughness":
        """`surprises` are the echoes' squared distances, in standard deviations, from what all else says."""
        usual, known = self.usual, dict(self.links)
        for link, surprise, counts in zip(links, surprises.tolist(), used.tolist(), strict=True):
            if counts:
                excess, (log, evidence) = min(surprise, _LARGEST) - usual, known.get(link, _UNTRIED)
                known[link] = log + (excess - _PULL * log) / evidence, min(evidence + 1, _MEMORY)
                usual += excess / _COMMON_MEMORY
        return Roughness(usual, known)
