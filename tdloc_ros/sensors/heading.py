"""How the heading turns where no gyro follows it, and how it is given from outside."""

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Transition
from tdloc_ros.filter.state import Block
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.sensors.body import HEADING
from tdloc_ros.sensors.motion import Bank

TURN_RATE = Block("turn rate", (tuning.FIRST_TURN_RATE**2,))  # rad/s, where nothing measures it


def turn(step: Transition, aligned: bool, angle: float, variances: Floats, by: Mapping[int, float]) -> Floats:
    """Write the heading's rows, for an angle with those variances (K,) and those derivatives `by` other states.

    An aligned heading is kept at unit length. One that is not shrinks toward zero, the mean of an unknown one.
    Returns the direction (2,) in which it moves as the angle grows.
    """
    rows, about = step.layout[HEADING], step.about
    before, rotation = complex(*about[rows].tolist()), cmath.rect(1, angle)
    by_state = np.zeros(step.layout.size, complex)  # of the heading, as cos + i sin
    if aligned:
        length = max(abs(before), 0.1)
        after = rotation * before / length
        by_state[rows] = -1j * after * before.imag / length**2, 1j * after * before.real / length**2
    else:
        rotation *= math.exp(-min(variances.tolist()) / 2)
        after = rotation * before
        by_state[rows] = rotation, 1j * rotation
    across, shift = 1j * after, after if aligned else 0j
    for column, slope in by.items():
        by_state[column] = across * slope
        shift -= across * slope * about.item(column)
    step.matrix[:, rows] = by_state.view(float).reshape(-1, 2).T
    step.shift[:, rows] = shift.real, shift.imag
    direction = np.array([across.real, across.imag])
    if aligned:
        step.noise[:, rows, rows] = variances[:, None, None] * (direction[:, None] * direction)
    else:
        step.variances[:, rows] = -np.expm1(-variances[:, None]) / 2
    return direction


class FreeTurn(NamedTuple):
    """With several transducers and no gyro: the rate of turn is a random walk."""

    aligned: bool
    least: float = 0.0  # rad²/s³; where no echo can show a turn, a calm drive is no sign that there is none

    @property
    def blocks(self) -> tuple[Block, ...]:
        return HEADING, TURN_RATE

    def predict(self, step: Transition, bank: Bank) -> None:
        seconds, rate, rows = step.seconds, step.layout[TURN_RATE].start, step.layout[HEADING]
        if not self.aligned:  # nothing is learnt about the rate until there is a heading to turn
            step.restart(TURN_RATE)
            turn(step, False, 0.0, np.array([tuning.UNSEEN_TURN * seconds]), {})
            return
        turning = np.maximum(bank.turning, self.least)
        across = turn(step, True, step.about[rate] * seconds, turning * (seconds**3 / 3), {rate: seconds})
        step.noise[:, rate, rate] = turning * seconds
        step.noise[:, rows, rate] = step.noise[:, rate, rows] = turning[:, None] * (across * (seconds**2 / 2))


class HeldHeading(NamedTuple):
    """With no sensor for it at all: a heading holds until the vehicle moves."""

    distance: float  # m

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (HEADING,)

    def predict(self, step: Transition, bank: Bank) -> None:
        turn(step, True, 0.0, np.array([tuning.UNGUIDED_TURN * self.distance]), {})


class NewHeading(NamedTuple):
    """A yaw from outside, in place of the state's. With an infinite variance, the heading becomes unknown."""

    yaw: float = 0.0
    variance: float = math.inf

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (HEADING,)

    def predict(self, step: Transition, bank: Bank) -> None:
        if self.variance == math.inf:
            step.restart(HEADING)
            return
        cos, sin, rows = math.cos(self.yaw), math.sin(self.yaw), step.layout[HEADING]
        step.restart(HEADING, (cos, sin))
        step.noise[:, rows, rows] = self.variance * np.outer((-sin, cos), (-sin, cos))
