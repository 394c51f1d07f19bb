"""Keep the filter from learning about range errors out of its own jitter.

A common error that the position absorbs leaves no residual. But each update moves the point of linearisation, which
makes that error look observable, and it drifts off with a covariance that shrinks. So after an update the covariance
is carried to the new point in the ranges' own coordinates, much as an invariant filter resets its error.
"""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.track.filter.belief import Belief
from tdloc_ros.track.sensors.motion import POSITION
from tdloc_ros.track.sensors.range_errors import ErrorRows

_DAMPING = 0.003 * np.eye(3)  # for each link, on a direction that the ranges hardly see
_LARGEST = 0.3  # share by which one update may stretch the position's error


def transported(belief: Belief, about: Floats, rows: ErrorRows, axes: Floats) -> Belief:
    """After an update that was linearised at `about` (K, n). `axes` (3,) is 1 where the vehicle is free to move."""
    layout, weights, means, covariances = belief
    moves = (means[:, :9] - about[:, :9]).reshape(-1, 3)  # of each model's position, velocity and acceleration
    spokes = weights.dot(means[:, POSITION]) - rows.anchors
    distances = np.sqrt((spokes * spokes).sum(axis=1))[:, None] + 1e-9
    directions = spokes * axes / distances
    inverse = np.linalg.solve(directions.T.dot(directions) + len(spokes) * _DAMPING, directions.T)

    # A move turns each line of sight, and the position's error must turn with it to leave the same range errors.
    turns = (moves[:, None] - moves.dot(directions.T)[:, :, None] * directions) / distances
    by_position = (inverse @ turns).reshape(len(means), 9, 3)
    by_position *= _LARGEST / np.maximum(np.abs(by_position[:, :3]).max(axis=(1, 2), keepdims=True), _LARGEST)
    matrix = layout.identity[None, :9].repeat(len(means), 0)
    matrix[:, :, POSITION] -= by_position
    matrix[:, :, rows.first] = -moves.reshape(-1, 9) / (1 + means[:, rows.first, None])

    covariances = covariances.copy()
    covariances[:, :9] = matrix @ covariances
    covariances[:, :, :9] = covariances @ matrix.transpose(0, 2, 1)
    return Belief(layout, weights, means, covariances)
