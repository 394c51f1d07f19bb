"""A downward rangefinder: range × cos(tilt) = z - floor, where the floor is 0 or the top of whatever stands on it.

A change of range that the vehicle cannot have made is a jump of the floor, so furniture leaves z alone.
So does a wild reading.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Belief, Transition
from tdloc_ros.filter.state import Block
from tdloc_ros.model import tuning
from tdloc_ros.model.inputs import GRAVITY, NANOSECONDS, Rangefinder, Vector
from tdloc_ros.sensors.height import Heights, HeightSource
from tdloc_ros.sensors.motion import ACCELERATION, VELOCITY, Bank, time_basis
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
        was_grounded, since_ns = plan.memory[self.name] if running else (False, plan.start_ns)
        floor, sigma = _floor_of(belief, heights, plan.seconds)
        jump = self._find_jump(plan) if running else 0.0
        grounded = was_grounded and not jump
        reach = tuning.GROUNDED * sigma + tuning.LOWEST_FURNITURE
        if not grounded and (reach < tuning.LOW_TABLE or plan.end_ns - since_ns > tuning.FLOOR_TRIAL * NANOSECONDS):
            grounded = abs(floor + jump) < reach + abs(jump) / 10
        travel = math.hypot(*belief.mean[VELOCITY][:2].tolist()) * plan.seconds
        process = Floor(grounded, travel)
        if jump or not running or grounded != was_grounded:
            process = Floor(grounded, travel, jump=floor + jump)
            heights = heights.last()
        plan.contradictions[self.name] = float(bool(jump) or floor < -2 * tuning.LOWEST_FURNITURE), plan.seconds
        plan.memory[self.name] = grounded, since_ns
        plan.processes.append(process)
        self.check(plan, heights)
        plan.has_height = True

    def _find_jump(self, plan: Plan) -> float:
        """m, by which the floor has risen during the step: the sum of the changes that the vehicle cannot have made."""
        previous_ns = plan.start_ns - self.log.age_ns(plan.start_ns)
        times, rows = self.log.between(int(max(previous_ns, plan.start_ns - self.log.hold_ns)) - 1, plan.end_ns)
        if len(times) < 2:
            return 0.0
        belief, noise = plan.belief, self.log.noise(plan.end_ns)
        spans, rate_row = np.diff(times), VELOCITY.stop - 1
        changes = np.diff(rows[:, 0]) - belief.mean[rate_row] * spans
        unsure = belief.covariance[rate_row, rate_row] + (plan.setup.settings.max_acceleration * plan.seconds / 2) ** 2
        variances = 2 * (self.least_sigma**2 + (noise[0].item() if noise else 0.0)) + unsure * spans**2
        jump = -float(changes[changes**2 > tuning.FLOOR_JUMP**2 * variances].sum())
        return jump if abs(jump) > tuning.LOWEST_FURNITURE else 0.0

    def rough_height(self, stamp_ns: int, origin: Vector) -> float | None:
        return self.last_height(stamp_ns, origin)


def _upright(heights: Heights, plan: Plan) -> Heights:
    """A slanted beam reads long. With no IMU, the vehicle may lean into its acceleration, as a drone does."""
    if plan.body.frame is not None:
        return heights._replace(values=heights.values * plan.body.frame[2, 2])
    lean = plan.belief.mean[ACCELERATION][:2] / GRAVITY
    return heights._replace(variances=heights.variances + (heights.values * lean.dot(lean) / 2) ** 2)


def _floor_of(belief: Belief, heights: Heights, seconds: float) -> tuple[float, float]:
    """Its height and σ: the state's, or else what z and the last reading imply."""
    if FLOOR in belief.layout:
        row = belief.layout[FLOOR].start
        return belief.mean.item(row), math.sqrt(abs(belief.covariance.item(row, row)))
    by_state = np.zeros(belief.layout.size)
    by_state[2:9:3] = time_basis(heights.times[-1] + seconds)
    return by_state.dot(belief.mean) - heights.values.item(-1), math.sqrt(abs(by_state @ belief.covariance @ by_state))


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
