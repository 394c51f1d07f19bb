"""A downward rangefinder: range × cos(tilt) = z - floor, where the floor is 0 or the top of whatever stands on it.

A reading that the track cannot explain is a jump of the floor, so furniture, and a wild reading too, leave z alone.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Transition
from tdloc_ros.filter.state import Block
from tdloc_ros.model import tuning
from tdloc_ros.model.inputs import GRAVITY, Rangefinder, Vector
from tdloc_ros.sensors.height import Heights, HeightSource
from tdloc_ros.sensors.motion import ACCELERATION, VELOCITY, Bank
from tdloc_ros.sensors.source import Plan

FLOOR = Block("floor", (tuning.FLOOR_SIGMA**2,))  # m


class DownwardRanger(HeightSource):
    kind, name, title = Rangefinder, "rangefinder", "the rangefinder"
    least_sigma = tuning.RANGEFINDER_NOISE

    def numbers(self, value: Rangefinder) -> tuple[float, ...]:
        return (value.range,)

    def contribute(self, plan: Plan) -> None:
        belief, running = plan.belief, FLOOR in plan.belief.layout
        heights = _upright(self.measure(plan, FLOOR)._replace(sign=-1.0), plan)
        if plan.setup.settings.dimensions == 2 or not (running or len(heights.values)):
            return
        floor = belief.mean.item(belief.layout[FLOOR].start) if running else 0.0
        grounded = plan.memory.get(self.name, True)
        process = Floor(grounded, travel=math.hypot(*belief.mean[VELOCITY][:2].tolist()) * plan.seconds)
        if len(heights.values):
            implied, z_variance, surprise = _implied_floor(heights, plan, floor)
            if surprise > tuning.FLOOR_JUMP**2 or not running:
                grounded = abs(implied) < tuning.FLOOR_JUMP * math.sqrt(z_variance) + tuning.LOWEST_FURNITURE
                process = Floor(grounded, jump=implied)
                heights = heights._replace(
                    times=heights.times[-1:], values=heights.values[-1:], variances=heights.variances[-1:]
                )
            wrong = process.jump is not None or floor < -tuning.LOWEST_FURNITURE
            plan.contradictions[self.name] = float(wrong), plan.seconds
        plan.memory[self.name] = grounded
        plan.processes.append(process)
        self.check(plan, heights)
        plan.has_height = True

    def rough_height(self, stamp_ns: int, origin: Vector) -> float | None:
        return self.last_height(stamp_ns, origin)


def _upright(heights: Heights, plan: Plan) -> Heights:
    """A slanted beam reads long. With no IMU, the vehicle may lean into its acceleration, as a drone does."""
    if plan.body.frame is not None:
        return heights._replace(values=heights.values * plan.body.frame[2, 2])
    lean = plan.belief.mean[ACCELERATION][:2] / GRAVITY
    return heights._replace(variances=heights.variances + (heights.values * lean.dot(lean) / 2) ** 2)


def _implied_floor(heights: Heights, plan: Plan, floor: float) -> tuple[float, float, float]:
    """The floor under the last reading, the variance of z then, and the squared σ by which that floor is new."""
    belief, seconds = plan.belief, plan.seconds + heights.times.item(-1)
    by_state = np.zeros(belief.layout.size)
    by_state[2:9:3] = 1.0, seconds, seconds * seconds / 2
    implied = by_state.dot(belief.mean) - heights.values.item(-1)
    z_variance = by_state.dot(belief.covariance).dot(by_state)
    if FLOOR in belief.layout:
        by_state[belief.layout[FLOOR]] = -1.0
    manoeuvre = plan.setup.settings.max_acceleration * seconds * seconds / 2
    variance = by_state.dot(belief.covariance).dot(by_state) + heights.variances.item(-1) + manoeuvre**2
    return implied, z_variance, (implied - floor) ** 2 / variance


class Floor(NamedTuple):
    """The height of what is below."""

    grounded: bool  # it is the floor itself
    travel: float = 0.0  # m, over the ground
    jump: float | None = None  # m, what it seems to have jumped to

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (FLOOR,)

    def predict(self, step: Transition, bank: Bank) -> None:
        row = step.layout[FLOOR].start
        floor = step.about.item(row)
        if self.jump is not None and self.grounded:  # the rest of the jump was an error of z
            step.restart(FLOOR)
            step.variances[:, 2] += self.jump**2
        elif self.jump is not None:
            step.restart(FLOOR, self.jump, tuning.UNKNOWN_HEIGHT**2)
        elif self.grounded:
            kept = math.exp(-self.travel / tuning.FLOOR_LENGTH)
            step.kept[:, row], step.variances[:, row] = kept, (1 - kept * kept) * FLOOR.prior[0]
        elif floor < 0:  # nothing is under the floor, so z was taken from furniture: both rise together
            share = -math.expm1(-step.seconds / tuning.FLOOR_RISE_TIME)
            step.shift[:, [2, row]] -= share * floor
            step.noise[:, [[2], [row]], [2, row]] += share * floor * floor
        else:
            step.variances[:, row] = tuning.FURNITURE_ROUGHNESS**2 * self.travel
