"""A pose that somebody gives: it chooses between twins and lends a heading, where the echoes allow."""

import math

from tdloc_ros.model import tuning
from tdloc_ros.model.inputs import PoseHint
from tdloc_ros.sensors.body import yaw_of
from tdloc_ros.sensors.heading import NewHeading
from tdloc_ros.track.search.hypotheses import Hypothesis, rank
from tdloc_ros.track.stepper import Stepper


def apply_hint(stepper: Stepper, hypotheses: list[Hypothesis], hint: PoseHint) -> list[Hypothesis] | None:
    """The ranked hypotheses, or None if the echoes contradict the hint."""
    lever = math.hypot(*hypotheses[0].track.body.origin[:2])
    variance = max(hint.position_sigma, tuning.STEADIEST_HINT) ** 2 + lever * lever

    def distance(each: Hypothesis) -> float:
        belief = each.track.belief
        return math.dist(belief.mean[:2], (hint.x, hint.y)) ** 2 / (variance + belief.covariance[:2, :2].trace())

    nearest = min(hypotheses, key=distance)
    if not distance(nearest) < tuning.HINT_GATE**2:
        return None
    furthest = distance(nearest) + tuning.HINT_CHOICE
    kept = [each for each in hypotheses if not (each.is_twin_of(nearest) and distance(each) > furthest)]
    return rank([_lend_heading(stepper, each, hint) for each in kept])


def _lend_heading(stepper: Stepper, hypothesis: Hypothesis, hint: PoseHint) -> Hypothesis:
    """A heading that is known better than anybody can point came from the sensors, and stands."""
    track, variance = hypothesis.track, max(hint.yaw_sigma, tuning.STEADIEST_HINT) ** 2
    yaw, own = yaw_of(track.belief.layout, track.belief.mean, track.belief.covariance)
    agrees = math.remainder(yaw - hint.yaw, math.tau) ** 2 < own < variance
    if variance > 2 * tuning.ALIGNED**2 or own < (0.9 * tuning.STEADIEST_HINT) ** 2 or agrees:
        return hypothesis
    body = track.body._replace(aligned=True)
    return hypothesis._replace(track=stepper.change(track, body, NewHeading(hint.yaw, variance)))
