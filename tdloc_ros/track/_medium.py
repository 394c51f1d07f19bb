"""What the filter learns about the signal: its speed if it is sound, or its common range offset if it is radio.

The speed of sound changes with temperature. That of light does not, but a transceiver's antenna delay does, and
it lengthens every range alike.
"""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._belief import SLOWNESS, Belief

NOMINAL = np.array([1.0, 0.0])  # the slowness and range offset that leave the echoes as they are
RADIO_SPEED = 1e7  # m/s; nothing faster is sound
_DRIFT_TIME = 36_000.0  # s, in which either wanders by its prior's width


def medium_prior(speed: float, settings: Settings) -> Floats:
    """The prior variances of slowness and range offset, for a signal of about that speed."""
    if speed < RADIO_SPEED or not settings.propagation_speed_spread:
        return np.array([settings.propagation_speed_spread**2, 0.0])
    return np.array([0.0, (settings.delay_sigma * speed / 2) ** 2])


def medium_drift(speed: float, settings: Settings) -> Floats:
    """The variance that each gains in a second."""
    return medium_prior(speed, settings) / _DRIFT_TIME


def following(belief: Belief, change: float) -> Belief:
    """The given speed has changed by that share. The air may have, or the user may have caught up with the estimate."""
    covariances = belief.covariances.copy()
    if covariances[0, SLOWNESS, SLOWNESS]:
        covariances[:, SLOWNESS, SLOWNESS] += min(change * change, 0.1)
    return belief._replace(covariances=covariances)


def loosened(echoes: Echoes, settings: Settings) -> Echoes:
    """The echoes with errors wide enough for a fix to be found in spite of a wrong speed or a hopeful `delay_sigma`."""
    spread = np.sqrt(medium_prior(echoes.speed, settings)[0])
    return echoes._replace(sigma=np.hypot(3 * echoes.sigma, spread * (echoes.delay - echoes.latency)))
