"""Echoes with no ids cannot tell apart the positions that a symmetry of the layout carries into each other."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.numerics.rigid import align_points

_ALIKE = 4.0  # standard deviations of range, within which two beacons are in the same place for an echo
_MOVE = 5.0  # times that, for a move that no noise or drift hides
_MOST_COUNTED = 100  # symmetries; only a ring has more than a cube's 48


class Move(NamedTuple):
    """Where to put one beacon."""

    beacon: str
    position: Floats  # (3,) m


def count_answers(beacons: Beacons, settings: FixSettings) -> int:
    """How many positions any ping with no ids fits: 1, unless a turn or a reflection swaps some of the beacons.

    The mirror image in a flat layout's own line or plane swaps none. That is a matter for `side`.
    A ring of very many beacons counts as 100.
    """
    return len(_find_symmetries(beacons, settings))


def break_symmetry(beacons: Beacons, settings: FixSettings) -> Move | None:
    """A short level move of one beacon that leaves a symmetric layout with one answer. None if none is called for."""
    orders = _find_symmetries(beacons, settings)
    if len(orders) == 1:
        return None
    images = [len(set(column)) for column in zip(*orders, strict=True)]
    row = int(np.argmax(images))  # the more beacons it can be taken for, the more echoes its move changes
    length = _MOVE * _tolerance(settings)
    for stretch, angle in itertools.product((1, 2, 4), (0.4, 1.3, 2.2)):  # rad: along no usual axis of symmetry
        positions = beacons.positions.copy()
        positions[row, :2] += stretch * length * np.array([math.cos(angle), math.sin(angle)])
        if count_answers(Beacons(beacons.ids, positions, beacons.latencies), settings) == 1:
            return Move(beacons.ids[row], positions[row])
    return None


def _tolerance(settings: FixSettings) -> float:
    return _ALIKE * math.hypot(settings.range_noise(), settings.lasting_sigma)


def _find_symmetries(beacons: Beacons, settings: FixSettings) -> set[tuple[int, ...]]:
    """Each symmetry as the row that it takes each beacon to, the identity included."""
    from scipy.spatial import KDTree  # slow to import

    # What follows the first p coordinates must match as it is: the rise in 2-D, and the latency as range.
    p, tolerance = settings.dimensions, _tolerance(settings)
    arms = beacons.positions[:, :p] - beacons.positions[:, :p].mean(axis=0)
    rise = np.abs(beacons.positions[:, p:] - settings.height)
    points = np.column_stack([arms, rise, beacons.latencies * settings.propagation_speed / 2])
    tree, radii = KDTree(points), np.linalg.norm(arms, axis=1)

    # A symmetry keeps the centre, so it is fixed by where it takes a few beacons that span the layout.
    frame = _span(arms, tolerance)
    images: list[list[int]] = [[]]
    for row in frame:
        alike = np.flatnonzero(np.abs(radii - radii[row]) < tolerance)
        extended = []
        for image in images[:_MOST_COUNTED]:
            wanted = np.linalg.norm(arms[frame[: len(image)]] - arms[row], axis=1)
            found = np.linalg.norm(arms[image] - arms[alike, None], axis=2)
            extended += [[*image, other] for other in alike[(np.abs(found - wanted) < tolerance).all(axis=1)]]
        images = extended

    orders = {tuple(range(len(beacons)))}
    for image in images[:_MOST_COUNTED]:
        motion = align_points(*(np.vstack([np.zeros(p), arms[rows]]) for rows in (frame, image)), mirror=None)
        order = tree.query(motion.apply(points))[1]
        misses = align_points(arms, arms[order], mirror=None).apply(points) - points[order]
        swaps = np.linalg.norm(points[order] - points, axis=1).max() > tolerance
        if swaps and np.linalg.norm(misses, axis=1).max() < tolerance:
            orders.add(tuple(order.tolist()))
    return orders


def _span(arms: Floats, tolerance: float) -> list[int]:
    """The rows of at most p arms from the centre, each the furthest from the span of those before it."""
    rows, rest = [], arms
    for _ in range(arms.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        row = int(lengths.argmax())
        if lengths[row] < tolerance:
            break
        rows.append(row)
        rest = rest - np.outer(rest @ rest[row], rest[row]) / lengths[row] ** 2
    return rows
