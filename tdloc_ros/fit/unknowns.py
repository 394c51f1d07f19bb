"""The list of a fit's unknowns: the site's first, and then those that are local to a moment."""

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices


class Unknowns:
    """Each term adds the local ones that it needs, after the `shared` ones."""

    def __init__(self, shared: int) -> None:
        self.values: Floats = np.zeros(shared)  # to start from
        self.times: Floats = np.zeros(0)  # s, when each local one is last needed

    def add(self, times: Floats, values: Floats | float = 0.0) -> Indices:
        """The columns of one more unknown for each of the `times`."""
        first = len(self.values)
        self.values = np.r_[self.values, np.broadcast_to(values, len(times))]
        self.times = np.r_[self.times, times]
        return np.arange(first, len(self.values))
