"""The one model of a range's error as a linear mixed model, whose evidence says if a further cause is needed.

Each round has a free position in the plane. Offset, scale, constants and lasting errors are random effects, each of
the size that suits the data best (type II maximum likelihood). The further cause is an error in height.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotri

from tdloc_ros.diagnose.multilateration import Geometry, Solution, eliminate
from tdloc_ros.diagnose.rounds import Rounds
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.range_error import persistence

_LASTING_TERMS = 90  # at most; they set the cost
_NONE = 0.05  # times the noise: a size that stands for no such error
_LEAST_NOISE = 0.7  # of the stated one, since exact data would make much of the smallest flaw in the model
_RARE = 1.0  # log odds against a device that has no offset, and against one that has no scale error


class Fit(NamedTuple):
    """What one hypothesis makes of the ranges."""

    evidence: float  # log marginal likelihood
    position: Floats  # (S, 3) m
    residual: Floats  # (S, K) m, which should be white
    lasting: float  # m, the size of the constants and lasting errors that it needs


class MixedModel:
    """Every hypothesis sees the same echoes with the same weights, so that their evidence compares."""

    def __init__(self, rounds: Rounds, given: Geometry, start: Solution) -> None:
        self._given, self._rounds = given, rounds
        self.typical = abs(float(np.median(given.ranges[rounds.heard]))) + rounds.noise  # m
        self.travel = _travel(start.position, self.typical / 10)  # (S,) m
        self._errors, self._counts = self._effects()
        self._trust = rounds.heard / (1 + (rounds.doubt * rounds.speed / 2 / rounds.noise) ** 2)
        self.weight = self._trust * (np.abs(start.residual) < 4 * start.misfit)

    def drop_outliers(self, *fits: Fit) -> None:
        """Leave out the echoes that any of these fits cannot explain, so that the choice favours none of them."""
        kept = self._rounds.heard.copy()
        for fit in fits:
            size = max(float(np.quantile(np.abs(fit.residual[self._rounds.heard]), 0.6)), self._rounds.noise / 1.5)
            kept &= np.abs(fit.residual) < 4 * size
        sure = (kept == self._rounds.heard).all(axis=1) | (kept.sum(axis=1) > 3)  # else the wrong one may have gone
        self.weight = self._trust * kept * sure[:, None]

    def design_effect(self, fit: Fit) -> float:
        """How many echoes are worth one independent one, from the residuals' correlation from round to round."""
        table = np.zeros((self._rounds.size, self._counts[2]))
        at, slot = np.nonzero(self.weight)
        table[at, self._errors[at, slot, 2 : 2 + self._counts[2]].argmax(axis=1)] = fit.residual[at, slot]
        correlation = float(np.clip((table[1:] * table[:-1]).sum() / ((table**2).sum() + 1e-30), 0, 0.95))
        return (1 + correlation) / (1 - correlation)

    def fit(self, position: Floats, basis: Floats, tune: bool = True) -> Fit:
        """One Gauss-Newton step from `position`. The error in height is `basis` (S, n) times standard normals."""
        given, root = self._given, np.sqrt(self.weight)
        apart = position[:, None] - given.anchors
        distance = np.linalg.norm(apart, axis=2) + 1e-9
        away = apart / distance[..., None]
        excess = given.ranges - distance + away[..., 2] * (position[:, 2:] - given.height)
        columns = np.dstack([self._errors, away[..., 2:] * basis[:, None], excess])
        columns[..., 1] = distance / self.typical
        moves, left = eliminate(away[..., :2], columns, self.weight)
        rows = (left * root[..., None])[root > 0]
        spare = int(np.maximum((root > 0).sum(axis=1) - 2, 0).sum())
        equations = _Equations(rows.T @ rows / given.noise**2, spare, self._counts, given.noise)
        sizes = np.array([15.0, self.typical / given.noise / 8, 1.0, 1.0, 1.0])
        sizes = equations.tuned(sizes, self.typical / given.noise) if tune else sizes
        best, values, _ = equations.solve(sizes)
        removal, z = np.append(-values, 1), given.height + basis @ values[sum(self._counts) :]
        found = np.column_stack([position[:, :2] + moves @ removal, z])
        return Fit(best, found, left @ removal, math.hypot(*sizes[2:4]) * given.noise)

    def _effects(self) -> tuple[Floats, tuple[int, ...]]:
        """The columns (S, K, C), and how many each effect has. A lasting error is linear between knots."""
        rounds = self._rounds
        rows = np.unique(rounds.beacon[rounds.heard])
        own = (rounds.beacon[..., None] == rows) & rounds.heard[..., None]
        steps = np.diff(self.travel, prepend=0), np.abs(np.diff(rounds.time, prepend=rounds.time[0]))
        age = np.cumsum(-np.log(persistence(*steps, self.typical).clip(0.1)))  # in correlation lengths
        for spacing in max(min(0.4, age[-1] / 3), age[-1] / 40, 1e-6) * 1.3 ** np.arange(20):
            hats = np.maximum(1 - np.abs(age[:, None] / spacing - np.arange(age[-1] // spacing + 2)), 0)
            beacon, knot = np.nonzero(own.any(axis=1).T @ hats)
            if len(beacon) <= max(_LASTING_TERMS, 3 * len(rows)):
                break
        common = np.ones((*rounds.heard.shape, 2))
        return np.dstack([common, own, own[..., beacon] * hats[:, None, knot]]), (1, 1, len(rows), len(beacon))


class _Equations(NamedTuple):
    """The normal equations, with the positions eliminated and the ranges as their last column.

    Sizes are multiples of the stated noise: of the offset, the scale at a typical range, the constants, the lasting
    errors and the noise itself.
    """

    normal: Floats
    spare: int  # degrees of freedom
    counts: tuple[int, ...]
    noise: float  # m

    def solve(self, sizes: Floats) -> tuple[float, Floats, Floats]:
        """The log evidence, the effects, and the Cholesky factor of their precision in units of their priors."""
        prior = np.ones(len(self.normal) - 1)
        prior[: sum(self.counts)] = np.repeat(sizes[:-1], self.counts) * self.noise
        scale = prior / sizes[-1]
        pull = self.normal[-1, :-1] * scale / sizes[-1]
        factor, values, failed = dposv(self.normal[:-1, :-1] * scale * scale[:, None] + np.eye(len(scale)), pull)
        if failed:
            raise np.linalg.LinAlgError("the ranges are out of all proportion to their noise")
        misfit = self.normal[-1, -1] / sizes[-1] ** 2 - pull @ values
        total = -misfit / 2 - np.log(factor.diagonal()).sum() - self.spare * math.log(sizes[-1])
        return float(total - _RARE * (sizes[:2] == _NONE).sum()), values * prior, factor

    def tuned(self, sizes: Floats, reach: float) -> Floats:
        """MacKay's fixed-point steps for the sizes that many terms share, and a choice among a few for the others."""
        bounds = np.cumsum(self.counts)
        choices = (_NONE, 3.0, 15.0, reach / 4), (_NONE, reach / 100, reach / 30, reach / 8)
        for step in range(8):
            _, values, factor = self.solve(sizes)
            determined = 1 - dpotri(factor)[0].diagonal()
            for which in (2, 3):
                own = slice(bounds[which - 1], bounds[which])
                sizes[which] = max(
                    math.sqrt(values[own] @ values[own] / max(determined[own].sum(), 1e-9)) / self.noise, _NONE
                )
            removal = np.append(-values, 1)
            sizes[4] = math.sqrt(
                max(removal @ self.normal @ removal / max(self.spare - determined.sum(), 1), _LEAST_NOISE**2)
            )
            for which in (1, 0) if step == 4 else ():
                trials = (np.where(np.arange(5) == which, size, sizes) for size in choices[which])
                sizes = max(trials, key=lambda each: self.solve(each)[0])
        return sizes


def _travel(position: Floats, stride: float) -> Floats:
    """(S,) metres, counted in strides, so that jitter is no travel."""
    points, travelled, travel = position[:, :2].tolist(), 0.0, []
    mark = points[0]
    for point in points:
        step = math.dist(point, mark)
        travel.append(travelled + min(step, 2 * stride))
        if step > stride:
            mark, travelled = point, travel[-1]
    return np.maximum.accumulate(travel)
