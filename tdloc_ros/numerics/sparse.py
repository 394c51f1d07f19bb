"""Reweighted least squares for one large sparse problem, such as a whole drive.

The `shared` unknowns come first. Each of the others is local to a moment, and `frontal` eliminates those.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.numerics.cholesky import inverse_root
from tdloc_ros.numerics.frontal import Elimination, SparseRows, Sparsity

_HALVINGS = 8  # of a step that goes uphill, before it is given up
_ROUNDING = 1e-3  # in χ², by which a step may seem to go uphill
_EASE, _STIFFEN = 0.1, 30.0  # factors on the damping, after a step that was taken whole and one that was not


class Term(Protocol):
    """R measurements of one kind."""

    columns: Indices  # (R, n) the unknowns that each depends on, of which at least one is local

    @property
    def weight(self) -> Floats:
        """(R,) inverse variances. A robust term changes them between steps."""

    def linearize(self, unknowns: Floats) -> SparseRows:
        """The residuals and the Jacobian at these values of all the unknowns."""


class Likelihood(NamedTuple):
    """What the measurements alone say of the shared unknowns x: log p = x · vector - x · information · x / 2."""

    information: Floats
    vector: Floats


class SparseFit:
    """Gauss-Newton steps with a line search. With a `damping`, which is added to the diagonal, Levenberg-Marquardt.

    `times` says when each local unknown is last needed. Call `assume` before the first step.
    """

    def __init__(
        self, terms: Sequence[Term], unknowns: Floats, shared: int, times: Floats, damping: float = 0.0
    ) -> None:
        self.terms, self.unknowns = terms, unknowns
        self._sparsity = Sparsity([term.columns for term in terms], shared, times)
        self._damping = damping
        self._elimination: Elimination | None = None
        self.rows = [term.linearize(unknowns) for term in terms]

    def assume(self, free: Indices, precision: Floats) -> None:
        """Let these shared unknowns change, under a prior about zero with that information. The rest stay."""
        self._free, self._precision = free, precision

    def move(self, columns: Indices, values: Floats) -> None:
        """Put these unknowns at those values."""
        if (self.unknowns[columns] != values).any():
            self.unknowns[columns] = values
            self.rows = [term.linearize(self.unknowns) for term in self.terms]

    def step(self) -> float:
        """Go downhill once, under the present weights. Gives the fall in χ²."""
        free, elimination = self._free, self._eliminate()
        information = elimination.information[np.ix_(free, free)]
        information += self._precision
        information[np.diag_indices(len(free))] += self._damping
        self._root = inverse_root(information)
        downhill = elimination.gradient[free] - self._precision @ self.unknowns[free]
        shared_step = np.zeros(self._sparsity.shared)
        shared_step[free] = self._root @ downhill @ self._root
        step = elimination.step(shared_step)

        before = self._cost(self.unknowns, self.rows)
        for halvings in range(_HALVINGS):
            unknowns = self.unknowns + step / 2**halvings
            with np.errstate(all="ignore"):  # a step too far may overflow, and is then not taken
                rows = [term.linearize(unknowns) for term in self.terms]
                fall = before - self._cost(unknowns, rows)
            if fall >= -_ROUNDING:
                self.unknowns, self.rows = unknowns, rows
                self._damping *= _STIFFEN if halvings else _EASE
                return fall
        return 0.0

    def covariance(self) -> Floats:
        """Of the shared unknowns, as of the last step."""
        covariance = np.zeros((self._sparsity.shared,) * 2)
        covariance[np.ix_(self._free, self._free)] = self._root.T @ self._root
        return covariance

    def leverages(self) -> list[Floats]:
        """For each term, the share of each measurement's error that the last step fitted."""
        return (self._elimination or self._eliminate()).leverages(self.covariance())

    def likelihood(self) -> Likelihood:
        """Of all shared unknowns, free or not, linearized here and with the local ones integrated out."""
        elimination = self._eliminate()
        here = self.unknowns[: self._sparsity.shared]
        return Likelihood(elimination.information, elimination.gradient + elimination.information @ here)

    def _eliminate(self) -> Elimination:
        self._elimination = None  # or two would be in memory at once
        self._elimination = Elimination(self._sparsity, self.rows, [term.weight for term in self.terms], self._damping)
        return self._elimination

    def _cost(self, unknowns: Floats, rows: list[SparseRows]) -> float:
        measured = sum(term.weight @ part.residual**2 for term, part in zip(self.terms, rows, strict=True))
        return float(measured + unknowns[self._free] @ self._precision @ unknowns[self._free])
