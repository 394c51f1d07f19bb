"""The free motion models: constant acceleration, disturbed by jerk from almost none to violent."""

import math

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._belief import ECHO_STATES, MEDIUM, Belief, Switching
from tdloc_ros.track._medium import medium_drift

# Times are in units of max_speed / max_acceleration, so that one bank serves a toy car and a ship.
_JERK_LEVELS = np.array([1e-4, 1e-2, 0.2, 5.0])  # spectral densities, in max_acceleration² per unit of time
_DWELL_TIMES = np.array([20.0, 10.0, 10.0, 1.0])  # how long each level tends to last
_POWERS = np.arange(6.0)

FREE_MODELS = len(_JERK_LEVELS)


class FreeMotion:
    """The bank for one vehicle. Its matrices are polynomials in the time step, so each costs one product."""

    def __init__(self, settings: Settings, speed: float) -> None:
        time_unit = settings.max_speed / settings.max_acceleration
        self.axes = np.array([1.0, 1.0, settings.dimensions == 3])
        densities = _JERK_LEVELS * settings.max_acceleration**2 / time_unit

        transition, noise = np.zeros((2, len(_POWERS), FREE_MODELS, ECHO_STATES, ECHO_STATES))
        transition[0] = np.eye(ECHO_STATES)
        for i in range(3):
            for j in range(3):
                block = np.s_[:, 3 * i : 3 * i + 3, 3 * j : 3 * j + 3]
                if j > i:
                    transition[j - i][block] = np.eye(3) / math.factorial(j - i)
                power = 5 - i - j
                divisor = power * math.factorial(2 - i) * math.factorial(2 - j)
                noise[power][block] = densities[:, None, None] * np.diag(self.axes) / divisor
        noise[1, :, MEDIUM, MEDIUM] = np.diag(medium_drift(speed, settings))
        self._polynomials = np.stack([transition, noise], axis=1).reshape(len(_POWERS), -1)

        # Leaving a level, a vehicle is likeliest to go to a neighbouring one.
        order = np.arange(FREE_MODELS)
        destinations = 0.3 ** np.abs(order[:, None] - order) - np.eye(FREE_MODELS)
        self.rates: Floats = destinations / (destinations.sum(axis=0) * _DWELL_TIMES * time_unit)
        self._switching = Switching(self.rates)

    def matrices(self, seconds: float) -> tuple[Floats, Floats]:
        """Each model's transition and process noise, both (K, n, n)."""
        both = (seconds**_POWERS).dot(self._polynomials).reshape(2, FREE_MODELS, ECHO_STATES, ECHO_STATES)
        return both[0], both[1]

    def advance(self, belief: Belief, seconds: float) -> Belief:
        """The belief that much later."""
        return belief.mixed(self._switching.within(seconds)).moved(*self.matrices(seconds))
