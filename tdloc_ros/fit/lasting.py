"""Each link's lasting error (Gauss-Markov bias) among the unknowns: linear between knots that sit on its echoes."""

import math

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.unknowns import Unknowns
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.range_error import persistence
from tdloc_ros.numerics.frontal import SparseRows


class Lasting:
    """The lasting errors of E measurements, each link's in order of time. Their knots are added to the `unknowns`.

    Besides the model's process there is a slower one, whose size is learnt too. A tracker can do without it, but real
    errors have one, and it limits how well a drive shows the site. The site's unknowns soak up much of it, so it is
    allowed for as if it were at least as large as the other. Their total is at least `floor` (m).
    """

    def __init__(
        self,
        link: Indices,
        times: Floats,
        travel: Floats,
        ranges: Floats,
        floor: float,
        unknowns: Unknowns,
        spacing: float = tuning.BRIEF_SPACING,
    ) -> None:
        order = np.argsort(link, kind="stable")
        link, times = np.unique(link[order], return_inverse=True)[1], times[order]
        kept = persistence(np.abs(np.diff(travel[order])), np.abs(np.diff(times)), ranges[order][1:])
        decay = np.r_[np.inf, np.where(np.diff(link), np.inf, -np.log(np.clip(kept, 1e-100, 1 - 1e-9)))]
        floor /= math.sqrt(2)
        brief = _Process(link, times, decay, spacing, floor, unknowns)
        slow = _Process(link, times, decay / tuning.SLOWER, tuning.SLOW_SPACING, floor, unknowns, brief)
        self.terms, back = (brief, slow), np.argsort(order)
        self.columns: Indices = np.hstack([brief.echo_columns, slow.echo_columns])[back]  # (E, 4)
        self.jacobian: Floats = np.hstack([brief.echo_jacobian, slow.echo_jacobian])[back]
        third = brief.place // (spacing / 3)
        self.cell: Indices = np.unique(third, return_inverse=True)[1][back]  # (E,) a third of the span between knots
        self.samples = slow.independent

    @property
    def size(self) -> float:
        """The standard deviation that is common among the links, in metres."""
        return math.hypot(*(term.size for term in self.terms))

    @property
    def missed(self) -> float:
        """The variance (m²) that the lines between knots miss, which passes for white noise."""
        return sum(term.missed * term.size**2 for term in self.terms)

    def errors(self, unknowns: Floats) -> Floats:
        """(E,) m."""
        return (self.jacobian * unknowns[self.columns]).sum(1)

    def restart(self, noise: float) -> None:
        """Assume little, beside white `noise` of that size (m): the site's errors must not hide here."""
        for term in self.terms:
            term.restart(noise)


class _Process:
    """The prior on one process's knots. The echoes go link by link, each `decay` correlation lengths after the last.

    A link whose error is far larger than the others' gets a size of its own, so that one beacon behind a wall does not
    cast doubt on the rest.
    """

    def __init__(
        self,
        link: Indices,
        times: Floats,
        decay: Floats,
        spacing: float,
        floor: float,
        unknowns: Unknowns,
        briefer: "_Process | None" = None,
    ) -> None:
        self._briefer = briefer
        fresh, self.place = decay >= tuning.FORGOTTEN, np.cumsum(np.minimum(decay, tuning.FORGOTTEN))
        place, before_gap = self.place, np.r_[decay[1:] > spacing, True]
        is_knot = before_gap | (np.diff(place // spacing, prepend=-1) != 0)

        knots, before = np.flatnonzero(is_knot), np.cumsum(is_knot) - 1
        after = before + ~is_knot
        span = place[knots[after]] - place[knots[before]]
        share = (place - place[knots[before]]) / np.where(is_knot, 1.0, span)
        number, starts = np.arange(len(knots)), fresh[knots]
        columns = unknowns.add(times[knots[number + np.r_[~starts[1:], False]]])  # each is needed until the next
        self.echo_columns: Indices = columns[np.column_stack([before, after])]
        self.echo_jacobian: Floats = np.column_stack([1 - share, share])
        self.missed = float(np.mean(2 * share * (1 - share) * span))  # of the variance

        self.columns: Indices = columns[np.column_stack([number - ~starts, number])]
        correlation = np.where(starts, 0.0, np.exp(-np.maximum(np.diff(place[knots], prepend=0.0), 1e-4)))
        self._jacobian = np.column_stack([-correlation, np.ones(len(knots))]) / np.sqrt(1 - correlation**2)[:, None]
        self.independent = float(np.sum((1 - correlation) / (1 + correlation)))  # values that all of them amount to
        self._link, self._floor, self._least = link[knots], floor, floor
        self.size = floor
        self._variance = np.zeros(link[-1] + 1)

    @property
    def weight(self) -> Floats:
        return 1 / self._variance[self._link]

    def linearize(self, unknowns: Floats) -> SparseRows:
        return SparseRows(-(self._jacobian * unknowns[self.columns]).sum(1), self._jacobian)

    def restart(self, noise: float) -> None:
        self._least = max(tuning.LEAST_LASTING * noise, self._floor)
        self.size = max(tuning.FIRST_LASTING * noise, self._floor)
        self._variance[:] = self.size**2

    def soften(self, residual: Floats) -> None:
        """The size follows the echoes' noise, through `restart`."""

    def learn(self, residual: Floats, leverage: Floats) -> None:
        """MacKay's step toward the likeliest variance: the squares over the degrees of freedom spent on them."""
        square, spent = np.bincount(self._link, residual**2), np.bincount(self._link, 1 - leverage) + 1e-9
        common = self.size**2
        for _ in range(5):  # Student's t, by expectation-maximization
            own = (tuning.KINSHIP * common + square) / (tuning.KINSHIP + spent)
            common = max(common * float((square / own).sum() / spent.sum()), self._least**2)
        self.size = common**0.5
        least = max(self._least, self._briefer.size) if self._briefer else self._least
        self._variance = np.maximum((tuning.KINSHIP * common + square) / (tuning.KINSHIP + spent), least**2)
