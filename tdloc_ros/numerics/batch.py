"""Robust least squares for a batch of small problems, by Levenberg-Marquardt.

Each of B items has K measurements and n unknowns of its `own`, such as a ping and its position. All items may also
depend on m `shared` unknowns, such as a range offset. The own unknowns are eliminated item by item (the Schur
complement), so the work is linear in B. Any axes before B hold separate batches, which are solved side by side.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.numerics.losses import SQUARES, Loss

_FIRST_DAMPING = 1e-4  # of the normal matrix's diagonal
_EASE, _STIFFEN = 0.1, 30.0  # factors on the damping, after a step that was taken and one that was not
_RIDGE = 1e-12  # of the diagonal, and absolute: an unknown that nothing measures gets a huge variance, not an error


class Rows(NamedTuple):
    """Linearized measurements, each divided by its standard deviation. An absent one is all zeros."""

    residual: Floats  # (..., B, K) measured less predicted
    by_own: Floats  # (..., B, K, n) the prediction's Jacobian
    by_shared: Floats | None = None  # (..., B, K, m)


class Prior(NamedTuple):
    """A Gaussian on each unknown; both fields broadcast. A `sigma` of 0 holds the unknown at its mean."""

    mean: Floats | float = 0.0
    sigma: Floats | float = np.inf


NO_PRIOR = Prior()


class BatchFit:
    """A local minimum. Its covariances cost as much as a step, so they are worked out when they are read."""

    def __init__(self, problem: "_Problem", point: "_Point") -> None:
        self._problem, self._point = problem, point
        self.own = point.own  # (..., B, n)
        self.shared = point.shared  # (..., m)
        self.rows = point.rows  # linearized there
        self.cost = point.cost  # (..., B) each item's loss and prior, with an equal part of the shared prior

    @property
    def weight(self) -> Floats:
        """(..., B, K) from the loss: near 0 for an outlier."""
        return self._problem.loss.weight(self.rows.residual)

    @property
    def own_covariance(self) -> Floats:
        """(..., B, n, n) marginal."""
        return self._equations.own_covariance() * self._problem.own.free[..., None]

    @property
    def shared_covariance(self) -> Floats:
        """(..., m, m) marginal."""
        return self._equations.shared_inverse * self._problem.shared.free[..., None]

    @cached_property
    def _equations(self) -> "_NormalEquations":
        return _NormalEquations(self._problem, self._point, damping=np.zeros(self.cost.shape))


def fit_batch(
    linearize: Callable[[Floats, Floats], Rows],
    own: Floats,
    shared: Floats | None = None,
    *,
    loss: Loss = SQUARES,
    own_prior: Prior = NO_PRIOR,
    shared_prior: Prior = NO_PRIOR,
    steps: int = 20,
    tolerance: float = 0.01,
) -> BatchFit:
    """Go downhill from `own` (..., B, n) and `shared` (..., m), until no cost changes by more than `tolerance`.

    `linearize(own, shared)` gives the rows. With nothing shared, every item has a damping of its own.

    >>> samples = np.array([[1.0, 3.0], [5.0, 7.0]])
    >>> fit = fit_batch(lambda own, _: Rows(samples - own, np.ones((2, 2, 1))), np.zeros((2, 1)))
    >>> fit.own.round(3).tolist(), fit.own_covariance.round(3).tolist()
    ([[2.0], [6.0]], [[[0.5]], [[0.5]]])
    """
    shared = np.zeros((*own.shape[:-2], 0)) if shared is None else shared
    coupled = shared.shape[-1] > 0
    problem = _Problem(linearize, loss, _Penalty(own_prior, own.shape), _Penalty(shared_prior, shared.shape))
    here = problem.evaluate(problem.own.hold(own), problem.shared.hold(shared))
    damping = np.full(own.shape[:-1], _FIRST_DAMPING)
    for _ in range(steps):
        own_step, shared_step = _NormalEquations(problem, here, damping).step()
        with np.errstate(all="ignore"):  # a step too far may overflow, and is then not taken
            trial = problem.evaluate(here.own + own_step, here.shared + shared_step)
            gain = here.cost - trial.cost
        if coupled:
            gain = gain.sum(-1, keepdims=True)
        taken = gain > 0
        here = trial if taken.all() else _choose(taken, trial, here)
        if (np.abs(gain) < tolerance).all():
            break
        damping = damping * np.where(taken, _EASE, _STIFFEN)
    return BatchFit(problem, here)


class _Penalty:
    """A prior, spread over unknowns of that `shape`."""

    def __init__(self, prior: Prior, shape: tuple[int, ...]) -> None:
        sigma = np.full(shape, prior.sigma)
        self.mean, self.free = prior.mean, sigma > 0
        self.precision: Floats = np.where(self.free, sigma, 1.0) ** -2.0  # 1 for a held one, which nothing else pulls

    def hold(self, values: Floats) -> Floats:
        return np.where(self.free, values, self.mean)

    def cost(self, values: Floats) -> Floats:
        return (self.precision * (values - self.mean) ** 2).sum(-1)

    def pull(self, measured: Floats, values: Floats) -> Floats:
        """The right side of the normal equations, from the measurements' part of it."""
        return measured * self.free[..., None] + (self.precision * (self.mean - values))[..., None]

    def invert(self, measured: Floats, damping: Floats) -> Floats:
        """The inverse of their matrix, from the measurements' part of it."""
        information = measured * (self.free[..., None] & self.free[..., None, :])
        diagonal = np.einsum("...ii->...i", information)  # a view
        diagonal += diagonal * (damping[..., None] + _RIDGE) + self.precision + _RIDGE
        return np.linalg.inv(information)


