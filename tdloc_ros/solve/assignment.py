"""Say which beacon each echo with no id came from, given where a track expects them.

A track's error moves all its predicted ranges together, so they cannot be matched one by one. The search takes the
beacons in turn, and conditions the predictions of the rest on each match that it tries (joint compatibility). It
keeps the likeliest partial assignments only, which are all that matter unless the prediction is very vague.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices

DETECTION = 0.8  # the share of the beacons in reach that are heard, where nothing better is known
_GATE = 5.0  # standard deviations; beyond it, a lost echo and a false one are likelier at any clutter
_BEAM = 48  # partial assignments kept: all the ways to match two beacons among six echoes each
_HOPELESS = 12.0  # in log-likelihood behind the best of them: more than a further match can make up
_UNCLEAR = math.log(100)  # an assignment that is less than 100 times less likely than the best is worth following


class Assignment(NamedTuple):
    """One way to explain a ping's U unlabelled echoes."""

    beacon: Indices  # (U,) for each echo, its row of the predictions, or -1 if it is false
    log_likelihood: float  # of the echoes, over that of their all being false with no beacon in reach


def assign_echoes(
    predicted: Floats,
    covariance: Floats,
    ranges: Floats,
    variances: Floats,
    *,
    clutter: float,
    detection: float = DETECTION,
    most: int = 4,
) -> list[Assignment]:
    """The likeliest assignment, followed by those that come near it, `most` in all.

    `predicted` (B,) and its `covariance` (B, B) are for the beacons in reach, without the echoes' white noise.
    `ranges` and their `variances` (U,) are measured. A reply latency counts as range on both sides.
    `clutter` is the mean number of false echoes in a metre of range.
    """
    gated = np.square(ranges - predicted[:, None]) < _GATE**2 * (covariance.diagonal()[:, None] + variances)
    choices = gated.sum(axis=1)
    order = choices.argsort(kind="stable")[np.count_nonzero(choices == 0) :]  # the clearest first
    beam = _Beam(
        mean=predicted[None, order],
        covariance=covariance[np.ix_(order, order)][None],
        beacon=np.full((1, len(ranges)), -1),
        score=np.array([len(predicted) * math.log(1 - detection)]),
    )
    reward = math.log(detection / ((1 - detection) * clutter * math.sqrt(2 * math.pi)))
    for row in order.tolist():
        beam = beam.extend(row, np.flatnonzero(gated[row]), ranges, variances, reward)
    close = beam.score[:most] > beam.score[0] - _UNCLEAR
    return [Assignment(beam.beacon[each], float(beam.score[each])) for each in np.flatnonzero(close)]


class _Beam(NamedTuple):
    """W partial assignments, the likeliest first, and what each predicts of the N beacons that are left."""

    mean: Floats  # (W, N)
    covariance: Floats  # (W, N, N)
    beacon: Indices  # (W, U)
    score: Floats  # (W,) the log-likelihood, if no more beacons are heard

    def extend(self, row: int, echoes: Indices, ranges: Floats, variances: Floats, reward: float) -> "_Beam":
        """Match the next beacon, which is that `row` of the predictions, with each of those echoes or with none."""
        innovation = ranges[echoes] - self.mean[:, :1]
        variance = self.covariance[:, 0, :1].clip(0) + variances[echoes]
        gain = reward - 0.5 * (innovation * innovation / variance + np.log(variance))
        gain[self.beacon[:, echoes] >= 0] = -np.inf
        scores = np.concatenate([self.score[:, None] + gain, self.score[:, None]], axis=1).ravel()
        best = np.argsort(-scores)[:_BEAM]
        best = best[scores[best] > scores[best[0]] - _HOPELESS]
        parent, choice = np.divmod(best, len(echoes) + 1)

        mean, covariance, beacon = self.mean[parent, 1:], self.covariance[parent, 1:, 1:], self.beacon[parent]
        matched = np.flatnonzero(choice < len(echoes))
        parent, choice = parent[matched], choice[matched]
        cross = self.covariance[parent, 0, 1:]
        kalman_gain = cross / variance[parent, choice, None]
        mean[matched] += kalman_gain * innovation[parent, choice, None]
        covariance[matched] -= kalman_gain[:, :, None] * cross[:, None]
        beacon[matched, echoes[choice]] = row
        return _Beam(mean, covariance, beacon, scores[best])
