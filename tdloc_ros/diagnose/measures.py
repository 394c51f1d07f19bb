"""What is read off the fits: sizes in metres, scores that allow for how errors last, and the time of a change."""

import math

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.fitting import Fit, Scene
from tdloc_ros.diagnose.rounds import median_of
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight

_MOST = 0.7  # the quantile that stands for a set of errors: about a Gaussian's σ, and robust to 30% outliers
_UPPER = 0.75  # the one for the size of a fault, which may show in only a part of the drive
_LEAST = 0.4  # the one that an error must reach in a clear majority of the rounds


def measure_misses(fit: Fit, scene: Scene, excused: float = 0.0) -> Floats:
    """(N,) m, each beacon's error, all along or lately, with up to `excused` m of their common offset taken out.

    Stray outliers do not count, nor does what interpolation has added.
    """
    distances = sight(fit.points[:, None, :3], fit.anchors)[0]
    errors = fit.residuals + fit.offset - np.clip(fit.offset, -excused, excused) + fit.scale * distances
    misses = np.sqrt(np.maximum(errors**2 - (scene.rounds.spread * fit.typical / scene.typical) ** 2, 0.0))
    return np.maximum(median_of(misses, axis=0, share=_MOST), median_of(misses[-tuning.LATEST :], axis=0, share=_LEAST))


def measure_miss(fit: Fit, scene: Scene) -> float:
    """The worst beacon's."""
    return float(measure_misses(fit, scene).max())


def measure_size(fit: Fit, scene: Scene) -> float:
    """How much the fault changes the ranges of the beacon that it strikes most, in m."""
    points = fit.points.copy()
    if scene.settings.dimensions == 2:
        points[:, 2] = scene.settings.height
    sound = sight(points[:, None, :3], scene.anchors)[0] * (1 + fit.scale) + fit.offset
    changes = scene.rounds.ranges - sound - points[:, 3:] * scene.rounds.clocked
    if np.any(fit.trial.noise):  # stray reflections are no such fault
        return float(median_of(np.abs(changes), axis=0, share=_LEAST).max())
    return float(median_of(np.abs(changes - fit.residuals), axis=0, share=_UPPER).max())


def measure_usual(fit: Fit, scene: Scene) -> float:
    """The σ of a range's error in m: as expected at first, and as measured once the vehicle has been to many places."""
    measured = max(fit.noise, float(np.median(np.abs(median_of(fit.residuals, axis=0)))))
    share = scene.places / (scene.places + tuning.PRIOR_PLACES)
    return max(math.sqrt(share * measured**2 + (1 - share) * fit.expected**2), measured)


def measure_gap(points: Floats, others: Floats) -> float:
    """Between two tracks, in m across the floor, all along or lately."""
    gaps = np.linalg.norm(points[:, :2] - others[:, :2], axis=1)
    return float(max(np.quantile(gaps, _UPPER), np.median(gaps[-tuning.LATEST :])))


def rescore(fits: list[Fit], scene: Scene) -> list[Fit]:
    """The rounds were weighed as if all their error lasted. If the best fit leaves white noise, they count for more."""
    best = min(fits, key=lambda fit: fit.score)
    lasting = max(1 - (scene.rounds.white * best.typical / scene.typical / best.noise) ** 2, tuning.LEAST_LASTING)
    weights = 1 / (1 + lasting * (1 / scene.weights - 1))
    rescored = []
    for fit in fits:
        score = fit.score + np.nan_to_num(fit.costs) @ (weights - scene.weights)
        rescored.append(fit._replace(score=float(score - _measure_overpaid(fit, scene)[1:] @ weights[1:])))
    return rescored


def _measure_overpaid(fit: Fit, scene: Scene) -> Floats:
    """(B,) of score. A trial's own errors were charged as if each round drew them anew, but they may wander slowly."""
    renewed = min(2 * scene.novelty[1:].mean(), 1.0)  # the share of a lasting error's variance that is new in a round
    ratios = (fit.trial.noise / fit.noise) ** 2 * scene.rounds.heard
    overpaid = (np.log1p(ratios) - np.log1p(renewed * ratios)).sum(axis=1)
    for spread, values in zip((fit.trial.height_spread, fit.trial.clock_spread), fit.points.T[2:], strict=True):
        if spread:
            step = np.mean(np.diff(values) ** 2) + (tuning.PLAIN * fit.noise) ** 2  # m², from one round to the next
            overpaid += max(math.log(spread**2 / step), 0.0)
    return overpaid


def find_change(fits: list[Fit], best: Fit, scene: Scene) -> int | None:
    """The stamp before and after which different explanations fit, or none does."""
    costs = np.array([*(fit.costs for fit in fits), tuning.ANYTHING * scene.rounds.heard.sum(axis=1)])
    gains = np.nan_to_num(best.costs - costs).cumsum(axis=1)
    before, after = gains, gains[:, -1:] - gains
    contrast = np.where(before * after < 0, np.minimum(np.abs(before), np.abs(after)), 0.0)[:, : -tuning.LATEST // 2]
    if not contrast.size or contrast.max() < tuning.SURE:
        return None
    other = contrast.max(axis=1).argmax()
    return scene.rounds.stamps_ns[int(np.abs(gains[other, : -tuning.LATEST // 2] - gains[other, -1] / 2).argmax()) + 1]
