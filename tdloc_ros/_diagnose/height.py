"""Tell a wrong `height`, or a floor that is not level, from the errors that ranges have anyway.

A wrong height looks much like a common offset, and a slope like lasting errors. So each is weighed as a Bayes factor
in a linear mixed model: the one model of a range's error, with sizes that suit it best, with and without the fault.
"""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from tdloc_ros._diagnose.finding import Finding, length
from tdloc_ros._diagnose.multilateration import Geometry, Solution, eliminate, solve
from tdloc_ros._diagnose.rounds import Rounds
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings

_ECHOES = 2400  # at most, in the mixed model
_LASTING_TERMS = 120  # at most; they set its cost
_SIZES = 0.05, 0.3, 1.0, 3.0, 10.0, 30.0  # times the noise, for constants and lasting errors
_SURE = 6.0  # log Bayes factor: 400 to 1
_LEAST = 0.05  # m of height; nobody measures it much better
_HARMFUL = 2.0  # times the noise, by which the fault changes the ranges


def judge_height(
    rounds: Rounds,
    sample: Rounds,
    offset: Solution,
    height: Solution,
    beacons: Beacons,
    settings: Settings,
    held: Finding | None,
) -> Finding | None:
    """`offset` and `height` are the sample's fits with those free. A `held` finding stands unless it is refuted."""
    if not held and not _promising(sample, offset, height, settings):
        return None
    rounds = rounds.sample(_ECHOES // rounds.heard.shape[1])
    ranges, level = rounds.ranges(beacons, settings)[0], float(height.position[0, 2])
    given = Geometry(beacons.positions[rounds.beacon], ranges - offset.offset, rounds.noise, settings.height)
    stated, moved = solve([given, given._replace(ranges=ranges, height=level)], rounds.heard, settings, steps=3)
    model = _MixedModel(rounds, min(stated, moved, key=lambda each: each.cost.sum()), ranges)

    innocent, _, _ = model.fit(stated, stated.residual + offset.offset, np.zeros((rounds.size, 0)))
    excess = moved.residual + moved.away[..., 2] * (level - settings.height)
    fits = {name: model.fit(moved, excess, basis) for name, basis in _floors(moved.position, model).items()}
    shape = max(fits, key=lambda name: fits[name][0] - 3 * (name != "level"))  # the plainer fault is the commoner
    evidence, error, left = fits[shape]
    effect = math.sqrt(np.mean((moved.away[..., 2] * error[:, None])[model.used] ** 2))
    if evidence - innocent < _SURE or math.sqrt(np.mean(error**2)) < _LEAST or effect < max(rounds.noise, 2 * left):
        return held if evidence - innocent > -_SURE / 2 and (effect > rounds.noise or model.travel < 1) else None
    finding = _describe(shape, settings.height + error, moved, given.anchors[rounds.heard][:, 2], settings.height)
    words = f"that changes the ranges by {length(effect)}, and no offset or scale fits them as well"
    return finding._replace(evidence=words, discredits=effect > _HARMFUL * rounds.noise)


def _promising(sample: Rounds, offset: Solution, height: Solution, settings: Settings) -> bool:
    """The cheap test: a sloping floor, at any height, has to explain much of the misfit, and no less than an offset."""
    weight = sample.heard / (1 + (height.residual / (3 * height.misfit)) ** 2)
    plane = np.column_stack([np.ones(sample.size), height.position[:, :2] - height.position[:, :2].mean(axis=0)])
    plane = np.column_stack([plane, plane[:, 1:] ** 2, plane[:, 1] * plane[:, 2]])
    columns = np.dstack([height.residual, height.away[..., 2:] * plane[:, None]])
    left = (eliminate(height.away[..., :2], columns, weight)[1] * np.sqrt(weight)[..., None])[sample.heard]
    slope = np.linalg.lstsq(left[:, 1:], left[:, 0], rcond=1e-3)[0]
    unexplained = np.mean((left[:, 0] - left[:, 1:] @ slope) ** 2)
    explained = np.mean((left[:, 1:] @ slope + left[:, 1] * (height.position[0, 2] - settings.height)) ** 2)
    rival = np.mean((weight * offset.residual**2)[sample.heard])
    return bool(explained > max(unexplained, sample.noise**2 / 2) and unexplained < 1.5 * rival)


class _MixedModel:
    """Ranges as a free position for each round, plus offset, scale, constants, lasting errors and noise."""

    def __init__(self, rounds: Rounds, best: Solution, ranges: Floats) -> None:
        self.used: Mask = rounds.heard & (np.abs(best.residual) < 4 * best.misfit)
        self.typical = abs(float(np.median(ranges[rounds.heard]))) + rounds.noise
        self._noise, self._distance = rounds.noise, ranges - best.residual
        self._weight = self.used / (1 + (rounds.doubt * rounds.speed / 2 / rounds.noise) ** 2)
        self.progress = _progress(best.position, self.typical / 10)
        self.travel = float(self.progress[-1]) / (self.typical / 4)  # in lengths over which a lasting error is new

        rows = np.unique(rounds.beacon[rounds.heard])
        own = rounds.beacon[..., None] == rows
        for spacing in max(self.typical / 4, self.progress[-1] / 40) * 1.3 ** np.arange(20):
            knots = np.arange(self.progress[-1] // spacing + 2)
            hats = np.maximum(1 - np.abs(self.progress[:, None] / spacing - knots), 0)
            beacon, knot = np.nonzero((own & self.used[..., None]).any(axis=1).T @ hats)
            if len(beacon) <= max(_LASTING_TERMS, 3 * len(rows)):
                break
        self._errors = np.dstack([own, own[..., beacon] * hats[:, None, knot]])
        self._counts = 1, 1, len(rows), len(beacon)

    def fit(self, about: Solution, excess: Floats, basis: Floats) -> tuple[float, Floats, float]:
        """The log evidence, each round's error in height, and the size of the other errors in metres.

        The height's error is `basis` (S, n) times standard normal numbers. `excess` is the ranges less the distances.
        """
        common = [np.ones_like(excess), self._distance / self.typical]
        columns = np.dstack([*common, self._errors, about.away[..., 2:] * basis[:, None], excess])
        left = (eliminate(about.away[..., :2], columns, self._weight)[1] * np.sqrt(self._weight)[..., None])[self.used]
        normal, spare = left.T @ left, max(np.maximum(self.used.sum(axis=1) - 2, 0).sum(), 1)

        def evidence(sizes: list[float]) -> tuple[float, Floats]:
            noise = sizes[-1] * self._noise
            scale = np.append(np.repeat(sizes[:-1], self._counts) * self._noise, np.ones(basis.shape[1])) / noise
            pull = normal[-1, :-1] * scale / noise
            factor = cho_factor(normal[:-1, :-1] * np.outer(scale, scale) + np.eye(len(scale)), check_finite=False)
            values = cho_solve(factor, pull, check_finite=False)
            misfit = normal[-1, -1] / noise**2 - pull @ values
            return -misfit / 2 - np.log(factor[0].diagonal()).sum() - spare * math.log(noise), values

        reach = self.typical / self._noise
        offsets, scales = (0.05, 3.0, 15.0, reach / 4), (0.05, reach / 100, reach / 20)
        choices = offsets, scales, _SIZES, _SIZES, (0.7, 0.85, 1.0, 1.2, 1.5, 2.0, 3.0, 5.0)
        sizes = [15.0, reach / 100, 1.0, 1.0, 1.0]
        for which in (3, 4, 2, 1, 0, 3, 2):  # coordinate ascent
            trials = ([*sizes[:which], size, *sizes[which + 1 :]] for size in choices[which])
            sizes = max(trials, key=lambda each: evidence(each)[0])
        best, values = evidence(sizes)
        return best, basis @ values[sum(self._counts) :], math.hypot(*sizes[2:4]) * self._noise


def _progress(position: Floats, stride: float) -> Floats:
    """(S,) metres travelled, in strides, so that jitter is no travel."""
    points, travelled, progress = position[:, :2].tolist(), 0.0, []
    mark = points[0]
    for point in points:
        step = math.dist(point, mark)
        progress.append(travelled + min(step, 2 * stride))
        if step > stride:
            mark, travelled = point, progress[-1]
    return np.maximum.accumulate(progress)


def _floors(position: Floats, model: _MixedModel) -> dict[str, Floats]:
    """Priors on the error in height: a fifth of a range for the level, 5% for a slope, and bumps along the way."""
    level = np.full((len(position), 1), model.typical / 5)
    slope = (position[:, :2] - np.median(position[:, :2], axis=0)) * 0.05
    spacing = max(model.typical / 4, model.progress[-1] / 30)
    knots = np.arange(model.progress[-1] // spacing + 2)
    bumps = np.exp(-((model.progress[:, None] / spacing - knots) ** 2)) * model.typical / 20
    return {"level": level, "slope": np.hstack([level, slope]), "uneven": np.hstack([level, bumps])}


def _describe(shape: str, z: Floats, moved: Solution, beacon_z: Floats, stated: float) -> Finding:
    if shape != "level":
        low, high = np.percentile(z, [2, 98])
        text = f"the floor is not level, since the transducer's height goes from {low:.2f} to {high:.2f} m"
        if shape == "slope":
            plane = np.column_stack([moved.position[:, :2] - moved.position[0, :2], np.ones(len(z))])
            text += f" on a slope of {math.hypot(*np.linalg.lstsq(plane, z, rcond=None)[0][:2]):.1%}"
        return Finding("height", text, "", "set dimensions to 3")
    if np.abs(beacon_z - stated).max() < _LEAST:
        text = f"the transducer's height is {abs(z[0] - stated):.2f} m from the beacons', not level with them"
        return Finding("height", text, "", "give each beacon's z in the table, and set height")
    text = f"the transducer's height is {z[0]:.2f} m, not {stated:g} m"
    return Finding("height", text, "", "set height, measured from the same level as the table's z")
