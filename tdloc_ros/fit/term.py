"""What the fit needs of each kind of evidence."""

from typing import NamedTuple, Protocol

from tdloc_ros.model.arrays import Floats, Indices


class Rows(NamedTuple):
    """R linearized measurements: a step in the unknowns leaves `residual - Σ slopes · step[columns]`."""

    residual: Floats  # (R,) measured less predicted
    slopes: Floats  # (R, n)


class Term(Protocol):
    """Residuals of one kind, with weights that are learnt as the fit goes."""

    columns: Indices  # (R, n) the unknowns that each row depends on; at least one is not the site's

    @property
    def weight(self) -> Floats:
        """(R,) inverse variances."""

    def rows(self, unknowns: Floats) -> Rows:
        """Linearize at these values of all the unknowns."""

    def soften(self, residual: Floats) -> None:
        """Choose forgiving weights, for a fit that is still rough."""

    def learn(self, residual: Floats, leverage: Floats) -> None:
        """Choose the weights that the residuals bear out. A row's leverage is the share of its error that is fitted."""
