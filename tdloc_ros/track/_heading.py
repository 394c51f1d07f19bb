"""Keep the heading right while the free models lead: in slip, or where the echoes are better than the wheels.

The wheeled models learn the heading from where they end up. The free ones do not use it to move, so theirs is
steered toward the turn that takes the wheels' velocity onto the tracked one.
"""

import numpy as np

from tdloc_ros.track._belief import HEADING, WHEEL_STATES, Belief
from tdloc_ros.track._motion import FREE_MODELS

_SIDESLIP = 0.1**2 * 0.1  # rad² s: the direction of travel is within 0.1 rad of the wheels', for 0.1 s at a time
_DOUBT = 0.5  # rad² per m driven in a direction that the wheels deny
_UNKNOWN = 1.0  # the variance of a heading that could be anything
_ALIGNED = 0.3**2  # rad², the heading's variance when it starts to count as known
_PLANAR_VELOCITY = slice(3, 5)


def times(number: complex) -> list[list[float]]:
    """The matrix that multiplies a planar vector by a complex number."""
    return [[number.real, -number.imag], [number.imag, number.real]]


def is_aligned(belief: Belief) -> bool:
    """Whether the vehicle has moved enough to show which way it points."""
    mean, covariance = belief.merged()
    return bool(covariance[HEADING, HEADING].trace() < _ALIGNED * mean[HEADING].dot(mean[HEADING]))


def steered(belief: Belief, wheel_velocity: complex, seconds: float) -> Belief:
    """After a step of that length, which ended with the wheels reading that velocity in the body frame."""
    best = belief.weights[:FREE_MODELS].argmax()
    mean, variances = belief.means[best], belief.covariances[best].diagonal()
    velocity, heading = complex(*mean[_PLANAR_VELOCITY].tolist()), complex(*mean[HEADING].tolist())
    speed, speed_variance = abs(velocity), float(variances[_PLANAR_VELOCITY].sum())
    if not seconds or speed * speed <= 4 * speed_variance:
        return belief  # standing, or spinning the wheels on the spot, shows nothing

    variance, course_variance = float(variances[HEADING].sum()), speed_variance / speed**2 + _SIDESLIP / seconds
    rolling = speed / 3 < abs(wheel_velocity) < 3 * speed
    course = heading * wheel_velocity
    mismatch = abs(velocity / speed - course / abs(course)) ** 2 if course else 2.0
    denied = mismatch > 9 * (variance + course_variance)
    doubt = min(_DOUBT * speed * seconds, _UNKNOWN) if denied or (not rolling and 0.1 < variance < _UNKNOWN) else 0.0
    gain = (variance + doubt) / (variance + doubt + course_variance) if rolling else 0.0

    transition, noise = np.zeros((2, len(belief.weights), WHEEL_STATES, WHEEL_STATES))
    transition += np.eye(WHEEL_STATES)
    if gain:
        transition[:FREE_MODELS, HEADING, HEADING] = times(1 - gain)
        transition[:FREE_MODELS, HEADING, _PLANAR_VELOCITY] = times(gain / wheel_velocity)
    noise[:FREE_MODELS, HEADING, HEADING] = times(((1 - gain) ** 2 * doubt + gain**2 * _SIDESLIP / seconds) / 2)
    return belief.moved(transition, noise)
