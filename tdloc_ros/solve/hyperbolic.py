"""Where time differences may put a vehicle at rest.

With one clock that adds b to every range r, each beacon s gives ‖u - s‖² - (b - r)² = 0. That is a sphere of no
radius about the point (s, r), if the last axis is counted negative, so it is solved as ranges are: the differences
between the equations are linear, and their weakest direction is left to a quadratic, which has two roots.
"""

import itertools

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.numerics.batch import Prior, Rows, fit_batch
from tdloc_ros.numerics.losses import CAUCHY
from tdloc_ros.solve.cost import Cost, level_anchors

_LATTICE = (-0.7, 0.05, 0.7)  # in widths of the layout from its middle: beyond each side, and just off any mirror
_DESCENT_STEPS = 12
_MOST_ENDS = 8  # p hyperbolas or hyperboloids meet in at most 2ᵖ points


def signature(p: int) -> Floats:
    """The sign of each axis of a position (p,) followed by a clock."""
    return np.array([1.0] * p + [-1.0])


def find_candidates(echoes: Echoes, settings: FixSettings) -> Floats:
    """(H, p): positions near which the cost's minima lie."""
    arrivals = merge_clocks(echoes, settings)
    if arrivals is None:
        return descend(echoes, _lattice(echoes, settings.dimensions), settings)
    roots = _solve_roots(arrivals, settings)
    return roots[np.isfinite(roots).all(axis=1)]


def _lattice(echoes: Echoes, p: int) -> Floats:
    """(3ᵖ, p): points all round the beacons, for pairs that do not link up and so have no closed form."""
    anchor = echoes.anchor[:, :p]
    middle, width = (anchor.min(axis=0) + anchor.max(axis=0)) / 2, np.ptp(anchor, axis=0).max()
    return middle + width * np.array(list(itertools.product(_LATTICE, repeat=p)))


def descend(echoes: Echoes, positions: Floats, settings: FixSettings) -> Floats:
    """The distinct ends of robust descents from positions (H, p), the best first."""
    p, cost = settings.dimensions, Cost(echoes, settings)
    at_rest = np.full(cost.size, np.inf)
    at_rest[p : cost.clocks.start] = 0.0
    fit = fit_batch(
        lambda own, _: Rows(*cost.linearise(own)),
        cost.state_at(positions),
        loss=CAUCHY,
        own_prior=Prior(np.zeros(cost.size), at_rest),
        steps=_DESCENT_STEPS,
    )
    ends = fit.own[fit.cost.argsort(), :p]
    near = np.linalg.norm(ends[:, None] - ends, axis=2) < echoes.range_sigma.min()
    return ends[~np.tril(near, -1).any(axis=1)][:_MOST_ENDS]


def merge_clocks(echoes: Echoes, settings: FixSettings) -> Echoes | None:
    """One arrival for each beacon that best gives all the differences. None if their pairs do not link up."""
    if echoes.clock_count == 1:
        return echoes
    echoes = echoes.take((echoes.clock_members.sum(axis=0) > 1) @ echoes.clock_members.T)  # a lone echo says nothing
    _, first, column = np.unique(echoes.beacon, return_index=True, return_inverse=True)
    design = np.hstack([np.eye(len(first))[column], echoes.clock_members])
    weight = 1 / np.hypot(echoes.range_sigma, 0.5 * settings.max_speed * echoes.offset)
    solution, _, rank, _ = np.linalg.lstsq(design * weight[:, None], echoes.ranges * weight, rcond=1e-10)
    if rank < design.shape[1] - 1 or len(first) <= settings.dimensions:
        return None
    return echoes.take(first).with_ranges(solution[: len(first)])._replace(clock=np.zeros_like(first))


def _solve_roots(arrivals: Echoes, settings: FixSettings) -> Floats:
    """(3, p): the two roots, and the linear solution, which is the better where the layout is strong."""
    p, anchor = settings.dimensions, level_anchors(arrivals, settings)
    sign, weights = signature(p), arrivals.sigma**-2 / (arrivals.sigma**-2).sum()
    points = np.column_stack([anchor[:, :p], arrivals.ranges])
    middle = weights @ points
    arms = points - middle
    known = arms**2 @ sign + np.square(anchor[:, p:]).sum(axis=1)

    # With y = sign · (unknowns - middle): arm·y = (known - its mean) / 2, and the signed ‖y‖² = -(that mean).
    strengths, axes = np.linalg.eigh(arms.T * weights @ arms)
    linear = (weights * known) @ arms @ axes / (2 * np.maximum(strengths, 1e-12 * strengths[-1]))
    foot, weakest = axes[:, 1:] @ linear[1:], axes[:, 0]
    a, b, c = weakest**2 @ sign, weakest * foot @ sign, foot**2 @ sign + weights @ known
    root = np.sqrt(abs(b * b - a * c))  # where noise has made the roots complex, this still leaves the mirror
    along = np.array([(root - b) / a, (-root - b) / a, linear[0]])
    solutions = foot + along[:, None] * weakest

    # The last entry is the mean distance. A root where it is negative has gone out through infinity, and come back
    # from the opposite side; the far field that it left may still fit.
    return middle[:p] + solutions[:, :p] * np.where(solutions[:, p:] < 0, -1.0, 1.0)
