"""The prior on motion: white jerk, whose strength is learnt from the recording and changes along it."""

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.site import Site
from tdloc_ros.fit.trajectory import Trajectory
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.numerics.frontal import SparseRows


class _Differences:
    """Finite differences of the knots, which are expected near zero. The rows go axis by axis."""

    def __init__(self, trajectory: Trajectory, site: Site, stencil: list[int], sigma: float) -> None:
        runs = trajectory.columns[trajectory.spline.runs(len(stencil))]
        self._axes, self._stencil, self._scale = runs.shape[2], np.array(stencil, dtype=float), site.scale
        knots = runs.transpose(2, 0, 1).reshape(-1, len(stencil))
        self.columns: Indices = np.column_stack([knots, np.full(len(knots), site.scale)])
        self._variance = self._first_variance = np.full(len(runs), sigma**2)

    @property
    def weight(self) -> Floats:
        return np.tile(1 / self._variance, self._axes)

    def linearize(self, unknowns: Floats) -> SparseRows:
        # In metres as the ranges read. Otherwise a scale would be favoured for shrinking the track.
        stencil = np.exp(unknowns[self._scale]) * self._stencil
        difference = unknowns[self.columns[:, :-1]] @ stencil
        return SparseRows(-difference, np.column_stack([np.tile(stencil, (len(difference), 1)), difference]))

    def soften(self, residual: Floats) -> None:
        """Forget what was learnt: a stiff prior would make new evidence look like noise."""
        self._variance = np.maximum(self._variance, self._first_variance)

    def learn(self, residual: Floats, leverage: Floats) -> None:
        """This prior is fixed."""


class SpeedTerm(_Differences):
    """A faint prior that the vehicle goes at about `speed`. It only counts where nothing else is known."""

    def __init__(self, trajectory: Trajectory, site: Site, speed: float) -> None:
        step = trajectory.spline.step
        super().__init__(trajectory, site, [-1, 1], 3 * speed * step * np.sqrt(max(trajectory.manoeuvre / step, 1.0)))


class JerkTerm(_Differences):
    """Starts from a vehicle that reaches `acceleration` within a manoeuvre. `noise` is a range's."""

    def __init__(self, trajectory: Trajectory, site: Site, acceleration: float, noise: float) -> None:
        step = trajectory.spline.step
        sigma = acceleration * step**2 * np.sqrt(step / max(trajectory.manoeuvre, step))
        self._limits = (noise / tuning.STIFFEST**3) ** 2, (100 * max(sigma, noise)) ** 2
        super().__init__(trajectory, site, [-1, 3, -3, 1], max(sigma, noise / tuning.STIFFEST**3))

    def learn(self, residual: Floats, leverage: Floats) -> None:
        """MacKay's step toward the likeliest variance: squared jerk over the degrees of freedom spent on it.

        The window is measured in those degrees of freedom, so it narrows in a manoeuvre and widens at rest.
        """
        spent = np.maximum(1 - leverage, 1e-6).reshape(self._axes, -1).sum(0)
        square = (residual**2).reshape(self._axes, -1).sum(0)
        place = np.cumsum(spent) - spent / 2
        first, end = (
            np.searchsorted(place, place - tuning.JERK_WINDOW / 2),
            np.searchsorted(place, place + tuning.JERK_WINDOW / 2, "right"),
        )

        def average(values: Floats) -> Floats:
            totals = np.r_[0.0, np.cumsum(values)]
            return totals[end] - totals[first]

        local = average(square) / average(spent)
        self._variance = np.clip(average(local * spent) / average(spent), *self._limits)
