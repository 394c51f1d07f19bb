"""Find beacons that are not where the table says."""

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import linear_sum_assignment

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.track.smoother._fit import TrackFit

_CLEARLY_BETTER = 2.0  # times smaller a misfit, under another beacon's position
_STANDS_OUT = 4.0  # times the largest mismatch of the beacons that stayed put
_SAMPLE = 500  # echoes of a beacon


def range_misfits(fit: TrackFit, track: Floats, ranges: Floats, heard: Indices) -> Floats:
    """(M, M) by how much each beacon's `ranges` (E,) from the `track` (E, 3) miss each position in the table."""
    positions = fit.echoes.beacons.positions
    misfit = np.zeros((len(positions), len(positions)))
    for row in heard:
        own = np.flatnonzero(fit.echoes.beacon == row)
        own = own[:: max(len(own) // _SAMPLE, 1)]
        misfit[row] = np.median(np.abs(np.linalg.norm(track[own] - positions[:, None], axis=2) - ranges[own]), axis=1)
    return misfit


def true_places(misfit: Floats) -> Indices:
    """For each beacon, the row whose position it really has, from how badly it fits each (M, M)."""
    unlikely = _CLEARLY_BETTER * misfit > misfit.diagonal()[:, None]
    np.fill_diagonal(unlikely, False)
    penalty = 1e-9 * (1 - np.eye(len(misfit)))  # silent beacons stay where they are
    return linear_sum_assignment(np.where(unlikely, np.inf, misfit + penalty))[1]


def moved_beacons(table: Floats, found: Floats, tolerance: Floats) -> tuple[Indices, bool]:
    """The rows of the few beacons that were `found` (M, p) away from the `table`, or else that too many were.

    Beacons are set aside one by one, until the layout of the rest matches the table to within `tolerance` (M,).
    """
    count, dimensions = table.shape
    rest = np.arange(count)
    while (_mismatch(table, found, rest) > tolerance)[rest].any():
        if count - len(rest) >= (count - dimensions) // 2:
            return rest[:0], True
        trials = (np.delete(rest, place) for place in range(len(rest)))
        rest = min(trials, key=lambda rows: float(_mismatch(table, found, rows)[rows].sum()))
    mismatch = _mismatch(table, found, rest)
    return np.flatnonzero(mismatch > np.maximum(_STANDS_OUT * mismatch[rest].max(), tolerance)), False


def _mismatch(table: Floats, found: Floats, rows: Indices) -> Floats:
    """Each point's distance from the table, once the found layout is shifted, turned and scaled onto it at `rows`."""
    table, found = table - table[rows].mean(0), found - found[rows].mean(0)
    turn, overlap = orthogonal_procrustes(found[rows], table[rows])
    return np.linalg.norm(found @ turn * (overlap / max((found[rows] ** 2).sum(), 1e-12)) - table, axis=1)
