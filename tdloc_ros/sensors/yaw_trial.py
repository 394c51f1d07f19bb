"""Find the yaw from an IMU with no first guess, by a Gaussian sum: models that start from yaws all round the circle.

Each is near enough to its own yaw to linearize at. Nothing flows into them, so they keep their differences, and once
the echoes have made them agree, the heading is theirs. That takes some horizontal acceleration.
"""

import math
from functools import lru_cache

import numpy as np

from tdloc_ros.filter.belief import Belief
from tdloc_ros.filter.state import Block
from tdloc_ros.model import tuning
from tdloc_ros.sensors.heading import NewHeading
from tdloc_ros.sensors.motion import POSITION, Model
from tdloc_ros.sensors.source import Plan

TRIAL_YAW = Block("trial yaw", ((math.pi / tuning.TRIAL_YAWS) ** 2,))  # rad
FIRST_YAWS = np.arange(tuning.TRIAL_YAWS) * (math.tau / tuning.TRIAL_YAWS)
_LEAST_WEIGHT = 1e-6  # of all of them together, so that their own odds survive while free motion predicts better


@lru_cache(maxsize=8)
def trial_models(like: Model, source: str) -> tuple[Model, ...]:
    """They are told apart by their level alone."""
    model = like._replace(source=source, dwell=math.inf, force_noise=tuning.IMU_FORCE_NOISES[1] ** 2, is_trial=True)
    return tuple(model._replace(level=level) for level in range(tuning.TRIAL_YAWS))


def judge_trial(plan: Plan) -> bool:
    """Whether a running trial goes on. If its models agree, the plan takes their heading."""
    belief, models, row = plan.belief, plan.bank.inertial, plan.belief.layout[TRIAL_YAW].start
    odds = belief.weights[models] ** math.exp(-plan.seconds / tuning.TRIAL_MEMORY)  # so that chance never settles them
    trial = Belief(belief.layout, odds / odds.sum(), belief.means[models], belief.covariances[models])
    best, variances = trial.weights.argmax(), trial.covariances[:, row, row]
    gap = (trial.means[best] - belief.mean)[POSITION]
    if variances[best] > 4 * TRIAL_YAW.prior[0] or not gap.dot(gap) < tuning.APART**2 * trial.variances(POSITION)[best]:
        return False

    turns = np.remainder(trial.means[:, row] - trial.means[best, row] + math.pi, math.tau) - math.pi
    turn = trial.weights.dot(turns)
    variance = trial.weights.dot(np.square(turns - turn) + variances)
    age = plan.memory[TRIAL_YAW.name] = plan.memory[TRIAL_YAW.name] + plan.seconds
    if variance < (0.9 * tuning.ALIGNED) ** 2 and age > tuning.SHORTEST_TRIAL:
        share = belief.weights[models].sum()
        if share > 0.5:
            plan.belief = trial.spread_over(len(plan.bank))
        if share > _LEAST_WEIGHT / 1000:  # else they agree only in being wrong
            plan.processes.append(
                NewHeading(trial.means[best, row] + turn + plan.body.rates[2] * plan.seconds, variance)
            )
        return False
    weights = belief.weights.copy()
    weights[models] = trial.weights * max(weights[models].sum(), _LEAST_WEIGHT)
    plan.belief = belief.reweight(weights)
    return True