class _Point(NamedTuple):
    own: Floats
    shared: Floats
    rows: Rows
    cost: Floats


class _Problem(NamedTuple):
    linearize: Callable[[Floats, Floats], Rows]
    loss: Loss
    own: _Penalty
    shared: _Penalty

    def evaluate(self, own: Floats, shared: Floats) -> _Point:
        rows = self.linearize(own, shared)
        priors = self.own.cost(own) + self.shared.cost(shared)[..., None] / max(own.shape[-2], 1)
        return _Point(own, shared, rows, self.loss.cost(rows.residual).sum(-1) + priors)


def _choose(taken: Mask, new: _Point, old: _Point) -> _Point:
    """The new point where its step was `taken`, which is (..., B), or (..., 1) where the items share unknowns."""

    def pick(first: Floats, second: Floats, trailing_axes: int) -> Floats:
        return np.where(taken.reshape(taken.shape + (1,) * trailing_axes), first, second)

    shared, by_shared = old.shared, None
    if shared.shape[-1] and new.rows.by_shared is not None and old.rows.by_shared is not None:
        shared, by_shared = pick(new.shared, old.shared, 0), pick(new.rows.by_shared, old.rows.by_shared, 2)
    rows = Rows(pick(new.rows.residual, old.rows.residual, 1), pick(new.rows.by_own, old.rows.by_own, 2), by_shared)
    return _Point(pick(new.own, old.own, 1), shared, rows, pick(new.cost, old.cost, 0))


class _NormalEquations:
    """[A C; Cᵀ D] [own step; shared step] = [a; d], where A is block-diagonal."""

    def __init__(self, problem: _Problem, point: _Point, damping: Floats) -> None:
        rows = point.rows
        weight, residual = problem.loss.weight(rows.residual)[..., None], rows.residual[..., None]
        weighted: Floats = _transpose(rows.by_own * weight)
        self._own_inverse = problem.own.invert(weighted @ rows.by_own, damping)  # A⁻¹
        self._own_step = self._own_inverse @ problem.own.pull(weighted @ residual, point.own)  # A⁻¹ a

        size = point.shared.shape[-1]
        self._response: Floats = np.zeros((*point.own.shape, size))  # A⁻¹ C
        self.shared_inverse: Floats = np.zeros((*point.shared.shape, size))  # (D - Cᵀ A⁻¹ C)⁻¹
        self._shared_pull: Floats = np.zeros((*point.shared.shape, 1))  # d - Cᵀ A⁻¹ a
        if size and rows.by_shared is not None:
            coupling: Floats = weighted @ rows.by_shared * problem.own.free[..., None]  # C
            self._response = self._own_inverse @ coupling
            coupling, weighted = _transpose(_join_items(coupling)), _transpose(_join_items(rows.by_shared * weight))
            reduced = weighted @ _join_items(rows.by_shared) - coupling @ _join_items(self._response)
            self.shared_inverse = problem.shared.invert(reduced, damping[..., 0])
            left = weighted @ _join_items(residual) - coupling @ _join_items(self._own_step)
            self._shared_pull = problem.shared.pull(left, point.shared)
            self._response *= problem.shared.free[..., None, None, :]

    def step(self) -> tuple[Floats, Floats]:
        shared = self.shared_inverse @ self._shared_pull
        return (self._own_step - self._response @ shared[..., None, :, :])[..., 0], shared[..., 0]

    def own_covariance(self) -> Floats:
        return self._own_inverse + self._response @ self.shared_inverse[..., None, :, :] @ _transpose(self._response)


def _transpose(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def _join_items(matrices: Floats) -> Floats:
    """(..., B, K, m) as (..., B K, m)."""
    return matrices.reshape(*matrices.shape[:-3], -1, matrices.shape[-1])
