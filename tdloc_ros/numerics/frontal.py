"""Sparse least squares by the frontal method, in time and memory linear in the recording's length.

Most unknowns are local to a moment. They are eliminated in order of time, a block at a time, from a small dense front
of the unknowns that are still coupled to them. What is left is the Schur complement on the shared unknowns. One of
those leaves the front once its coupling has died away, so the work follows the beacons in earshot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.numerics.cholesky import inverse_root

_PIVOTS = 64  # unknowns in a block: smaller ones spend their time in Python, larger ones on zeros
_UNCOUPLED = 1e-8  # a correlation; dropping such ones changes the shared variances by about a millionth


class SparseRows(NamedTuple):
    """R linearized measurements: a step in the unknowns leaves `residual - Σ jacobian · step[columns]`."""

    residual: Floats  # (R,) measured less predicted
    jacobian: Floats  # (R, n)


class _Block(NamedTuple):
    """The rows whose earliest unknown is among a block's pivots."""

    rows: Indices  # among the rows of all terms
    columns: Indices  # rising, by rank: the pivots, later local unknowns, the shared ones, and last the residual
    source: Indices  # where each entry is among the values of all terms
    target: Indices  # and where it goes in the block's dense Jacobian

    def jacobian(self, values: Floats) -> Floats:
        shape = len(self.rows), len(self.columns)
        sums = np.bincount(self.target, values.take(self.source), shape[0] * shape[1])
        return np.asarray(sums, dtype=float).reshape(shape)


