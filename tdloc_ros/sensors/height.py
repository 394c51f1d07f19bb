"""What all height sensors share: each reading is the sensor's z, but for an error that is a state."""

from typing import ClassVar, NamedTuple

import numpy as np

from tdloc_ros.filter.state import Block, Layout
from tdloc_ros.filter.update import Linearized
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import Vector
from tdloc_ros.sensors.motion import time_basis
from tdloc_ros.sensors.source import Plan, Source


class Heights(NamedTuple):
    """value = z + sign × the block's first state, at times before the step's end."""

    times: Floats  # (M,) s after the end
    values: Floats  # (M,) m, for the reference transducer
    variances: Floats  # (M,) m²
    block: Block
    sign: float = 1.0

    def last(self) -> "Heights":
        """The last reading alone."""
        return self._replace(times=self.times[-1:], values=self.values[-1:], variances=self.variances[-1:])

    def linearize(self, layout: Layout, state: Floats) -> Linearized:
        jacobian = np.zeros((len(self.times), layout.size))
        jacobian[:, 2:9:3] = time_basis(self.times)
        jacobian[:, layout[self.block].start] = self.sign
        return Linearized(self.values - jacobian.dot(state), jacobian, self.variances)


class HeightSource(Source):
    """Its rows hold one number, which grows with z. It is used in 3-D alone."""

    hold = tuning.HEIGHT_HOLD
    stride = tuning.HEIGHT_STRIDE
    patience = tuning.HEIGHT_PATIENCE
    is_steady = True
    least_sigma: ClassVar[float]  # m, of one reading, however smooth the readings are

    def check(self, plan: Plan, heights: Heights) -> None:
        """Hold those against the track, if there are any."""
        if len(heights.values):
            plan.checks[self.name] = heights

    def measure(self, plan: Plan, block: Block) -> Heights:
        """The step's readings, possibly none."""
        times, rows = self.log.between(plan.start_ns, plan.end_ns)
        every = len(times) // tuning.MOST_HEIGHTS + 1
        times, values = times[::-every][::-1], rows.ravel()[::-every][::-1]
        noise = self.log.noise(plan.end_ns)
        variance = self.least_sigma**2 + noise[0].item() if noise else (tuning.UNMEASURED_NOISE * self.least_sigma) ** 2
        lever, frame = np.subtract(plan.body.origin, self.arm), plan.body.frame
        rise = lever[2] if frame is None else frame[2].dot(lever)
        return Heights(times, values + rise, np.full(len(times), variance), block)

    def last_height(self, stamp_ns: int, origin: Vector) -> float | None:
        """The last reading, for another point of the body, if it is fresh."""
        values = self.log.between(stamp_ns - self.log.hold_ns, stamp_ns)[1]
        return values.item(-1) + origin[2] - self.arm[2] if len(values) else None
