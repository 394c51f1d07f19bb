"""Estimate how long each beacon reads, and how sure that is.

A mean residual understates a bias, since the position moves to absorb part of it. So without truth the biases are
fitted together with a correction to the track, which is free for each small group of echoes. Only what no such
correction explains counts, and a drive that cannot tell the two apart gets a wide uncertainty.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.fix_settings import RADIO_SPEED
from tdloc_ros.report._groups import Groups, groups_against_track, groups_against_truth
from tdloc_ros.report._run import Run

_SURE = 4.0  # standard deviations
_OUTLYING = 3.5  # standard deviations, where an echo has half its weight
_ENOUGH = 10  # echoes, before a beacon is judged
_STRETCHES = 10  # of the run, left out in turn
_SPEED_SPREAD = 0.05  # prior, as a share of the speed


class Biases(NamedTuple):
    """Metres of range, per beacon; NaN for one that was hardly heard."""

    bias: Floats  # positive where it reads long
    sigma: Floats  # the standard deviation of `bias`
    noise: Floats  # the scatter of one echo about `bias`
    outlying: Floats  # the share of echoes far beyond that scatter
    clear: Mask  # beyond doubt, and large enough to matter
    speed_error: float = 0.0  # true over configured propagation speed, less 1, where that is clear; not in `bias`


def estimate_biases(run: Run, true_residuals: Floats | None) -> Biases:
    """From the residuals against the truth if there are any, else from the echoes alone."""
    groups = groups_against_track(run) if true_residuals is None else groups_against_truth(run, true_residuals)
    if not groups.beacon.size:
        unknown = np.full(len(run.beacons), np.nan)
        return Biases(unknown, unknown, unknown, unknown, np.zeros(len(run.beacons), dtype=bool))

    at_configured_speed = _fit(run, groups, speed_spread=0.0)
    if run.echoes.speed[0] >= RADIO_SPEED:  # which is known
        return at_configured_speed
    at_any_speed = _fit(run, groups, _SPEED_SPREAD)
    # A wrong speed makes every beacon read off. Without truth, blame most of them only if it cannot be that.
    blames_most = at_configured_speed.clear.sum() > np.isfinite(at_configured_speed.bias).sum() / 2
    if at_any_speed.speed_error or (blames_most and true_residuals is None):
        return at_any_speed
    return at_configured_speed


def _fit(run: Run, groups: Groups, speed_spread: float) -> Biases:
    """Robust least squares for the biases and a scale error, with each group's correction eliminated."""
    count, heard, residual = len(run.beacons), groups.beacon >= 0, groups.residual
    own = groups.beacon[..., None] == np.arange(count)
    # Columns: each bias and the scale error, per prior standard deviation; then the residual.
    priors = np.append(np.full(count, max(run.beacons.width, 1.0) / 10), speed_spread)
    table = np.dstack([np.dstack([own, groups.distance]) * priors, residual])
    configured = run.range_sigma

    # Start from the track as it is, which has already shaken off the outliers.
    misfit = residual - np.nan_to_num(_medians(residual, own))[groups.beacon]
    leverage: Floats = np.zeros_like(misfit)
    for _ in range(8):
        checked = heard & (leverage <= np.maximum(0.8, np.median(leverage[heard])))  # the rest fit whatever they read
        noise = 1.4826 * _medians(np.abs(misfit), own & checked[..., None])
        spare = max(float((1 - leverage)[heard].sum()) - count, 0.0)
        variances = (1.4826 * np.median(np.abs(misfit[checked]))) ** 2, configured**2
        usual = float(np.sqrt(np.average(variances, weights=(spare, _ENOUGH))))  # a few echoes can agree by luck
        spread = np.fmax(noise, usual)[groups.beacon]
        weight = heard / spread**2 / (1 + (misfit / (_OUTLYING * spread)) ** 4)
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
    clear = (np.abs(value) > _SURE * sigma) & (matters > max(0.75 * usual, configured / 4, 0.002))
    echoes = own.sum(axis=(0, 1))
    outlying = own[np.abs(misfit) > _OUTLYING * usual].sum(axis=0) / np.maximum(echoes, 1)
    judged = echoes >= _ENOUGH
    bias, doubt, noise, outlying = np.where(judged, [value[:-1], sigma[:-1], noise, outlying], np.nan)
    return Biases(bias, doubt, noise, outlying, clear[:-1] & judged, float(-value[-1]) if clear[-1] else 0.0)


def _eliminate(by_correction: Floats, table: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """What is left of each column of `table` after its group's best correction, and each echo's share in that."""
    weighted = (by_correction * weight[..., None]).transpose(0, 2, 1)
    gain = np.linalg.solve(weighted @ by_correction + np.eye(by_correction.shape[2]), weighted)
    return table - by_correction @ (gain @ table), np.einsum("gkq,gqk->gk", by_correction, gain)


def _medians(values: Floats, own: Mask) -> Floats:
    """Per beacon; NaN for one with no echoes."""
    return np.array([np.median(values[mask]) if mask.any() else np.nan for mask in own.transpose(2, 0, 1)])
