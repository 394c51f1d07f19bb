"""Estimate how long each beacon reads, and how sure that is.

A mean residual understates a bias, since the position moves to absorb part of it. So without truth the biases are fitted
together with a correction to the track, which is free for each small group of echoes. Only what no such correction
explains counts, and a drive that cannot tell the two apart gets a wide uncertainty.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.delay import predict
from tdloc_ros.report._run import Run
from tdloc_ros.report._score import interpolate, transducer_positions

_SURE = 4.0  # standard deviations
_ENOUGH = 10  # echoes, before a beacon is judged
_BUDGET = 600_000  # echoes times beacons; a longer run is sampled evenly
_STRETCHES = 10  # of the run, left out in turn
_RADIO = 1e8  # m/s; a signal this fast has a known speed
_SPEED_SPREAD = 0.05  # prior, as a share of the speed


class Biases(NamedTuple):
    """Metres of range, per beacon; NaN for one that was hardly heard."""

    bias: Floats  # positive where it reads long
    sigma: Floats  # the standard deviation of `bias`
    noise: Floats  # the scatter of one echo about `bias`
    clear: Mask  # beyond doubt, and large enough to matter
    speed_error: float = 0.0  # true over configured propagation speed, less 1, where that is clear; not in `bias`


class _Groups(NamedTuple):
    """G groups of up to K echoes. Each group shares one correction to the track, of Q numbers."""

    beacon: Indices  # (G, K), -1 where a group has no more echoes
    residual: Floats  # (G, K) m
    distance: Floats  # (G, K) m
    by_correction: Floats  # (G, K, Q), the residual's derivatives, per prior standard deviation


def estimate_biases(run: Run, true_residuals: Floats | None) -> Biases:
    """From the residuals against the truth if there are any, else from the echoes alone."""
    if true_residuals is None:
        groups = _against_track(run)
    else:
        rows = _group(run, np.isfinite(true_residuals))
        groups = _Groups(_beacons(run, rows), true_residuals[rows], _distances(run)[rows], np.zeros((*rows.shape, 0)))
    if not groups.beacon.size:
        unknown = np.full(len(run.beacons), np.nan)
        return Biases(unknown, unknown, unknown, np.zeros(len(run.beacons), dtype=bool))

    at_configured_speed = _fit(run, groups, speed_spread=0.0)
    if run.echoes.speed[0] > _RADIO:
        return at_configured_speed
    # A wrong speed makes every beacon read off, so blame most of them only if it cannot be that.
    at_any_speed = _fit(run, groups, _SPEED_SPREAD)
    blames_most = at_configured_speed.clear.sum() > np.isfinite(at_configured_speed.bias).sum() / 2
    return at_any_speed if at_any_speed.speed_error or blames_most else at_configured_speed


def _against_track(run: Run) -> _Groups:
    """Residuals against a straight path through each group, which may be corrected in place, speed and acceleration."""
    echoes, settings = run.echoes, run.settings
    track = interpolate(run.replayed, echoes.time)
    rows = _group(run, np.isfinite(track.position[:, 0]))
    middle = rows[np.arange(len(rows)), (rows >= 0).sum(axis=1) // 2][:, None]
    offset = echoes.time[rows] - echoes.time[middle]
    position, velocity = transducer_positions(track, settings)[middle], track.velocity[middle]
    beacon, speed, delay = echoes.beacon[rows], echoes.speed[rows], echoes.delay[rows]
    offset = np.where(rows >= 0, offset, 0.0)
    expected = predict(position, velocity, run.beacons.positions[beacon], speed, run.beacons.latencies[beacon], offset)

    toward = (expected.by_position * (speed / 2)[..., None])[..., : settings.dimensions]
    elapsed = (offset + delay / 2)[..., None]
    reaches = run.beacons.width, settings.max_speed * elapsed, settings.max_acceleration * elapsed**2 / 2
    by_correction = np.concatenate([toward * reach for reach in reaches], axis=2)
    return _Groups(_beacons(run, rows), (delay - expected.delay) * speed / 2, _distances(run)[rows], by_correction)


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
    most = max(_BUDGET // (len(slots) * len(run.beacons)), 4 * _STRETCHES)
    chosen = np.sort(np.random.default_rng(0).permutation(len(first))[:most])  # a stride could skip a polled beacon
    return np.where(slots < sizes[chosen, None], rows.take(first[chosen, None] + slots, mode="clip"), -1)


def _beacons(run: Run, rows: Indices) -> Indices:
    return np.where(rows >= 0, run.echoes.beacon[rows], -1)


def _distances(run: Run) -> Floats:
    return (run.echoes.delay - run.beacons.latencies[run.echoes.beacon]) * run.echoes.speed / 2


def _fit(run: Run, groups: _Groups, speed_spread: float) -> Biases:
    """Robust least squares for the biases and a scale error, with each group's correction eliminated."""
    count, heard = len(run.beacons), groups.beacon >= 0
    own = groups.beacon[..., None] == np.arange(count)
    residual = np.where(heard, groups.residual, 0.0)
    # Columns: each bias and the scale error, per prior standard deviation; then the residual.
    priors = np.append(np.full(count, max(run.beacons.width, 1.0) / 10), speed_spread)
    table = np.dstack([np.dstack([own, groups.distance * heard]) * priors, residual])
    configured = float(np.median(run.echoes.sigma * run.echoes.speed / 2))

    # Start from the track as it is, which has already shaken off the outliers.
    misfit = residual - np.nan_to_num(_medians(residual, own))[groups.beacon]
    for _ in range(8):
        noise = 1.4826 * _medians(np.abs(misfit), own)
        usual = max(1.4826 * float(np.median(np.abs(misfit[heard]))), configured / 20)
        spread = np.fmax(noise, usual)[groups.beacon]
        weight = heard / (spread**2 + (misfit / 2.4) ** 2)  # Cauchy
        unexplained, leverage = _eliminate(groups.by_correction, table, weight)
        parts = zip(*(np.array_split(x, _STRETCHES) for x in (table * weight[..., None], unexplained)), strict=True)
        normals = np.array([np.tensordot(left, right, ([0, 1], [0, 1])) for left, right in parts])
        whole = normals.sum(axis=0) + np.eye(count + 2)
        solution = np.linalg.solve(whole[:-1, :-1], whole[:-1, -1])
        misfit = (unexplained[..., -1] - unexplained[..., :-1] @ solution) / np.sqrt(np.maximum(1 - leverage, 0.01))

    # Real errors persist from ping to ping, so also see how far leaving out a stretch of the run moves the answer.
    partial = whole - normals
    jackknife = np.linalg.solve(partial[:, :-1, :-1], partial[:, :-1, -1:])[..., 0].var(axis=0) * (_STRETCHES - 1)
    sigma = priors * np.sqrt(np.maximum(np.diag(np.linalg.inv(whole[:-1, :-1])), jackknife))
    value = priors * solution
    matters = np.abs(value) * np.append(np.ones(count), np.median(groups.distance[heard]))
    clear = (np.abs(value) > _SURE * sigma) & (matters > max(usual / 2, configured / 4, 0.002))
    judged = np.where(own.sum(axis=(0, 1)) >= _ENOUGH, 1.0, np.nan)
    speed_error = float(-value[-1]) if clear[-1] else 0.0
    return Biases(value[:-1] * judged, sigma[:-1] * judged, noise * judged, clear[:-1] & (judged > 0), speed_error)


def _eliminate(by_correction: Floats, table: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """What is left of each column of `table` after its group's best correction, and each echo's share in that."""
    weighted = (by_correction * weight[..., None]).transpose(0, 2, 1)
    gain = np.linalg.solve(weighted @ by_correction + np.eye(by_correction.shape[2]), weighted)
    return table - by_correction @ (gain @ table), np.einsum("gkq,gqk->gk", by_correction, gain)


def _medians(values: Floats, own: Mask) -> Floats:
    """Per beacon; NaN for one with no echoes."""
    return np.array([np.median(values[mask]) if mask.any() else np.nan for mask in own.transpose(2, 0, 1)])
