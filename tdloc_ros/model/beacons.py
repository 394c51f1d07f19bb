"""The fixed reflectors of a site."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError

MAX_BEACONS = 20_000  # one every 7 m over a square kilometre


class Beacons:
    """A table of beacons in the map frame. Ids are text: `007` is not `7`.

    >>> Beacons(["a", "b", "c"], [(0, 0), (6, 0), (0, 8)]).width
    10.0
    """

    def __init__(self, ids: Iterable[str], positions: ArrayLike, latencies: ArrayLike = 0.0) -> None:
        """`positions` is (M, 3), or (M, 2) for z = 0, in metres. `latencies` is (M,) or one for all, in seconds."""
        self.ids = tuple(ids)
        if len(self.ids) > MAX_BEACONS:
            raise InputError(f"{len(self.ids):,} beacons are past the limit of {MAX_BEACONS:,}")
        given = np.asarray(positions, dtype=float)
        if not self.ids or given.shape not in ((len(self.ids), 2), (len(self.ids), 3)):
            raise InputError(f"need at least one beacon, each with x, y and optionally z; got shape {given.shape}")
        self.positions: Floats = np.zeros((len(self.ids), 3))
        self.positions[:, : given.shape[1]] = given
        self.latencies: Floats = np.zeros(len(self.ids)) + np.asarray(latencies, dtype=float)
        self.positions.flags.writeable = self.latencies.flags.writeable = False

        self.index = {name: row for row, name in enumerate(self.ids)}
        for row, name in enumerate(self.ids):
            if self.index[name] != row:
                raise InputError(f"beacon {name!r} is listed twice")
            if not np.isfinite([*self.positions[row], self.latencies[row]]).all():
                raise InputError(f"beacon {name!r} has a position or latency that is not finite")
        self.width = float(np.linalg.norm(np.ptp(self.positions, axis=0)))  # m, the bounding box's diagonal

    def __len__(self) -> int:
        return len(self.ids)
