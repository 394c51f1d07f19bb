"""What the bundle adjustment needs of each kind of measurement or prior."""

from typing import Protocol

from tdloc_ros.model.arrays import Floats
from tdloc_ros.numerics.sparse import Term


class LearningTerm(Term, Protocol):
    """A term whose weights are learnt as the fit goes."""

    def soften(self, residual: Floats) -> None:
        """Choose forgiving weights, for a fit that is still rough."""

    def learn(self, residual: Floats, leverage: Floats) -> None:
        """Choose the weights that the residuals bear out. A row's leverage is the share of its error that is fitted."""
