"""The points where the fewest ranges that can fix a position meet, for many sets of them at once."""

import itertools
import math
from functools import lru_cache

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices

_MOST_SUBSETS = 120  # that are all tried
_SAMPLED = 30  # for each member: with half the echoes wrong, none is clean less than once in 2000, even in sets of 4


def intersect_spheres(centres: Floats, squared_radii: Floats, sign: Floats | float = 1.0) -> Floats:
    """(2 H, n): both points where each of H sets of n spheres in n dimensions meet; not finite if a set is degenerate.

    `centres` is (H, n, n) and `squared_radii` (H, n). Squared lengths count each axis with its `sign` (n,). Where
    spheres just miss each other, the points lie as far from touching as the spheres do.
    """
    base = centres[:, 0]
    edges = centres[:, 1:] - base[:, None]
    normal = _find_normal(edges)
    along = ((edges * edges * sign).sum(axis=2) + squared_radii[:, :1] - squared_radii[:, 1:]) / 2

    # The points lie on the line where edge·y = along for every edge, with y = sign · (point - base).
    gram = edges @ edges.transpose(0, 2, 1)
    gram += (1e-14 * np.trace(gram, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(gram.shape[1])
    foot = (np.linalg.solve(gram, along[..., None]) * edges).sum(axis=1)
    a, b = (normal * normal * sign).sum(axis=1), (normal * foot * sign).sum(axis=1)
    c = (foot * foot * sign).sum(axis=1) - squared_radii[:, 0]
    root = np.sqrt(np.abs(b * b - a * c))
    steps = np.array([root - b, -root - b]) / a
    return (base + sign * (foot + steps[..., None] * normal)).reshape(-1, centres.shape[2])


@lru_cache(maxsize=64)
def choose_subsets(count: int, size: int) -> Indices:
    """All subsets of that size from `count` things, or a fixed sample if they are many."""
    if math.comb(count, size) <= _MOST_SUBSETS:
        return np.array(list(itertools.combinations(range(count), size)), dtype=np.intp).reshape(-1, size)
    return np.random.default_rng(0).random((_SAMPLED * size, count)).argsort(axis=1)[:, :size].copy()


def _find_normal(edges: Floats) -> Floats:
    """(H, n), at right angles to the n - 1 edges (H, n - 1, n) of each set: their cross product, in any dimension."""
    size = edges.shape[2]
    others = [[column for column in range(size) if column != left_out] for left_out in range(size)]
    return np.linalg.det(edges[:, :, others].transpose(0, 2, 1, 3)) * (-1.0) ** np.arange(size)
