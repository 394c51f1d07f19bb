"""A pose that somebody gives: it chooses between mirror images and lends a heading, where the echoes allow."""

import math

from tdloc_ros.model.inputs import PoseHint
from tdloc_ros.track.alignment import headed
from tdloc_ros.track.search.hypotheses import Hypothesis, ranked
from tdloc_ros.track.sensors.body import ALIGNED, yaw_of

_CONTRADICTED = 4.0**2  # squared standard deviations from a track
_DECISIVE = 3.0  # how much nearer, in the same measure, one mirror image must be
_STEADIEST = 0.1**2  # rad² and m²: nobody points better, whatever the message says
MEASURED = 0.09**2  # rad²; a heading that is known better than this came from the sensors, and stands


def hinted(hypotheses: list[Hypothesis], hint: PoseHint, reach: float) -> list[Hypothesis] | None:
    """The ranked hypotheses, or None if the echoes contradict the hint. `reach` is the lever arm's length."""
    variance = max(hint.position_sigma**2, _STEADIEST) + reach * reach

    def distance(each: Hypothesis) -> float:
        return ((each.mean[0] - hint.x) ** 2 + (each.mean[1] - hint.y) ** 2) / (
            variance + each.covariance[:2, :2].trace()
        )

    nearest = min(hypotheses, key=distance)
    if not distance(nearest) < _CONTRADICTED:
        return None
    kept = [
        each for each in hypotheses if not (each.mirrors(nearest) and distance(each) > distance(nearest) + _DECISIVE)
    ]
    return ranked([_turned(each, hint) for each in kept])


def _turned(hypothesis: Hypothesis, hint: PoseHint) -> Hypothesis:
    track, variance = hypothesis.track, max(hint.yaw_sigma**2, _STEADIEST)
    yaw, own = yaw_of(track.belief.layout, hypothesis.mean, hypothesis.covariance)
    agrees = math.remainder(yaw - hint.yaw, math.tau) ** 2 < own < variance
    if variance > 2 * ALIGNED or own < MEASURED or agrees:
        return hypothesis
    return hypothesis.following(headed(track, hint.yaw, variance))
