"""Random numbers. Each use has a generator of its own, so that switching one thing on changes no other."""

import numpy as np

from tdloc_ros.sim.settings import SimSettings

# A use's place in this list seeds it, so new ones go last.
_USES = ("echoes", "wheels", "constants", "lasting", "imu", "imu drift", "heights", "pings", "sound")


def draws(settings: SimSettings, use: str, *which: int) -> np.random.Generator:
    """The generator for one use; `which` tells apart several sensors of that kind."""
    return np.random.default_rng([settings.seed, _USES.index(use), *which])
