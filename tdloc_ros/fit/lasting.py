"""Each link's lasting error among the unknowns: Gauss-Markov processes, linear between knots placed on its echoes."""

import math

import numpy as np

from tdloc_ros.fit.term import Rows
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.range_error import LASTING_LENGTH, persistence

_SPACING = min(0.7 / LASTING_LENGTH, 1.0)  # correlation lengths between knots; what is briefer passes for noise
_SLOWER, _SLOW_SPACING = 4.0, 0.5  # the slow part's correlation length in the model's, and its spacing in its own
_FORGOTTEN = 4.0  # correlation lengths of silence, after which a link starts afresh
_FIRST, _LEAST = 0.35, 0.02  # of the white noise: the size to start from, and the smallest that is worth solving for
_KINSHIP = 20.0  # degrees of freedom for which the common size counts in a link's own


class Lasting:
    """The lasting errors of E echoes, given in order of time. They are the unknowns from `first` on.

    Besides the model's process there is a slower one, whose size is learnt too. A tracker can do without it, but real
    errors have one, and it limits how well a drive shows the site. The site's unknowns soak up much of it, so it is
    allowed for as if it were at least as large as the other. Their total is at least `floor` (m).
    """

    def __init__(self, link: Indices, times: Floats, travel: Floats, ranges: Floats, floor: float, first: int) -> None:
        order = np.argsort(link, kind="stable")
        link, times = np.unique(link[order], return_inverse=True)[1], times[order]
        kept = persistence(np.abs(np.diff(travel[order])), np.abs(np.diff(times)), ranges[order][1:])
        decay = np.r_[np.inf, np.where(np.diff(link), np.inf, -np.log(np.clip(kept, 1e-100, 1 - 1e-9)))]
        floor /= math.sqrt(2)
        brief = _Process(link, times, decay, _SPACING, floor, first)
        slow = _Process(link, times, decay / _SLOWER, _SLOW_SPACING, floor, first + len(brief.times), brief)
        self.terms, back = (brief, slow), np.argsort(order)
        self.times: Floats = np.r_[brief.times, slow.times]  # when each unknown is last needed
        self.columns: Indices = np.hstack([brief.echo_columns, slow.echo_columns])[back]  # (E, 4)
        self.slopes: Floats = np.hstack([brief.echo_slopes, slow.echo_slopes])[back]
        self.cell: Indices = np.unique(brief.place // (_SPACING / 3), return_inverse=True)[1][back]  # a third of a span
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
        return (self.slopes * unknowns[self.columns]).sum(1)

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
        first: int,
        briefer: "_Process | None" = None,
    ) -> None:
        self._briefer = briefer
        fresh, self.place = decay >= _FORGOTTEN, np.cumsum(np.minimum(decay, _FORGOTTEN))
        place, before_gap = self.place, np.r_[decay[1:] > spacing, True]
        is_knot = before_gap | (np.diff(place // spacing, prepend=-1) != 0)

        knots, before = np.flatnonzero(is_knot), np.cumsum(is_knot) - 1
        after = before + ~is_knot
        span = place[knots[after]] - place[knots[before]]
        share = (place - place[knots[before]]) / np.where(is_knot, 1.0, span)
        self.echo_columns: Indices = first + np.column_stack([before, after])
        self.echo_slopes: Floats = np.column_stack([1 - share, share])
        self.missed = float(np.mean(2 * share * (1 - share) * span))  # of the variance

        number, starts = np.arange(len(knots)), fresh[knots]
        self.times: Floats = times[knots[number + np.r_[~starts[1:], False]]]
        self.columns: Indices = first + np.column_stack([number - ~starts, number])
        correlation = np.where(starts, 0.0, np.exp(-np.maximum(np.diff(place[knots], prepend=0.0), 1e-4)))
        self._slopes = np.column_stack([-correlation, np.ones(len(knots))]) / np.sqrt(1 - correlation**2)[:, None]
        self.independent = float(np.sum((1 - correlation) / (1 + correlation)))  # values that all of them amount to
        self._link, self._floor, self._least = link[knots], floor, floor
        self.size = floor
        self._variance = np.zeros(link[-1] + 1)

    @property
    def weight(self) -> Floats:
        return 1 / self._variance[self._link]

    def rows(self, unknowns: Floats) -> Rows:
        return Rows(-(self._slopes * unknowns[self.columns]).sum(1), self._slopes)

    def restart(self, noise: float) -> None:
        self._least = max(_LEAST * noise, self._floor)
        self.size = max(_FIRST * noise, self._floor)
        self._variance[:] = self.size**2

    def soften(self, residual: Floats) -> None:
        """The size follows the echoes' noise, through `restart`."""

    def learn(self, residual: Floats, leverage: Floats) -> None:
        """MacKay's step toward the likeliest variance: the squares over the degrees of freedom spent on them."""
        square, spent = np.bincount(self._link, residual**2), np.bincount(self._link, 1 - leverage) + 1e-9
        common = self.size**2
        for _ in range(5):  # Student's t, by expectation-maximization
            own = (_KINSHIP * common + square) / (_KINSHIP + spent)
            common = max(common * float((square / own).sum() / spent.sum()), self._least**2)
        self.size = common**0.5
        least = max(self._least, self._briefer.size) if self._briefer else self._least
        self._variance = np.maximum((_KINSHIP * common + square) / (_KINSHIP + spent), least**2)
