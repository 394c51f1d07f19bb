"""A barometer: altitude = z + zero, where the zero is unknown, wanders, and drifts at a rate that is learnt."""

from typing import NamedTuple

from tdloc_ros.filter.belief import Transition
from tdloc_ros.filter.state import Block
from tdloc_ros.model import tuning
from tdloc_ros.model.inputs import Barometer
from tdloc_ros.sensors.height import Heights, HeightSource
from tdloc_ros.sensors.motion import Bank
from tdloc_ros.sensors.source import Plan

ZERO = Block("barometer's zero", (tuning.UNKNOWN_HEIGHT**2, tuning.BAROMETER_DRIFT**2))  # m, and its rate in m/s


class Altimeter(HeightSource):
    kind, name, title = Barometer, "barometer", "the barometer"
    least_sigma = tuning.BAROMETER_NOISE

    def numbers(self, value: Barometer) -> tuple[float, ...]:
        return (value.altitude,)

    def contribute(self, plan: Plan) -> None:
        heights, running = self.measure(plan, ZERO), ZERO in plan.belief.layout
        if plan.setup.settings.dimensions == 2 or not (running or len(heights.values)):
            return
        plan.processes.append(Drift(None if running else heights.values[-1] - plan.belief.mean[2]))
        if not len(heights.values):
            return
        # One reading is too noisy to show a jump each time, so those after a jump must fit well to be used again.
        gate = tuning.RETURN_GATE if plan.memory.get(self.name) else tuning.GATE
        plan.memory[self.name] = has_jumped = running and _surprise(heights, plan) > gate
        if has_jumped:
            plan.contradictions[self.name] = 1.0, plan.seconds
        else:
            self.check(plan, heights)


def _surprise(heights: Heights, plan: Plan) -> float:
    """The squared σ from the prediction to the mean of the step's readings."""
    belief = plan.belief
    ahead = heights._replace(times=heights.times + plan.seconds).linearize(belief.layout, belief.mean)
    by_state = ahead.jacobian.mean(axis=0)
    variance = by_state @ belief.covariance @ by_state + heights.variances[0] / len(heights.values)
    return float(ahead.residuals.mean() ** 2 / variance)


class Drift(NamedTuple):
    """The zero moves at its rate, and both are random walks."""

    first: float | None  # m, the zero's first guess, in its first step

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (ZERO,)

    def predict(self, step: Transition, bank: Bank) -> None:
        zero = step.layout[ZERO].start
        step.matrix[:, zero, zero + 1] = step.seconds
        step.variances[:, zero] = tuning.BAROMETER_WANDER**2 * step.seconds
        step.variances[:, zero + 1] = ZERO.prior[1] * step.seconds / tuning.BAROMETER_DRIFT_TIME
        if self.first is not None:
            step.restart(ZERO, (self.first, 0.0))
