"""Each link's lasting error among the unknowns: a Gauss-Markov process, linear between knots placed on its echoes."""

import numpy as np

from tdloc_ros._fit.term import Rows
from tdloc_ros.model._range_error import persistence
from tdloc_ros.model.arrays import Floats, Indices

_SPACING = 0.25  # correlation lengths between knots; the line between them misses a twelfth of the variance
_FORGOTTEN = 4.0  # correlation lengths of silence, after which a link starts afresh
_FIRST, _LEAST = 0.5, 0.02  # of the white noise: the size to start from, and the smallest that is worth solving for
_KINSHIP = 20.0  # degrees of freedom for which the common size counts in a link's own


class LastingTerm:
    """The prior on the knots, which are the unknowns from `first` on. Its size is learnt, down to `floor` (m).

    The arrays describe E echoes, in order of time. A link whose error is far larger than the others' gets a size of
    its own, so that one beacon behind a wall does not cast doubt on the rest.
    """

    def __init__(self, link: Indices, times: Floats, travel: Floats, ranges: Floats, floor: float, first: int) -> None:
        order = np.argsort(link, kind="stable")
        link, times = np.unique(link[order], return_inverse=True)[1], times[order]
        kept = persistence(np.abs(np.diff(travel[order])), np.abs(np.diff(times)), ranges[order][1:])
        decay = np.r_[_FORGOTTEN, -np.log(np.clip(kept, np.exp(-2 * _FORGOTTEN), 1 - 1e-9))]
        fresh = (decay >= _FORGOTTEN) | np.r_[True, np.diff(link) != 0]
        place = np.cumsum(np.where(fresh, _FORGOTTEN, decay))
        before_gap = np.r_[(fresh | (decay > _SPACING))[1:], True]
        is_knot = fresh | before_gap | (np.diff(place // _SPACING, prepend=-1) != 0)

        knots, before = np.flatnonzero(is_knot), np.cumsum(is_knot) - 1
        after = before + ~is_knot
        span = place[knots[after]] - place[knots[before]]
        share = (place - place[knots[before]]) / np.where(is_knot, 1.0, span)
        back = np.argsort(order)
        self.echo_columns: Indices = first + np.column_stack([before, after])[back]
        self.echo_slopes: Floats = np.column_stack([1 - share, share])[back]
        self.cell: Indices = np.cumsum(np.diff(place // (_SPACING / 3), prepend=-1) != 0)[back] - 1  # of each echo
        self.missed = float(np.mean(2 * share * (1 - share) * span))  # of the variance; it passes for white noise

        number, starts = np.arange(len(knots)), fresh[knots]
        self.times: Floats = times[knots[number + np.r_[~starts[1:], False]]]  # when each is last needed
        self.columns: Indices = first + np.column_stack([number - ~starts, number])
        correlation = np.where(starts, 0.0, np.exp(-np.maximum(np.diff(place[knots], prepend=0.0), 1e-4)))
        self._slopes = np.column_stack([-correlation, np.ones(len(knots))]) / np.sqrt(1 - correlation**2)[:, None]
        self.independent = float(np.sum((1 - correlation) / (1 + correlation)))  # values that all of them amount to
        self._link, self._floor, self._least = link[knots], floor, floor
        self.size = floor  # m, the standard deviation that is common among the links
        self._variance = np.zeros(link[-1] + 1)

    @property
    def weight(self) -> Floats:
        return 1 / self._variance[self._link]

    def rows(self, unknowns: Floats) -> Rows:
        return Rows(-(self._slopes * unknowns[self.columns]).sum(1), self._slopes)

    def restart(self, noise: float) -> None:
        """Assume little, beside white `noise` of that size (m): the site's errors must not hide here."""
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
        self._variance = np.maximum((_KINSHIP * common + square) / (_KINSHIP + spent), self._least**2)
