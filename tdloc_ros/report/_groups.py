"""Residuals in small groups, each with the freedom that the track has to explain them: the input of the bias fit."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.delay import predict
from tdloc_ros.report._run import Run
from tdloc_ros.report._score import interpolate, transducer_positions

_BUDGET = 600_000  # echoes times beacons; a longer run is sampled
_FEWEST_GROUPS = 40
_SAME_PLACE = 0.05  # of a typical range


class Groups(NamedTuple):
    """G groups of up to K echoes, in order of time. Each group shares one correction to the track, of Q numbers."""

    beacon: Indices  # (G, K), -1 where a group has no more echoes
    residual: Floats  # (G, K) m
    distance: Floats  # (G, K) m, by geometry: the measured range would tie a scale error to the noise
    by_correction: Floats  # (G, K, Q), the residual's derivatives, per prior standard deviation


def groups_against_truth(run: Run, residuals: Floats) -> Groups:
    """The truth needs no correction, so Q is 0."""
    rows = _group(run, np.isfinite(residuals))
    return _padded(run, rows, residuals[rows], (run.ranges - residuals)[rows], np.zeros((*rows.shape, 0)))


def groups_against_track(run: Run) -> Groups:
    """Against a straight path through each group, which may be corrected in position, velocity and acceleration."""
    echoes, settings = run.echoes, run.settings
    track = interpolate(run.replayed, echoes.time)
    positions = transducer_positions(track, settings)
    rows = _group(run, np.isfinite(positions[:, 0]))
    middle = rows[np.arange(len(rows)), (rows >= 0).sum(axis=1) // 2][:, None]
    offset = np.where(rows >= 0, echoes.time[rows] - echoes.time[middle], 0.0)
    beacon, speed, delay = echoes.beacon[rows], echoes.speed[rows], echoes.delay[rows]
    anchor, latency = run.beacons.positions[beacon], run.beacons.latencies[beacon]
    expected = predict(positions[middle], track.velocity[middle], anchor, speed, latency, offset)

    places = np.zeros_like(anchor)
    if rows.size:
        places[rows >= 0] = _steadied(positions[rows[rows >= 0]], _SAME_PLACE * float(np.median(run.ranges)))
    distance = np.linalg.norm(places - anchor, axis=2).clip(1e-9)
    away = ((places - anchor) / distance[..., None])[..., : settings.dimensions]
    elapsed = (offset + delay / 2)[..., None]
    reaches = run.beacons.width, settings.max_speed * elapsed, settings.max_acceleration * elapsed**2 / 2
    by_correction = np.dstack([away * reach for reach in reaches])
    return _padded(run, rows, (delay - expected.delay) * speed / 2, distance, by_correction)


def _steadied(positions: Floats, radius: float) -> Floats:
    """Each stay within `radius` as its mean. Only new geometry reveals a bias, and jitter must not pass for that."""
    points, starts = positions.tolist(), [0]
    for row, point in enumerate(points):
        if math.dist(point, points[starts[-1]]) > radius:
            starts.append(row)
    sizes = np.diff([*starts, len(points)])
    return np.repeat(np.add.reduceat(positions, starts) / sizes[:, None], sizes, axis=0)


def _group(run: Run, usable: Mask) -> Indices:
    """(G, K) rows of the echo log, padded with -1: whole pings, until there are more echoes than corrections."""
    rows = np.flatnonzero(usable)
    least = 3 * run.settings.dimensions + 2
    bounds = [0]
    for end in (np.flatnonzero(np.diff(run.echoes.time[rows], append=np.inf)) + 1).tolist():
        if end - bounds[-1] >= least:
            bounds.append(end)
    first, sizes = np.array(bounds[:-1], dtype=np.intp), np.diff(bounds)
    slots = np.arange(sizes.max(initial=1))
    most = max(_BUDGET // (len(slots) * len(run.beacons)), _FEWEST_GROUPS)
    chosen = np.sort(np.random.default_rng(0).permutation(len(first))[:most])  # a stride could skip a polled beacon
    return np.where(slots < sizes[chosen, None], rows.take(first[chosen, None] + slots, mode="clip"), -1)


def _padded(run: Run, rows: Indices, residual: Floats, distance: Floats, by_correction: Floats) -> Groups:
    heard = rows >= 0
    beacon = np.where(heard, run.echoes.beacon[rows], -1)
    return Groups(beacon, np.where(heard, residual, 0.0), np.where(heard, distance, 0.0), by_correction)
