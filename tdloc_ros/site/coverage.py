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
from tdloc_ros.site.coverage_bound import Places, judge, judge_failures

_MOST_CELLS = 14_400  # 120 by 120: finer than the picture shows
_FEWEST_CELLS = 400
_WORK = 400_000  # cells times the beacons heard; a crowded site gets a coarser grid
_BATCH = 30_000  # of that at a time, which bounds the memory


class Accuracy(NamedTuple):
    """Values on a grid, (rows of y, columns of x)."""

    sigma: Floats  # m, the Cramér-Rao bound on the RMS error of one fix; infinite where there can be none
    ambiguous: Mask  # a mirror image fits nearly as well

    @property
    def covered(self) -> Mask:
        """Where a ping gives a position."""
        return np.isfinite(self.sigma) & ~self.ambiguous


class Loss(NamedTuple):
    """What one beacon's failure costs."""

    floor: float  # share of the whole floor that is no longer covered
    mean_growth: float  # the factor by which the error grows, on average over the rest that heard it
    worst_growth: float  # and at most


class Coverage(NamedTuple):
    """A plan of the site."""

    beacons: Beacons
    settings: FixSettings
    x: Floats  # m, the centres of the grid's columns
    y: Floats  # m, and of its rows
    accuracy: Accuracy
    after_failure: Accuracy  # at each point, with the beacon out that it misses most
    losses: dict[str, Loss]  # by id, the worst first
    longest_delay: float  # s until the last echo that is heard on the floor; NaN if there is none
    time_differences: bool  # the transmit time is unknown

    @property
    def max_ping_rate(self) -> float:
        """Hz; any faster, and a ping's last echo could be taken for the next one's."""
        return 1 / self.longest_delay


def map_coverage(
    beacons: Beacons, settings: FixSettings, area: Sequence[float] | None = None, *, time_differences: bool = False
) -> Coverage:
    """The floor is `area`, (x min, y min, x max, y max), at `settings.height`; by default the box round the beacons.

    Beacons are heard within `settings.max_range`, or everywhere if that is 0. Walls and beam patterns are not modelled.
    With `time_differences`, each beacon gives the arrival time of a pulse whose transmit time is unknown.
    """
    settings = settings.changed(one_way=True) if time_differences else settings
    box = _default_area(beacons) if area is None else np.array(area, dtype=float).reshape(2, 2)
    if not (np.isfinite(box).all() and (box[0] < box[1]).all()):
        raise InputError(f"the area must be XMIN YMIN XMAX YMAX, each minimum below its maximum, not {area}")
    x, y, points = _grid(box, _MOST_CELLS, settings.height)
    if (cells := max(_WORK // _most_heard(beacons, points, settings), _FEWEST_CELLS)) < _MOST_CELLS:
        x, y, points = _grid(box, cells, settings.height)
    slots = np.arange(_most_heard(beacons, points, settings))
    distance, nearest = KDTree(beacons.positions).query(points, slots + 1)
    heard = distance <= (settings.max_range or np.inf)
    wholes, failures = [], []
    for rows in np.array_split(np.arange(len(points)), math.ceil(heard.size / _BATCH)):
        anchor, latency = beacons.positions[nearest[rows]], beacons.latencies[nearest[rows]]
        places = Places.at(points[rows], anchor, latency, settings, time_differences)
        wholes.append(Accuracy(*judge(places, heard[rows], settings)))
        failures.append(Accuracy(*judge_failures(places, heard[rows], wholes[-1].covered, settings)))
    whole, failed = _concatenate(wholes), _concatenate(failures)
    worst = Accuracy(failed.sigma.max(axis=1), failed.ambiguous.any(axis=1) | whole.ambiguous)
    losses = dict(zip(beacons.ids, _losses(whole, failed, nearest, heard, len(beacons)), strict=True))
    losses = dict(sorted(losses.items(), key=lambda entry: [-round(value, 6) for value in entry[1]]))

    def on_grid(accuracy: Accuracy) -> Accuracy:
        ambiguous = accuracy.ambiguous & np.isfinite(accuracy.sigma)
        return Accuracy(accuracy.sigma.reshape(len(y), -1), ambiguous.reshape(len(y), -1))

    longest = _longest(beacons, box, settings)
    return Coverage(beacons, settings, x, y, on_grid(whole), on_grid(worst), losses, longest, time_differences)


def _concatenate(parts: list[Accuracy]) -> Accuracy:
    return Accuracy(np.concatenate([part.sigma for part in parts]), np.concatenate([part.ambiguous for part in parts]))


def _losses(whole: Accuracy, failed: Accuracy, nearest: Indices, heard: Mask, beacons: int) -> list[Loss]:
    """In the order of the beacon table."""
    tried = heard & whole.covered[:, None]
    floor = np.bincount(nearest[tried & ~failed.covered], minlength=beacons) / len(nearest)
    place, slot = np.nonzero(tried & failed.covered)
    row, growth = nearest[place, slot], failed.sigma[place, slot] / whole.sigma[place]
    mean = 1 + np.bincount(row, growth - 1, beacons) / np.bincount(row, minlength=beacons).clip(1)
    most = np.ones(beacons)
    np.maximum.at(most, row, growth)
    return list(map(Loss, floor.tolist(), mean.tolist(), most.tolist()))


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


def _most_heard(beacons: Beacons, points: Floats, settings: FixSettings) -> int:
    counts = KDTree(beacons.positions).query_ball_point(points, settings.max_range or np.inf, return_length=True)
    return max(int(counts.max()), 1)


def _longest(beacons: Beacons, box: Floats, settings: FixSettings) -> float:
    """The longest delay heard anywhere in the box, for a vehicle that moves away at `max_speed`."""
    flat = beacons.positions[:, :2]
    rise = beacons.positions[:, 2] - settings.height
    limit = settings.max_range or np.inf
    closest = np.hypot(np.linalg.norm(flat - flat.clip(*box), axis=1), rise)
    furthest = np.hypot(np.linalg.norm(np.abs(flat - box[:, None]).max(axis=0), axis=1), rise)
    speed = settings.propagation_speed
    there_and_back = 2 * np.minimum(furthest, limit) + speed * beacons.latencies
    delays = there_and_back / (2 * speed if settings.one_way else max(speed - settings.max_speed, speed / 2))
    return float(max(delays[closest <= limit], default=math.nan))
