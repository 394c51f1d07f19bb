"""The turn and shift that bring one set of points nearest to another (Kabsch's method)."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats


class Rigid(NamedTuple):
    """x → turn x + shift, in d dimensions. Coordinates past the first d stay as they are."""

    turn: Floats  # (d, d) orthogonal
    shift: Floats  # (d,)

    @property
    def mirrored(self) -> bool:
        """Whether it swaps left and right."""
        return bool(np.linalg.det(self.turn) < 0)

    def apply(self, points: Floats) -> Floats:
        """The moved `points`, (..., d) or wider."""
        moved, size = np.array(points, dtype=float), len(self.shift)
        moved[..., :size] = moved[..., :size] @ self.turn.T + self.shift
        return moved


def align_points(
    points: Floats, targets: Floats, weights: Floats | None = None, *, mirror: bool | None = False
) -> Rigid:
    """The least-squares motion of `points` onto `targets`, both (N, d).

    It is a mirror image if `mirror` is true, and with None, if that fits better.

    >>> motion = align_points(np.array([[0.0, 0], [1, 0]]), np.array([[5.0, 5], [5, 6]]))
    >>> motion.apply(np.array([2.0, 0, 9])).round(6).tolist()
    [5.0, 7.0, 9.0]
    """
    weights = np.ones(len(points)) if weights is None else weights
    centre = np.average(points, axis=0, weights=weights)
    target_centre = np.average(targets, axis=0, weights=weights)
    turn = best_turn((targets - target_centre).T @ ((points - centre) * weights[:, None]), mirror)
    return Rigid(turn, target_centre - turn @ centre)


def best_turn(correlation: Floats, mirror: bool | None) -> Floats:
    """The orthogonal matrix that takes vectors nearest to their targets, from the sum of target times vectorᵀ."""
    left, _, right = np.linalg.svd(correlation)
    if mirror is not None and mirror != (np.linalg.det(left @ right) < 0):
        left[:, -1] *= -1
    return left @ right


def principal_axes(points: Floats) -> tuple[Floats, Floats]:
    """The RMS spread of points (N, d) along each of their axes, least first, and those axes as columns."""
    centred = points - points.mean(0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(points))
    return np.sqrt(np.maximum(variances, 0)), axes
