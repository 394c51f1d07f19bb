"""How a level vehicle's heading turns: by a measured angle, or at a rate that is itself estimated."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.track.filter.belief import Transition
from tdloc_ros.track.filter.state import Block
from tdloc_ros.track.sensors.body import HEADING, TURN_RATE
from tdloc_ros.track.sensors.motion import Models

# Spectral densities of the angular acceleration, from calm to violent, in rad² per unit of time cubed.
TURNING_LEVELS = np.array([1e-3, 0.03, 0.3, 0.3, 3.0])
UNGUIDED = 0.5  # rad² per m, what the heading loses when no sensor that can be believed follows it


def turn(step: Transition, aligned: bool, angle: float, variances: Floats, slopes: dict[int, float]) -> Floats:
    """Write the heading's rows, for an angle with those variances (K,) and those derivatives by other states.

    An aligned heading is kept at unit length. One that is not shrinks toward zero, the mean of an unknown one.
    Returns the direction (2,) in which it moves as the angle grows.
    """
    rows, (about,), matrix = step.layout[HEADING], step.about, step.matrix
    before, rotation = complex(*about[rows].tolist()), cmath.rect(1, angle)
    if aligned:
        length = max(abs(before), 0.1)
        after = rotation * before / length
        across = np.array([-after.imag, after.real])
        matrix[:, rows, rows] = across[:, None] * np.array([-before.imag / length**2, before.real / length**2])
        step.shift[:, rows] = after.real, after.imag
        step.noise[:, rows, rows] = variances[:, None, None] * (across[:, None] * across)
    else:
        kept = math.exp(-max(variances.tolist()) / 2)
        rotation *= kept
        across = np.array([-(rotation * before).imag, (rotation * before).real])
        matrix[:, rows, rows] = (rotation.real, -rotation.imag), (rotation.imag, rotation.real)
        step.gains[:, rows] = (1 - kept * kept) / 2
    for column, slope in slopes.items():
        matrix[:, rows, column] = across * slope
        step.shift[:, rows] -= across * (slope * about[column])
    return across


class FreeTurn(NamedTuple):
    """With several transducers and no gyro: the rate of turn is a random walk."""

    aligned: bool
    least: float = 0.0  # rad²/s³; where no echo can show a turn, a calm drive is no sign that there is none

    @property
    def blocks(self) -> tuple[Block, ...]:
        return HEADING, TURN_RATE

    def predict(self, step: Transition, models: Models) -> None:
        seconds, rate, rows = step.seconds, step.layout[TURN_RATE].start, step.layout[HEADING]
        turning = np.maximum(models.turning, self.least)
        step.noise[:, rate, rate] = turning * seconds
        if not self.aligned:  # nothing is learnt about the rate until there is a heading to turn
            step.matrix[:, rate, rate], step.noise[:, rate, rate] = 0.0, TURN_RATE.prior[0]
            turn(step, False, 0.0, np.array([0.1 * seconds]), {})
            return
        across = turn(step, True, step.about[0, rate] * seconds, turning * (seconds**3 / 3), {rate: seconds})
        step.noise[:, rows, rate] = step.noise[:, rate, rows] = turning[:, None] * (across * (seconds**2 / 2))


class UnseenTurn(NamedTuple):
    """The first transducer, which the state follows, has fallen silent, and only one other is left.

    It is then that one whose motion is smooth, and the first is anywhere on a circle about it.
    """

    lever: Floats  # (3,) m, from the first to the other, in the body's axes

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (HEADING,)

    def predict(self, step: Transition, models: Models) -> None:
        rows, (x, y, _), variance = step.layout[HEADING], self.lever.tolist(), HEADING.prior[0]
        reach = np.array([[x, -y], [y, x]])  # from the heading to the lever in the map
        step.matrix[:, :2, rows], step.matrix[:, rows, rows] = reach, 0.0
        step.noise[:, :2, :2] += variance * reach.dot(reach.T)
        step.noise[:, :2, rows], step.noise[:, rows, :2] = -variance * reach, -variance * reach.T
        step.gains[:, rows] = variance


class HeldHeading(NamedTuple):
    """With no sensor for it at all: a heading that was given holds until the vehicle moves."""

    distance: float  # m

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (HEADING,)

    def predict(self, step: Transition, models: Models) -> None:
        turn(step, True, 0.0, np.array([UNGUIDED * self.distance]), {})
