"""A depth gauge: z = -depth, but for a small error that follows the weather."""

import math
from typing import NamedTuple

from tdloc_ros.filter.belief import Transition
from tdloc_ros.filter.state import Block
from tdloc_ros.model import tuning
from tdloc_ros.model.inputs import Depth, Vector
from tdloc_ros.sensors.height import HeightSource
from tdloc_ros.sensors.motion import Bank
from tdloc_ros.sensors.source import Plan

DEPTH_BIAS = Block("depth bias", (tuning.DEPTH_BIAS**2,))  # m


class DepthGauge(HeightSource):
    kind, name, title = Depth, "depth gauge", "the depth gauge"
    least_sigma = tuning.DEPTH_NOISE

    def numbers(self, value: Depth) -> tuple[float, ...]:
        return (-value.depth,)

    def contribute(self, plan: Plan) -> None:
        if plan.setup.settings.dimensions == 3:
            plan.processes.append(DepthBias())
            self.check(plan, self.measure(plan, DEPTH_BIAS))
            plan.has_height = True

    def rough_height(self, stamp_ns: int, origin: Vector) -> float | None:
        return self.last_height(stamp_ns, origin)


class DepthBias(NamedTuple):
    """A Gauss-Markov process."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (DEPTH_BIAS,)

    def predict(self, step: Transition, bank: Bank) -> None:
        row, kept = step.layout[DEPTH_BIAS], math.exp(-step.seconds / tuning.DEPTH_BIAS_TIME)
        step.kept[:, row], step.variances[:, row] = kept, (1 - kept * kept) * DEPTH_BIAS.prior[0]
