"""What a residual costs. Every loss takes residuals in standard deviations, and costs a small one its square."""

from typing import NamedTuple, Protocol

import numpy as np

from tdloc_ros.model.arrays import Floats


class Loss(Protocol):
    """A cost, with the weights under which reweighted least squares minimizes it."""

    def cost(self, error: Floats) -> Floats:
        """Twice the negative log-likelihood of each error."""

    def weight(self, error: Floats) -> Floats:
        """The slope of the cost by the error's square."""


class Squares:
    """For Gaussian errors, with no outliers."""

    def cost(self, error: Floats) -> Floats:
        return error**2

    def weight(self, error: Floats) -> Floats:
        return np.ones_like(error)


class Cauchy(NamedTuple):
    """An outlier pulls less the further out it is, but never stops pulling, so a rough start is forgiven."""

    width: float = 2.385  # standard deviations; 95% efficient on Gaussian errors (Holland and Welsch, 1977)

    def cost(self, error: Floats) -> Floats:
        return self.width**2 * np.log1p((error / self.width) ** 2)

    def weight(self, error: Floats) -> Floats:
        return 1 / (1 + (error / self.width) ** 2)


class GemanMcClure(NamedTuple):
    """No outlier costs more than `width` squared, so fits that reject different measurements can be compared."""

    width: float = 3.0  # standard deviations

    def cost(self, error: Floats) -> Floats:
        return error**2 / (1 + (error / self.width) ** 2)

    def weight(self, error: Floats) -> Floats:
        return 1 / (1 + (error / self.width) ** 2) ** 2


SQUARES, CAUCHY = Squares(), Cauchy()
MAD_TO_SIGMA = 1.4826  # a Gaussian's standard deviation over its median absolute deviation
