"""Least squares over a long track and a few unknowns that all of it shares, in time and memory linear in its length.

The track's normal equations are banded. The shared unknowns are eliminated by their Schur complement.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from tdloc_ros.model.arrays import Floats, Indices

_DAMPING = 1e-14  # of the diagonal: keeps the factor real where nothing was measured


class Rows(NamedTuple):
    """R linearized measurements: a step x in the unknowns leaves `residual - Σ slopes · x[columns]`."""

    residual: Floats  # (R,) measured less predicted
    columns: Indices  # (R, n) of the track, rising, and spaced alike in every row
    slopes: Floats  # (R, n)
    shared_columns: Indices  # (R, m) of the shared unknowns
    shared_slopes: Floats  # (R, m)

    def whitened(self, weight: Floats, size: int, shared: int) -> sparse.csr_matrix:
        """√weight · [track's slopes | shared slopes | residual], for `size` and `shared` unknowns."""
        count = len(self.residual)
        values = np.column_stack([self.slopes, self.shared_slopes, self.residual])
        values *= np.sqrt(weight)[:, None]
        columns = np.column_stack([self.columns, self.shared_columns + size, np.full(count, size + shared)])
        starts = np.arange(count + 1) * values.shape[1]
        return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (count, size + shared + 1))


class Solution:
    """One Gauss-Newton step, with its covariance.

    The shared unknowns are `freedom @ free`, where `free` has a standard normal prior. No row spans more than
    `width` of the track's `size` unknowns.
    """

    def __init__(
        self, rows: Sequence[Rows], weights: Sequence[Floats], size: int, width: int, freedom: Floats, free: Floats
    ) -> None:
        band, border = np.zeros((width, size)), np.zeros((size + len(freedom) + 1, len(freedom) + 1))
        for part, weight in zip(rows, weights, strict=True):
            jacobian = part.whitened(weight, size, len(freedom))
            normal = (jacobian.T @ jacobian).tocsc()
            border += normal[:, size:].toarray()
            for below in range(width):
                band[below, : size - below] += normal.diagonal(-below)[: size - below]
        band[0] *= 1 + _DAMPING
        self._factor = linalg.cholesky_banded(band, lower=True, overwrite_ab=True)

        # How far the track follows each shared unknown and, in the last column, the residuals.
        self.response: Floats = linalg.cho_solve_banded((self._factor, True), border[:size])
        reduced = border[size:] - border[:size].T @ self.response
        self._freedom = freedom
        self._information = freedom.T @ reduced[:-1, :-1] @ freedom + np.eye(len(free))
        self.free_step: Floats = np.linalg.solve(self._information, freedom.T @ reduced[:-1, -1] - free)
        self.track_step: Floats = self.response[:, -1] - self.response[:, :-1] @ (freedom @ self.free_step)

    def variances(self, rows: Rows) -> Floats:
        """(R,) the variance of what each row predicts, for known shared unknowns."""
        total = np.zeros(len(rows.residual))
        columns, slopes = rows.columns.T.copy(), rows.slopes.T.copy()
        for i in range(len(columns) if len(total) else 0):
            for j in range(i + 1):
                entries = self._inverse[columns[i, 0] - columns[j, 0]].take(columns[j])
                total += (1 if i == j else 2) * slopes[i] * slopes[j] * entries
        return np.maximum(total, 0.0)

    def covariances(self, columns: Indices, slopes: Floats) -> Floats:
        """(N, q, q) of q quantities each, with `slopes` (N, q, n) on the track's `columns` (N, n)."""
        across, down = columns[:, None, :], columns[:, :, None]
        own = self._inverse[np.abs(across - down), np.minimum(across, down)]
        root = np.linalg.inv(np.linalg.cholesky(self._information)).T
        shared = slopes @ (self.response[:, :-1] @ (self._freedom @ root))[columns]
        return slopes @ own @ slopes.swapaxes(1, 2) + shared @ shared.swapaxes(1, 2)

    @cached_property
    def _inverse(self) -> Floats:
        """The band of the track's covariance, stored as the factor is, by Takahashi's recursion on square blocks."""
        width, size = self._factor.shape
        count = -(-size // width)
        padded = np.zeros((width, count * width))
        padded[0], padded[:, :size] = 1.0, self._factor
        below, column = np.indices((width, width))
        blocks = np.zeros((count, 2 * width, width))  # each diagonal block, over the one beneath it
        blocks[:, below + column, column] = padded.reshape(width, count, width).swapaxes(0, 1)

        root = np.linalg.inv(blocks[:, :width])
        gain, own = blocks[:, width:] @ root, root.swapaxes(1, 2) @ root
        later = np.zeros((width, width))
        for k in range(count - 1, -1, -1):
            blocks[k, width:] = cross = -later @ gain[k]
            later = own[k] - gain[k].T @ cross
            blocks[k, :width] = later = (later + later.T) / 2
        return blocks[:, below + column, column].swapaxes(0, 1).reshape(width, -1)[:, :size]
