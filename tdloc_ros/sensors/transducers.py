"""Which transducers a track has heard, and which of them its state follows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Transition
from tdloc_ros.filter.state import Block
from tdloc_ros.model.inputs import Vector
from tdloc_ros.sensors.body import HEADING, Body
from tdloc_ros.sensors.heading import TURN_RATE
from tdloc_ros.sensors.motion import MOTION, Bank


class Transducers(NamedTuple):
    """Never changed in place."""

    reference: str  # the one that the state follows
    arms: Mapping[str, Vector]  # m, in base_link
    silences: Mapping[str, int]  # steps since each was heard

    @classmethod
    def first(cls, arms: Mapping[str, Vector]) -> "Transducers":
        """From those of a first step."""
        return cls(next(iter(arms)), arms, dict.fromkeys(arms, 0))

    @property
    def origin(self) -> Vector:
        """Where the reference sits."""
        return self.arms[self.reference]

    def heard_within(self, rounds: int) -> list[str]:
        """Those that took part in so many rounds over them all."""
        return [name for name, steps in self.silences.items() if steps <= rounds * len(self.arms)]

    def hear(self, arms: Mapping[str, Vector]) -> "Transducers":
        """After a step that has heard those."""
        if len(self.arms) == 1 and arms == self.arms:
            return self
        if list(self.arms) == [""] and "" not in arms:  # its mount has come after its first pings
            return Transducers.first(arms)
        silences = {name: steps + 1 for name, steps in self.silences.items()} | dict.fromkeys(arms, 0)
        return Transducers(self.reference, {**self.arms, **arms}, silences)


class NewReference(NamedTuple):
    """The state goes over to another transducer, since with no gyro only one that is heard moves smoothly."""

    body: Body  # before
    origin: Vector  # after

    @property
    def blocks(self) -> tuple[Block, ...]:
        return MOTION, HEADING

    def predict(self, step: Transition, bank: Bank) -> None:
        body, lever = self.body, np.subtract(self.origin, self.body.origin)
        rate = step.layout[TURN_RATE].start if TURN_RATE in step.layout else None
        if rate is not None:  # the lever sweeps at the state's rate, which is as unsure as the rest
            body = body._replace(rates=(0.0, 0.0, step.about.item(rate)))
        vectors = np.array([lever, body.sweep(lever), np.cross([0.0, 0.0, 1.0], lever)])
        turned, by_state = body.rotate(step.layout, step.about, vectors)
        moves, jacobian = turned[:2], by_state[:2].reshape(6, -1)
        if rate is not None:
            jacobian[3:, rate] = turned[2]
        step.matrix[:, :6] += jacobian
        step.shift[:, :6] += moves.ravel() - jacobian.dot(step.about)