class Sparsity:
    """Which unknowns each measurement depends on, which every step shares.

    The `shared` unknowns come first. `times` says when each of the others is last needed.
    """

    def __init__(self, columns: Sequence[Indices], shared: int, times: Floats) -> None:
        self.shared, self.local = shared, len(times)
        self.rank = np.r_[self.local + np.arange(shared), np.argsort(np.argsort(times, kind="stable"))]
        self.counts = [len(own) for own in columns]
        ranked = [np.column_stack([self.rank[own], np.full(len(own), len(self.rank))]) for own in columns]
        width = np.repeat([own.shape[1] for own in ranked], self.counts)
        first, entries = np.cumsum(width) - width, np.concatenate([own.ravel() for own in ranked])
        block = np.concatenate([own.min(1) for own in ranked]) // _PIVOTS
        order = np.argsort(block, kind="stable")
        edges = np.searchsorted(block[order], np.arange(_PIVOTS, self.local, _PIVOTS) // _PIVOTS)

        self.blocks = []
        for number, rows in enumerate(np.split(order, edges)):
            row = np.repeat(np.arange(len(rows)), width[rows])
            source = (first[rows] - np.cumsum(width[rows]) + width[rows])[row] + np.arange(len(row))
            pivots = np.arange(number * _PIVOTS, min((number + 1) * _PIVOTS, self.local))
            own = np.unique(np.r_[pivots, entries[source], len(self.rank)])
            target = row * len(own) + np.searchsorted(own, entries[source])
            self.blocks.append(_Block(rows, own, source.astype(np.int32), target.astype(np.int32)))


class _Factor(NamedTuple):
    """With L the Cholesky factor of a block's pivots."""

    root: Floats  # L⁻¹
    coupling: Floats  # L⁻¹ times the pivots' rows of the normal equations, at `rest`
    rest: Indices  # the front's other columns, by rank


class Elimination:
    """The normal equations of weighted rows, reduced to the shared unknowns: `information @ step = gradient`."""

    def __init__(
        self, sparsity: Sparsity, rows: Sequence[SparseRows], weights: Sequence[Floats], damping: float = 0.0
    ) -> None:
        self._sparsity, local = sparsity, sparsity.local
        self._values = np.concatenate(
            [
                (np.column_stack([part.jacobian, part.residual]) * np.sqrt(weight)[:, None]).ravel()
                for part, weight in zip(rows, weights, strict=True)
            ]
        )
        self._factors: list[_Factor] = []
        reduced = np.zeros((sparsity.shared + 1, sparsity.shared + 1))
        carried = np.zeros(0, dtype=np.intp)
        update: Floats = np.zeros((0, 0))
        for number, block in enumerate(sparsity.blocks):
            columns, jacobian = np.union1d(block.columns, carried), block.jacobian(self._values)
            front = _spread(jacobian.T @ jacobian, block.columns, columns) + _spread(update, carried, columns)

            count = min(_PIVOTS, local - number * _PIVOTS)
            root = inverse_root(front[:count, :count] + damping * np.eye(count))
            coupling, rest = root @ front[:count, count:], columns[count:]
            self._factors.append(_Factor(root, coupling, rest))
            update = front[count:, count:] - coupling.T @ coupling

            later = int(np.searchsorted(rest, local))
            shared = rest[later:] - local
            reduced[shared[:, None], shared] += update[later:, later:]
            update[later:, later:] = 0.0
            faint = _UNCOUPLED**2 * np.outer(update.diagonal()[:later], reduced.diagonal()[shared])
            kept = np.r_[np.arange(later), later + np.flatnonzero((update[:later, later:] ** 2 > faint).any(0))]
            carried, update = rest[kept], _square(update, kept)
        self.information: Floats = reduced[:-1, :-1]
        self.gradient: Floats = reduced[:-1, -1]

    def step(self, shared_step: Floats) -> Floats:
        """The Gauss-Newton step of all unknowns that goes with this step of the shared ones."""
        step = np.r_[np.zeros(self._sparsity.local), shared_step, -1.0]
        for number, (root, coupling, rest) in reversed(list(enumerate(self._factors))):
            step[number * _PIVOTS : number * _PIVOTS + len(root)] = -(coupling @ step[rest]) @ root
        return step[self._sparsity.rank]

    def leverages(self, shared_covariance: Floats) -> list[Floats]:
        """For each term, its rows' weight times the variance of what they predict, by Takahashi's recursion."""
        sparsity, local = self._sparsity, self._sparsity.local
        leverage = np.zeros(sum(sparsity.counts))
        # The local unknowns of the front after this one, with their covariance, and that with all the shared ones.
        after, with_shared = np.zeros(0, dtype=np.intp), np.zeros((0, sparsity.shared))
        among: Floats = np.zeros((0, 0))
        for number, (root, coupling, rest) in reversed(list(enumerate(self._factors))):
            rest, gain, count = rest[:-1], root.T @ coupling[:, :-1], len(root)
            later = int(np.searchsorted(rest, local))
            place, shared = np.searchsorted(after, rest[:later]), rest[later:] - local
            with_shared = np.vstack([with_shared[place], shared_covariance[shared]])
            front = np.empty((count + len(rest), count + len(rest)))
            end = count + later
            front[count:end, count:end] = _square(among, place)
            front[count:, end:] = with_shared[:, shared]
            front[end:, count:end] = front[count:end, end:].T
            front[:count, count:] = -gain @ front[count:, count:]
            front[count:, :count] = front[:count, count:].T
            own = root.T @ root - front[:count, count:] @ gain.T
            front[:count, :count] = (own + own.T) / 2

            block, columns = sparsity.blocks[number], np.r_[number * _PIVOTS + np.arange(count), rest]
            jacobian = block.jacobian(self._values)[:, :-1]
            covariance = _square(front, np.searchsorted(columns, block.columns[:-1]))
            leverage[block.rows] = np.einsum("ij,ij->i", jacobian @ covariance, jacobian)

            needed = np.flatnonzero(np.isin(columns[:end], self._factors[number - 1].rest))  # by the front before
            pivots, others = needed[needed < count], needed[needed >= count] - count
            after, among = columns[needed], _square(front, needed)
            with_shared = np.vstack([-gain[pivots] @ with_shared, with_shared[others]])
        return np.split(np.clip(leverage, 0.0, 1.0), np.cumsum(sparsity.counts)[:-1])


def _square(matrix: Floats, places: Indices) -> Floats:
    """Those rows and columns; several times quicker than `np.ix_`."""
    return matrix.take(places, 0).take(places, 1)


def _spread(matrix: Floats, own: Indices, columns: Indices) -> Floats:
    """A matrix over its `own` unknowns, padded with zeros to one over all the `columns`."""
    padded, places = np.zeros((len(own) + 1, len(own) + 1)), np.full(len(columns), len(own))
    padded[:-1, :-1], places[np.searchsorted(columns, own)] = matrix, np.arange(len(own))
    return _square(padded, places)
