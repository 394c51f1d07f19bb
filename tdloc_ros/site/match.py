"""Match our track to another localizer's, with no first guess: the turn, shift, mirror image and lag, roughly."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.errors import InputError
from tdloc_ros.numerics.losses import CAUCHY
from tdloc_ros.numerics.rigid import Rigid, align_points, principal_axes

ROUTE_ADVICE = "drive an irregular route over the whole floor, with turns both ways and a stop"

_BRIDGED = 5.0  # usual intervals between positions, across which our track is interpolated


class Path(NamedTuple):
    """N positions."""

    times: Floats  # (N,) s, rising
    points: Floats  # (N, 3) m

    def at(self, times: Floats) -> Floats:
        """The positions at other times; NaN where the path has a gap."""
        gaps = np.diff(self.times)
        bridged = np.r_[False, gaps <= _BRIDGED * np.quantile(gaps, 0.75), False][np.searchsorted(self.times, times)]
        points = np.column_stack([np.interp(times, self.times, axis) for axis in self.points.T])
        return np.where(bridged[:, None], points, np.nan)


class Match(NamedTuple):
    """theirs(t) is about motion(ours(t + lag)), in x and y."""

    motion: Rigid
    lag: float  # s
    misses: Floats  # (N,) m, of each of their positions; NaN where we have none

    @property
    def miss(self) -> float:
        """The distance (m) within which most positions agree."""
        return float(np.quantile(self.misses[np.isfinite(self.misses)], tuning.AGREEING)) + 1e-9

    @property
    def agreeing(self) -> Mask:
        """(N,) which of their positions miss by no more than usual."""
        return self.misses < tuning.CLEAR * self.miss


def match_paths(ours: Path, theirs: Path, beacons: Floats, noise: float) -> Match:
    """The match that most of their positions agree with. Raises `InputError` if none fits, or two that differ do.

    Two differ if they put the `beacons` (M, 3) in other places. `noise` is a range's, in m.
    """
    rows = slice(None, None, len(theirs.times) // tuning.MATCH_SAMPLE + 1)
    sample = Path(theirs.times[rows], theirs.points[rows])
    lags = np.arange(-tuning.LAG_REACH, tuning.LAG_REACH + tuning.LAG_STEP / 2, tuning.LAG_STEP)
    shared = np.array([np.isfinite(ours.at(sample.times + lag)[:, 0]).sum() for lag in lags])
    lags = lags[shared >= max(tuning.LEAST_REFERENCE, shared.max() / 2)]
    if not len(lags):
        raise InputError(f"the two tracks share fewer than {tuning.LEAST_REFERENCE} places; {ROUTE_ADVICE}")

    matches = [_search(ours, sample, lags, mirror) for mirror in (False, True)]
    best = _best(matches)
    radius = float(np.linalg.norm(principal_axes(sample.points[best.agreeing, :2])[0]))
    if best.miss > max(tuning.LOOSE_MATCH * radius, tuning.CLEAR * noise):
        raise InputError(
            f"no turn and shift make the tracks agree: at best they miss by {best.miss:.2g} m; "
            "check that the reference is of this drive, in metres and in one frame, "
            f"and give --lag if the clocks differ by over {tuning.LAG_REACH:g} s"
        )
    _refuse_others(best, ours, sample, [*lags, *(each.lag for each in matches)], beacons)
    return _measure(best.motion, best.lag, ours.at(theirs.times + best.lag), theirs.points)


def _search(ours: Path, theirs: Path, lags: Floats, mirror: bool) -> Match:
    """The best match at any of the `lags`, and then between its neighbours."""
    for _ in range(2):
        best = _best([match for lag in lags for match in _try(ours, theirs, lag, mirror)])
        lags = best.lag + tuning.LAG_STEP * np.linspace(-1, 1, 21)
    return best


def _try(ours: Path, theirs: Path, lag: float, mirror: bool) -> Iterator[Match]:
    """A match from each part of the drive, refitted to the positions that agree with it best."""
    points, targets = ours.at(theirs.times + lag)[:, :2], theirs.points[:, :2]
    known = np.flatnonzero(np.isfinite(points[:, 0]))
    for rows in (known, *np.array_split(known, tuning.MATCH_WINDOWS)):
        first = _measure(align_points(points[rows], targets[rows], mirror=mirror), lag, points, targets)
        near = first.misses <= first.miss
        yield _measure(align_points(points[near], targets[near], mirror=mirror), lag, points, targets)


def _measure(motion: Rigid, lag: float, points: Floats, targets: Floats) -> Match:
    return Match(motion, float(lag), np.linalg.norm(motion.apply(points[:, :2]) - targets[:, :2], axis=1))


def _best(matches: list[Match]) -> Match:
    least = min(match.miss for match in matches)
    return min(matches, key=lambda match: float(np.nanmean(CAUCHY.cost(match.misses / least))))


def _refuse_others(best: Match, ours: Path, theirs: Path, lags: list[float], beacons: Floats) -> None:
    """Raise `InputError` if another mirror image or lag, with the beacons elsewhere, fits about as well."""
    places = best.motion.apply(beacons)
    far = tuning.CLEAR * max(tuning.MOST_TURN_SIGMA * float(np.linalg.norm(np.ptp(beacons, axis=0))), best.miss)
    for mirror in (not best.motion.mirrored, best.motion.mirrored):
        margin, cause = tuning.CLEAR_MIRROR, "its mirror image fits too, as on a straight line or a symmetric figure"
        if mirror == best.motion.mirrored:
            margin, cause = tuning.CLEAR_LAG, "another lag of the clocks fits too, as on a circle at a steady speed"
        for lag in lags:
            points = ours.at(theirs.times + lag)[:, :2]
            both = best.agreeing & np.isfinite(points[:, 0])
            if both.sum() < best.agreeing.sum() / 2:
                continue
            motion = align_points(points[both], theirs.points[both, :2], mirror=mirror)
            other = _measure(motion, lag, points, theirs.points)
            fits = np.linalg.norm(other.misses[both]) < margin * np.linalg.norm(best.misses[both])
            if fits and np.linalg.norm(other.motion.apply(beacons) - places, axis=1).max() > far:
                raise InputError(f"the drive does not determine the frame: {cause}; {ROUTE_ADVICE}")
