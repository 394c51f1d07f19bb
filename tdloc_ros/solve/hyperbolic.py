"""Where time differences may put a vehicle at rest.

With one clock that adds b to every range r, each beacon s gives ‖u - s‖² - (b - r)² = 0. That is a sphere of no
radius about the point (s, r), if the last axis is counted negative, so it is solved as ranges are: the differences
between the equations are linear, and their weakest direction is left to a quadratic, which has two roots.
"""

import itertools

import numpy as np
from scipy.linalg.lapack import dsyev

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.numerics.batch import Rows, fit_batch
from tdloc_ros.numerics.losses import CAUCHY
from tdloc_ros.solve.clocks import Clocks
from tdloc_ros.solve.cost import level_anchors, lift_to_space, measure_distances, static_tolerance

_LATTICE = (-0.7, 0.05, 0.7)  # in widths of the layout from its middle: beyond each side, and just off any mirror
_DESCENT_STEPS = 12
_SETTLED = 0.3  # in cost: about half a standard deviation, from where one Gauss-Newton step finishes the descent
_MOST_ENDS = 8  # p hyperbolas or hyperboloids meet in at most 2ᵖ points


def signature(p: int) -> Floats:
    """The sign of each axis of a position (p,) followed by a clock."""
    return np.array([1.0] * p + [-1.0])


class Hyperbolas:
    """Echoes with unknown clocks, as a function of the position alone."""

    def __init__(self, echoes: Echoes, settings: FixSettings) -> None:
        self._echoes, self._settings, self._ranges = echoes, settings, echoes.ranges
        self._anchor = level_anchors(echoes, settings)
        self._tolerance = static_tolerance(echoes, settings)
        self._clocks = Clocks(echoes, self._tolerance)

    def find_candidates(self) -> Floats:
        """(H, p): positions near which the cost's minima lie. If there are two solutions, they come first."""
        arrivals = self.merge_clocks()
        if arrivals is None:
            return self._descend(self._make_lattice())
        roots = _solve_roots(arrivals, self._settings)
        return roots[np.isfinite(roots).all(axis=1)]

    def measure_misfits(self, positions: Floats) -> Floats:
        """(H,): the χ² at positions (H, p)."""
        distance = measure_distances(positions, self._anchor)
        return np.square(self._clocks.remove(self._ranges - distance) / self._tolerance).sum(axis=1)

    def merge_clocks(self) -> Echoes | None:
        """One arrival for each beacon that best gives all the differences. None if their pairs do not link up."""
        echoes, members = self._echoes, self._clocks.members
        if members.shape[1] == 1:
            return echoes
        paired = np.flatnonzero(members.dot(members.sum(axis=0)) > 1)  # a lone echo says nothing
        rows = np.array(list(dict(zip(echoes.beacon[paired].tolist(), paired.tolist(), strict=True)).values()))
        if len(rows) <= self._settings.dimensions:
            return None
        design = self._clocks.remove(echoes.beacon[rows, None] == echoes.beacon) / self._tolerance
        ranges, _, rank, _ = np.linalg.lstsq(design.T, self._ranges / self._tolerance, rcond=1e-10)
        if rank < len(rows) - 1:
            return None
        return echoes.take(rows).with_ranges(ranges)._replace(clock=np.zeros_like(rows))

    def _descend(self, positions: Floats) -> Floats:
        """The distinct ends of robust descents from positions (H, p), the best first."""
        fit = fit_batch(self._linearise, positions, loss=CAUCHY, steps=_DESCENT_STEPS, tolerance=_SETTLED)
        ends = fit.own[fit.cost.argsort()]
        near = np.linalg.norm(ends[:, None] - ends, axis=2) < 2 * self._tolerance.min()
        return ends[~np.tril(near, -1).any(axis=1)][:_MOST_ENDS]

    def _linearise(self, positions: Floats, _shared: Floats) -> Rows:
        distance, line = sight(lift_to_space(positions)[:, None], self._anchor)
        residual = self._clocks.remove(self._ranges - distance) / self._tolerance
        jacobian = self._clocks.remove(line.swapaxes(1, 2)[:, : positions.shape[1]]) / self._tolerance
        return Rows(residual, jacobian.swapaxes(1, 2))

    def _make_lattice(self) -> Floats:
        """(3ᵖ, p): points all round the beacons, for pairs that do not link up and so have no closed form."""
        p = self._settings.dimensions
        low, high = self._anchor[:, :p].min(axis=0), self._anchor[:, :p].max(axis=0)
        return (low + high) / 2 + (high - low).max() * np.array(list(itertools.product(_LATTICE, repeat=p)))


def _solve_roots(arrivals: Echoes, settings: FixSettings) -> Floats:
    """(3, p): the two roots, and the linear solution, which is the better where the layout is strong."""
    p, anchor = settings.dimensions, level_anchors(arrivals, settings)
    sign, weights = signature(p), arrivals.sigma**-2
    weights /= weights.sum()
    points = np.concatenate([anchor[:, :p], arrivals.ranges[:, None]], axis=1)
    middle = weights.dot(points)
    arms = points - middle
    known = np.square(arms).dot(sign) + np.square(anchor[:, p:]).sum(axis=1)

    # With y = sign · (unknowns - middle): arm·y = (known - its mean) / 2, and the signed ‖y‖² = -(that mean).
    weighted = arms.T * weights
    strengths, axes, _ = dsyev(weighted.dot(arms))
    linear = weighted.dot(known).dot(axes) / (2 * np.maximum(strengths, 1e-12 * strengths[-1]))
    foot, weakest = axes[:, 1:].dot(linear[1:]), axes[:, 0]
    a = (weakest * sign).dot(weakest)
    b = (weakest * sign).dot(foot)
    c = (foot * sign).dot(foot) + weights.dot(known)
    root = np.sqrt(abs(b * b - a * c))  # where noise has made the roots complex, this still leaves the mirror
    along = np.array([(root - b) / a, (-root - b) / a, linear[0]])
    solutions = foot + along[:, None] * weakest

    # The last entry is the mean distance. A root where it is negative has gone out through infinity, and come back
    # from the opposite side; the far field that it left may still fit.
    return middle[:p] + solutions[:, :p] * np.copysign(1.0, solutions[:, p:])
