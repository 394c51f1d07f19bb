"""Judge ways of correcting a site by how well they predict echoes that they were not fitted to."""

from collections.abc import Sequence

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.track.smoother._fit import TrackFit

_BLOCKS = 20
_BATCH = 20_000  # rows at a time, to bound memory
_CHANCE = 12.0  # a gain in chi-square that a few idle parameters seldom reach


class HeldOut:
    """A fit, linearized, with the track eliminated, and split into blocks of time.

    Blocks rather than single echoes are held out, because real errors last for seconds and neighbours would give
    them away. A model is a `freedom` matrix (see `Corrections`); trying one costs only a few small solves.
    """

    def __init__(self, fit: TrackFit) -> None:
        rows, shared, size = fit.rows(), fit.shared, fit.knots.size
        response = fit.solve(rows).response
        edges = np.quantile(rows[0].columns[:, 0], np.arange(1, _BLOCKS) / _BLOCKS)
        # A block's cost for corrections θ is [θ, -1] · form · [θ, -1].
        self._forms = np.zeros((_BLOCKS, len(shared) + 1, len(shared) + 1))
        for term, part in zip(fit.terms, rows, strict=True):
            jacobian = part.whitened(term.weight, size, len(shared))
            block = np.searchsorted(edges, part.columns[:, 0])
            for number, form in enumerate(self._forms):
                members = np.flatnonzero(block == number)
                for first in range(0, len(members), _BATCH):
                    batch = jacobian[members[first : first + _BATCH]]
                    left = batch[:, size:].toarray() - batch[:, :size] @ response
                    left[:, -1] += left[:, :-1] @ shared
                    form += left.T @ left
        self._total = self._forms.sum(0)

    def estimate(self, freedom: Floats) -> Floats:
        """The corrections that fit every block best."""
        return _solve(self._total, freedom)

    def uncertainty(self, freedom: Floats) -> Floats:
        """Their standard deviations: from the noise, or from how the blocks disagree (a jackknife) if that is more."""
        formal = (freedom * np.linalg.solve(_information(self._total, freedom), freedom.T).T).sum(1)
        return np.sqrt(np.maximum(formal, (_BLOCKS - 1) * self._without_each(freedom).var(0)))

    def _losses(self, freedom: Floats) -> Floats:
        """Each block's cost, under corrections fitted to the others."""
        vectors = np.column_stack([self._without_each(freedom), -np.ones(_BLOCKS)])
        return np.einsum("bi,bij,bj->b", vectors, self._forms, vectors)

    def choose(self, models: Sequence[Floats]) -> Floats:
        """The simplest model that the best one does not clearly beat."""
        losses = np.array([self._losses(model) for model in models])
        excess = losses - losses[losses.sum(1).argmin()]
        adequate = excess.sum(1) <= np.maximum(2 * np.sqrt(_BLOCKS) * excess.std(1, ddof=1), _CHANCE)
        return models[min(np.flatnonzero(adequate).tolist(), key=lambda i: (models[i].shape[1], excess[i].sum()))]

    def _without_each(self, freedom: Floats) -> Floats:
        return np.array([_solve(self._total - form, freedom) for form in self._forms])


def _information(form: Floats, freedom: Floats) -> Floats:
    return freedom.T @ form[:-1, :-1] @ freedom + np.eye(freedom.shape[1])


def _solve(form: Floats, freedom: Floats) -> Floats:
    return freedom @ np.linalg.solve(_information(form, freedom), freedom.T @ form[:-1, -1])
