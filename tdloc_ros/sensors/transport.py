"""Keep the filter from learning about range errors out of its own jitter.

A common error that the position absorbs leaves no residual. But each update moves the point of linearization, which
makes that error look observable, and it drifts off with a covariance that shrinks. So after an update the covariance
is carried to the new point in the ranges' own coordinates, much as an invariant filter resets its error.
"""

import numpy as np

from tdloc_ros.filter.belief import Belief
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight
from tdloc_ros.sensors.doubts import FLIGHT
from tdloc_ros.sensors.motion import KINEMATICS, POSITION
from tdloc_ros.sensors.range_errors import RangeErrors, error_rows
from tdloc_ros.sensors.setup import Setup


def transport(
    belief: Belief, about: Floats, errors: RangeErrors, setup: Setup, *, has_height: bool, has_clock: bool
) -> Belief:
    """After an update that was linearized at `about` (n,). A z that a sensor measures absorbs no range error."""
    rows = error_rows(belief.layout)
    variances = belief.covariance.diagonal().tolist()
    unsure = sum(variances[POSITION]) + variances[rows.scale] * setup.beacons.width**2
    if unsure < errors.noise.level * setup.range_sigma**2 / 2:  # it would make no difference
        return belief

    moves = (belief.mean - about)[KINEMATICS].reshape(3, 3)  # of position, velocity and acceleration
    distances, lines = sight(belief.mean[POSITION], setup.anchors[rows.beacons])
    lines *= (1.0, 1.0, 0.0) if has_height else setup.free_axes
    seen = lines - lines.mean(axis=0) if has_clock else lines  # time differences do not see what all have in common
    inverse = np.linalg.solve(seen.T.dot(seen) + len(lines) * tuning.TRANSPORT_DAMPING * np.eye(3), seen.T)

    # A move turns each line of sight, and the position's error must turn with it to leave the same range errors.
    turns = (moves[:, None] - moves.dot(lines.T)[:, :, None] * lines) / distances[:, None]
    by_position = (inverse @ turns).reshape(9, 3)
    by_position *= tuning.LARGEST_TRANSPORT / max(np.abs(by_position[POSITION]).max(), tuning.LARGEST_TRANSPORT)
    matrix = belief.layout.identity[KINEMATICS].copy()
    matrix[:, POSITION] -= by_position
    matrix[:, rows.scale] = -moves.ravel() / (1 + belief.mean[rows.scale])
    if FLIGHT in belief.layout:  # it passes for a shift along the velocity, which has moved too
        exposures = inverse.dot(lines * distances[:, None]) / setup.settings.propagation_speed
        matrix[:6, belief.layout[FLIGHT].start] = moves[1:].dot(exposures.T).ravel()

    covariances = belief.covariances.copy()
    covariances[:, KINEMATICS] = matrix @ covariances
    covariances[:, :, KINEMATICS] = covariances @ matrix.T
    return Belief(belief.layout, belief.weights, belief.means, covariances)
