"""What one ping can achieve at each point of the floor, with every beacon and with any one of them out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.site.coverage_bound import judge, survey

_MOST_CELLS, _FEWEST_CELLS = 14_400, 400
_WORK = 10_000_000  # cells times the square of the beacons heard; a crowded site gets a coarser grid


class Accuracy(NamedTuple):
    """Values on a grid, (rows of y, columns of x)."""

    sigma: Floats  # m, the least RMS error of one fix; infinite where there can be none
    ambiguous: Mask  # a mirror image fits nearly as well

    @property
    def covered(self) -> Mask:
        """Where a ping gives a position."""
        return np.isfinite(self.sigma) & ~self.ambiguous


class Loss(NamedTuple):
    """What one beacon's failure costs."""

    floor: float  # share of the whole floor that is no longer covered
    growth: float  # the largest factor by which the error grows on the rest


class Coverage(NamedTuple):
    """A plan of the site."""

    beacons: Beacons
    settings: FixSettings
    x: Floats  # m, the centres of the grid's columns
    y: Floats  # m, and of its rows
    accuracy: Accuracy
    after_failure: Accuracy  # at each point, with the beacon out that it misses most
    losses: dict[str, Loss]  # by id, the worst first
    longest_delay: float  # s, of any echo heard on the floor; NaN if there is none

    @property
    def max_ping_rate(self) -> float:
        """Hz; any faster, and a ping's last echo could be taken for the next one's."""
        return 1 / self.longest_delay


def map_coverage(beacons: Beacons, settings: FixSettings, area: Sequence[float] | None = None) -> Coverage:
    """The floor is `area`, (x min, y min, x max, y max), at `settings.height`; by default the box round the beacons.

    Beacons are heard within `settings.max_range`, or everywhere if that is 0. Walls and beam patterns are not modelled.
    """
    box = _default_area(beacons) if area is None else np.array(area, dtype=float).reshape(2, 2)
    if not (np.isfinite(box).all() and (box[0] < box[1]).all()):
        raise InputError(f"the area must be XMIN YMIN XMAX YMAX, each minimum below its maximum, not {area}")
    x, y, points = _grid(box, _MOST_CELLS, settings.height)
    in_range = KDTree(beacons.positions).query_ball_point(points, settings.max_range or np.inf, return_length=True)
    if (cells := max(_WORK // max(in_range.max(), 1) ** 2, _FEWEST_CELLS)) < _MOST_CELLS:
        x, y, points = _grid(box, cells, settings.height)
    nearest, heard = _audible(beacons, points, settings)
    places = survey(points, beacons.positions[nearest], beacons.latencies[nearest], settings)
    whole = Accuracy(*judge(places, heard, settings))

    worst = Accuracy(whole.sigma.copy(), whole.ambiguous.copy())
    lost, growth = np.zeros(len(beacons)), np.ones(len(beacons))
    for slot in range(heard.shape[1]):  # fail every place's nearest beacon, then its second nearest, and so on
        failed = Accuracy(*judge(places, heard & (np.arange(heard.shape[1]) != slot), settings))
        worst = Accuracy(np.maximum(worst.sigma, failed.sigma), worst.ambiguous | failed.ambiguous)
        np.add.at(lost, nearest[whole.covered & ~failed.covered, slot], 1 / len(points))
        kept = whole.covered & failed.covered
        np.maximum.at(growth, nearest[kept, slot], failed.sigma[kept] / whole.sigma[kept])
    losses = sorted(zip(map(Loss, lost.tolist(), growth.tolist()), beacons.ids, strict=True), key=_severity)

    def on_grid(accuracy: Accuracy) -> Accuracy:
        ambiguous = accuracy.ambiguous & np.isfinite(accuracy.sigma)
        return Accuracy(accuracy.sigma.reshape(len(y), -1), ambiguous.reshape(len(y), -1))

    by_id = {name: loss for loss, name in losses}
    return Coverage(beacons, settings, x, y, on_grid(whole), on_grid(worst), by_id, _longest(beacons, box, settings))


def _severity(entry: tuple[Loss, str]) -> tuple[float, float]:
    return -round(entry[0].floor, 6), -round(entry[0].growth, 6)


def _default_area(beacons: Beacons) -> Floats:
    """The bounding box; widened, where the beacons stand in a line along an axis."""
    low, high = beacons.positions[:, :2].min(axis=0), beacons.positions[:, :2].max(axis=0)
    longest = (high - low).max() or 10.0
    margin = np.where(high - low < 0.05 * longest, longest / 2, 0.0)
    return np.array([low - margin, high + margin])


def _grid(box: Floats, cells: int, height: float) -> tuple[Floats, Floats, Floats]:
    """The centres of nearly square cells: their x, their y, and all of them as (N, 3)."""
    sides = box[1] - box[0]
    counts = np.clip(np.round(sides / math.sqrt(sides.prod() / cells)), 8, cells // 8).astype(int)
    x, y = (
        low + (np.arange(count) + 0.5) * side / count for low, side, count in zip(box[0], sides, counts, strict=True)
    )
    return x, y, np.stack(np.meshgrid(x, y, [height]), axis=-1).reshape(-1, 3)


def _audible(beacons: Beacons, points: Floats, settings: FixSettings) -> tuple[Indices, Mask]:
    """(N, K): each point's nearest beacons in order, as many as any point hears, and whether this one hears them."""
    tree, limit = KDTree(beacons.positions), settings.max_range or np.inf
    most = max(tree.query_ball_point(points, limit, return_length=True).max(), 1)
    distance, nearest = tree.query(points, range(1, most + 1))
    return nearest, distance <= limit


def _longest(beacons: Beacons, box: Floats, settings: FixSettings) -> float:
    """The longest delay heard anywhere in the box, for a vehicle that moves away at `max_speed`."""
    flat, rise, limit = (
        beacons.positions[:, :2],
        beacons.positions[:, 2] - settings.height,
        settings.max_range or np.inf,
    )
    closest = np.hypot(np.linalg.norm(flat - flat.clip(*box), axis=1), rise)
    furthest = np.hypot(np.linalg.norm(np.abs(flat - box[:, None]).max(axis=0), axis=1), rise)
    speed = settings.propagation_speed
    delays = (2 * np.minimum(furthest, limit) + speed * beacons.latencies) / max(speed - settings.max_speed, speed / 2)
    return float(max(delays[closest <= limit], default=math.nan))
