"""A device that smooths its ranges fits the table well, and trails the vehicle. Its errors show it: they wander."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.finding import Finding, length
from tdloc_ros.diagnose.fitting import Fit, Scene

ROUNDS = 64  # one after the other, that are looked at
_QUIET = 6.0  # times under the stated noise, as an exponential average of gain 0.3 makes them scatter
_STRIDE = 4  # rounds
_WANDERING = 2.2, 7.0  # over one stride, white noise changes as much as in a round, a random walk 4 times, a drift 16
_SHORTEST, _LONGEST = 1.0, 20.0  # rounds of lag, from gains of 0.5 and 0.05


class Smoothing(NamedTuple):
    """On the first few rounds there may be a lag, and no finding yet."""

    finding: Finding | None = None
    lag: float = 0.0  # s


def is_too_quiet(scene: Scene) -> bool:
    """Whether the ranges scatter far less than stated, and yet are not exact, as a simulator's may be."""
    stated = scene.settings.range_noise(scene.speed)
    return stated / 100 < scene.rounds.white < stated / _QUIET


def measure_smoothing(scene: Scene, fit: Fit) -> Smoothing:
    """From consecutive rounds."""
    errors = np.where(fit.inliers > 0.5, fit.residuals, np.nan)
    changes = [errors[stride:] - errors[:-stride] for stride in (1, _STRIDE)]
    if len(errors) < 2 * tuning.LATEST or not np.isfinite(changes[1]).any():
        return Smoothing()
    step, stride = (float(np.nanmean(each**2)) for each in changes)
    if not _WANDERING[0] * step < stride < _WANDERING[1] * step:
        return Smoothing()

    # An exponential average of gain α lags by 1 / α - 1 rounds. It turns white noise of σ into steps of α σ, and into
    # errors of variance α σ² / 2. A stated σ may be too large, and the errors include lasting ones: the less is taken.
    stated, steps = scene.settings.range_noise(scene.speed), 3**0.5 * scene.rounds.white
    rounds = min(stated / steps, 2 * float(np.nanmean(errors**2)) / step, _LONGEST) - 1
    if rounds < _SHORTEST:
        return Smoothing()
    lag = rounds * scene.rounds.interval
    if len(errors) < tuning.MOSTLY * ROUNDS:
        return Smoothing(lag=lag)
    text = f"the device smooths its ranges, so they trail the vehicle by up to {lag:.2g} s"
    evidence = f"their errors wander in steps of {length(steps)}, where noise of {length(stated)} is stated"
    return Smoothing(Finding("smoothing", text, evidence, "switch off its filter or average"), lag)
