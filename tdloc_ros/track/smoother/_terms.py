"""What a batch fit needs of each kind of evidence."""

from typing import Protocol

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.track.smoother._banded import Rows, Solution


class Term(Protocol):
    """Residuals of one kind, with weights that are learnt as the fit goes."""

    @property
    def weight(self) -> Floats:
        """(R,) inverse variances."""

    def rows(self, knots: Floats, shared: Floats) -> Rows:
        """Linearize at the track's `knots` (K, C) and the `shared` corrections."""

    def soften(self, rows: Rows) -> None:
        """Choose forgiving weights, for a track that is still rough."""

    def learn(self, rows: Rows, solution: Solution) -> None:
        """Choose the weights that these residuals bear out."""


def columns_of(knots: Indices, channels: Indices, count: int) -> Indices:
    """(N, k·c) unknowns: these `channels` (c,), out of `count`, at `knots` (N, k)."""
    return np.reshape(knots[:, :, None] * count + channels, (len(knots), knots.shape[1] * len(channels)))
