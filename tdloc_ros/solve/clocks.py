"""The unknown transmit times of time differences, each as the metres that it adds to its echoes."""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes


class Clocks:
    """The L clocks of M echoes whose ranges have standard deviations `sigma` (M,)."""

    def __init__(self, echoes: Echoes, sigma: Floats) -> None:
        self.members: Floats = echoes.clock_members.astype(float)  # (M, L)
        weights = self.members * (sigma**-2)[:, None]
        self._shares = weights / weights.sum(axis=0)

    def fit(self, excess: Floats) -> Floats:
        """(..., L): the clocks that best explain by how much each range (..., M) reads long."""
        return excess.dot(self._shares)

    def remove(self, excess: Floats) -> Floats:
        """(..., M): what those clocks leave of it."""
        return excess - self.fit(excess).dot(self.members.T)

    def remove_medians(self, excess: Floats) -> Floats:
        """The same for each clock's lower median, which a late echo does not move."""
        sizes = np.count_nonzero(self.members, axis=0)
        rows = np.argsort(-self.members.T)[:, : sizes.max()]  # each clock's echoes, and then others as padding
        ordered = np.sort(np.where(np.arange(sizes.max()) < sizes[:, None], excess[..., rows], np.inf))
        return excess - ordered[..., np.arange(len(sizes)), (sizes - 1) // 2].dot(self.members.T)
