"""What an engineer might write instead of APF-SDP.

Each peer gets the same motion model, speed prior and chi-square test as our solver, so that it can refuse too.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy.optimize import least_squares

from benchmarks.scenes import Scene, bound_position
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.attempt import cost_threshold
from tdloc_ros.solve.fix import solve_fix


class Answer(NamedTuple):
    """A position that a solver presents as good."""

    position: Floats  # (p,)
    covariance: Floats  # (p, p)


Solver = Callable[[Scene], Answer | None]


class _LeastSquares:
    """The paper's (3) for each echo, and the speed prior, as residuals of x = [u, v]."""

    def __init__(self, scene: Scene) -> None:
        echoes, self.settings = scene.echoes, scene.settings
        self.p = p = scene.settings.dimensions
        self.anchors, self.delay, self.path = echoes.anchor[:, :p], echoes.delay[:, None], echoes.speed * echoes.delay
        self.weight = 1 / (echoes.speed * echoes.sigma)
        self.prior = np.eye(2 * p)[p:] / scene.settings.max_speed

    def residuals(self, x: Floats) -> Floats:
        out = x[: self.p] - self.anchors
        lengths = np.linalg.norm(out, axis=1) + np.linalg.norm(out + self.delay * x[self.p :], axis=1)
        return np.concatenate([(lengths - self.path) * self.weight, self.prior @ x])

    def jacobian(self, x: Floats) -> Floats:
        out = x[: self.p] - self.anchors
        back = out + self.delay * x[self.p :]
        out /= np.linalg.norm(out, axis=1, keepdims=True) + 1e-12
        back /= np.linalg.norm(back, axis=1, keepdims=True) + 1e-12
        return np.vstack([np.hstack([out + back, back * self.delay]) * self.weight[:, None], self.prior])

    def judge(self, x: Floats, residuals: Floats, jacobian: Floats) -> Answer | None:
        if not residuals @ residuals <= cost_threshold(len(self.path), self.settings):
            return None
        try:
            return Answer(x[: self.p], np.linalg.inv(jacobian.T @ jacobian)[: self.p, : self.p])
        except np.linalg.LinAlgError:
            return None

    def descend(self, position: Floats) -> Answer | None:
        start = np.concatenate([position, np.zeros(self.p)])
        result = least_squares(self.residuals, start, self.jacobian, method="lm")
        return self.judge(result.x, result.fun, result.jac)


def levenberg_marquardt_from_centroid(scene: Scene) -> Answer | None:
    """SciPy's, with an analytic Jacobian."""
    model = _LeastSquares(scene)
    return model.descend(model.anchors.mean(axis=0))


def levenberg_marquardt_from_closed_form(scene: Scene) -> Answer | None:
    """The same, from linear least squares on the squared ranges."""
    model = _LeastSquares(scene)
    design = np.column_stack([-2 * model.anchors, np.ones(len(model.path))])
    known = (model.path / 2) ** 2 - (model.anchors**2).sum(axis=1)
    return model.descend(np.linalg.lstsq(design, known, rcond=None)[0][:-1])


def socp(scene: Scene) -> Answer | None:
    """The cone relaxation: a path may be any amount shorter than its echo says, and only longer ones cost."""
    model = _LeastSquares(scene)
    problem, x = _compiled_socp(*model.anchors.shape, scene.settings)
    for name in "anchors", "delay", "path":
        problem.param_dict[name].value = getattr(model, name)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver="CLARABEL")
    except cvxpy.SolverError:
        return None
    return None if x.value is None else model.judge(x.value, model.residuals(x.value), model.jacobian(x.value))


@cache
def _compiled_socp(count: int, p: int, settings: FixSettings) -> tuple[Any, Any]:
    anchors, delay = cvxpy.Parameter((count, p), name="anchors"), cvxpy.Parameter((count, 1), name="delay")
    x, excess = cvxpy.Variable(2 * p), cvxpy.Variable(count)
    out = np.ones((count, 1)) @ x[None, :p] - anchors
    lengths = cvxpy.norm(out, axis=1) + cvxpy.norm(out + delay @ x[None, p:], axis=1)
    allowed = cvxpy.Parameter(count, name="path") + excess * (settings.propagation_speed * settings.delay_sigma)
    cost = cvxpy.norm(cvxpy.hstack([excess, x[p:] / settings.max_speed]))
    return cvxpy.Problem(cvxpy.Minimize(cost), [lengths <= allowed]), x


def chan_and_ho(scene: Scene) -> Answer | None:
    """Two stages of weighted least squares on arrival times, in closed form.

    It has no test by which to refuse. The covariance is the Cramér-Rao bound at its answer.
    """
    p, echoes = scene.settings.dimensions, scene.echoes.take(scene.echoes.ranges.argsort())
    arms, differences = echoes.anchor[1:, :p] - echoes.anchor[0, :p], echoes.ranges[1:] - echoes.ranges[0]
    noise = np.diag(echoes.range_sigma[1:] ** 2) + echoes.range_sigma[0] ** 2

    # First, the position and its distance from the first receiver are taken as independent.
    design, known = np.column_stack([arms, differences]), ((arms**2).sum(axis=1) - differences**2) / 2
    distances = np.ones(len(arms))
    for _ in range(2):
        weighted = np.linalg.solve(noise * np.outer(distances, distances), design)
        information = design.T @ weighted
        first = np.linalg.solve(information, known @ weighted)
        distances = np.linalg.norm(arms - first[:p], axis=1)

    # Then the squares of the coordinates are made to add up to that of the distance.
    design = np.vstack([np.eye(p), np.ones(p)])
    weighted = information / np.outer(first, first) @ design
    squares = np.linalg.solve(design.T @ weighted, first**2 @ weighted)
    position = echoes.anchor[0, :p] + np.sign(first[:p]) * np.sqrt(np.abs(squares))
    return Answer(position, bound_position(scene._replace(position=position @ np.eye(p, 3))))


def apf_sdp(backend: str) -> Solver:
    """Our whole fix, with its SDPs solved by the given back end."""
    settings = {p: FixSettings(dimensions=p, backend=backend) for p in (2, 3)}

    def solve(scene: Scene) -> Answer | None:
        p = scene.settings.dimensions
        estimate = solve_fix(scene.echoes, settings[p]).estimate
        return Answer(estimate.position[:p], estimate.covariance[:p, :p]) if estimate else None

    return solve
