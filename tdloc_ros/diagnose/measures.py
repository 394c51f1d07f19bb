"""What is read off the fits: sizes in metres, scores that allow for how errors last, and the time of a change."""

import math

import numpy as np

from tdloc_ros.diagnose.fitting import Fit, Scene
from tdloc_ros.diagnose.rounds import LATEST, median_of
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight

PRIOR_PLACES = 4.0  # that the expected error counts for, beside the places at which it has been measured
_LEAST_LASTING = 0.4  # share of the errors' variance, since an explanation may have soaked some of it up
_CHANGED = 25.0  # of score, by which the earlier rounds favour one explanation, and the later ones another
_ANYTHING = 3.0  # the score of a range that could be anything


def measure_miss(fit: Fit) -> float:
    """The worst beacon's error in m, all along or lately. Stray outliers do not count."""
    distances = sight(fit.points[:, None, :3], fit.anchors)[0]
    misses = np.abs(fit.residuals + fit.offset + fit.scale * distances)
    return float(max(median_of(misses, axis=0, share=0.7).max(), median_of(misses[-LATEST:], axis=0, share=0.4).max()))


def measure_size(fit: Fit, scene: Scene) -> float:
    """How much the fault changes the ranges of the beacon that it strikes most, in m."""
    points = fit.points.copy()
    if scene.settings.dimensions == 2:
        points[:, 2] = scene.settings.height
    sound = sight(points[:, None, :3], scene.anchors)[0] * (1 + fit.scale) + fit.offset
    changes = scene.rounds.ranges - sound - points[:, 3:] * scene.rounds.clocked
    if np.any(fit.trial.noise):  # stray reflections are no such fault
        return float(median_of(np.abs(changes), axis=0, share=0.4).max())
    return float(median_of(np.abs(changes - fit.residuals), axis=0, share=0.75).max())


def measure_usual(fit: Fit, scene: Scene) -> float:
    """The σ of a range's error in m: as expected at first, and as measured once the vehicle has been to many places."""
    measured = max(fit.noise, float(np.median(np.abs(median_of(fit.residuals, axis=0)))))
    share = scene.places / (scene.places + PRIOR_PLACES)
    return max(math.sqrt(share * measured**2 + (1 - share) * fit.expected**2), measured)


def measure_gap(points: Floats, others: Floats) -> float:
    """Between two tracks, in m across the floor, all along or lately."""
    gaps = np.linalg.norm(points[:, :2] - others[:, :2], axis=1)
    return float(max(np.quantile(gaps, 0.75), np.median(gaps[-LATEST:])))


def rescore(fits: list[Fit], scene: Scene) -> list[Fit]:
    """The rounds were weighed as if all their error lasted. If the best fit leaves white noise, they count for more."""
    best = min(fits, key=lambda fit: fit.score)
    lasting = max(1 - (scene.rounds.white * best.typical / scene.typical / best.noise) ** 2, _LEAST_LASTING)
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
            overpaid += max(math.log(spread**2 / (np.mean(np.diff(values) ** 2) + (3 * fit.noise) ** 2)), 0.0)
    return overpaid


def find_change(fits: list[Fit], best: Fit, scene: Scene) -> int | None:
    """The stamp before and after which different explanations fit, or none does."""
    costs = np.array([*(fit.costs for fit in fits), _ANYTHING * scene.rounds.heard.sum(axis=1)])
    gains = np.nan_to_num(best.costs - costs).cumsum(axis=1)
    before, after = gains, gains[:, -1:] - gains
    contrast = np.where(before * after < 0, np.minimum(np.abs(before), np.abs(after)), 0.0)[:, : -LATEST // 2]
    if not contrast.size or contrast.max() < _CHANGED:
        return None
    other = contrast.max(axis=1).argmax()
    return scene.rounds.stamps_ns[int(np.abs(gains[other, : -LATEST // 2] - gains[other, -1] / 2).argmax()) + 1]
