"""What explanations share: how rare they are, the plainest description, and a way to sift many candidates."""

from collections.abc import Callable, Sequence

import numpy as np

from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.fitting import Fit, Scene, Trial, apply_remedy, locate
from tdloc_ros.diagnose.remedy import NO_REMEDY, Remedy

COMMON, UNUSUAL, RARE = 2.0, 6.0, 10.0  # -2 log odds: about one site in 3, in 20 and in 150


def say(finding: Finding, remedy: Remedy = NO_REMEDY) -> Callable[[Fit], tuple[Finding, Remedy]]:
    """The description of a trial whose fit adds nothing to it."""
    return lambda _: (finding, remedy)


def shortlist(trials: Sequence[Trial], scene: Scene, given: Fit, count: int) -> list[Trial]:
    """Of many trials with no unknowns, the best on a few rounds, and the best on the latest. None on a fair site."""
    misses = np.abs(given.residuals[scene.rounds.heard])
    if not trials or np.quantile(misses, 0.9) < min(2 * given.expected, 0.02 * given.typical):
        return []
    picks = np.linspace(0, scene.rounds.size - 1, 5).astype(int).tolist()
    costs = locate(scene, [apply_remedy(trial.remedy, scene) for trial in trials], picks)[1]
    best = [*np.argsort(costs.sum(axis=1), kind="stable")[:count].tolist(), int(costs[:, -1].argmin())]
    return [trials[index] for index in dict.fromkeys(best)]
