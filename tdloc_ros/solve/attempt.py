"""Solve a set of echoes that are all trusted, and judge the result."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate, direction_of_travel
from tdloc_ros.model.fix import Evidence, Fix, FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.curvature import is_nearly_linear, widen
from tdloc_ros.solve.lifting import Solution, lift
from tdloc_ros.solve.mirror import choose_side, is_clear_of_mirror
from tdloc_ros.solve.refine import ACCELERATION_SHARE, Fit, in_metres, refine
from tdloc_ros.solve.sdp import solve_sdp
from tdloc_ros.solve.start import Start
from tdloc_ros.solve.window import echoes_needed

_LOOSEST = 0.25  # a position whose standard deviation is this share of the longest range is no position
UNDETERMINED = "the beacons heard leave the position undetermined in some direction"


def cost_threshold(count: int, settings: FixSettings) -> float:
    """ε for `count` echoes: the setting, or else the chi-square quantile for the echoes to spare."""
    return settings.epsilon or _chi_square_quantile(max(count - echoes_needed(settings) + 1, 1), settings.confidence)


@lru_cache(maxsize=512)
def _chi_square_quantile(freedom: int, confidence: float) -> float:
    return float(chdtri(freedom, 1 - confidence))


def attempt_fix(echoes: Echoes, start: Start, settings: FixSettings, fallback: bool = True) -> tuple[Fix, Fit | None]:
    """SDP, refinement, mirror test and verdict, trusting every echo."""
    p, epsilon = settings.dimensions, cost_threshold(echoes.size, settings)
    steady = _allow_for_acceleration(echoes, settings)
    solution = solve_sdp(lift(steady, start.position, settings), settings, epsilon, fallback)
    fit, rival, biased = refine(echoes, solution.position, solution.velocity, settings), None, False
    if fit is None:
        return Fix(FixStatus.DEGENERATE, echoes, reason=UNDETERMINED), None

    if not is_nearly_linear(echoes, start, fit) or (start.mirror.sided and start.mirror.depth(fit.state[:p]) < 0):
        chosen, rival, biased = choose_side(echoes, start, fit, epsilon, settings)
        if chosen is not fit and rival is None and chosen.cost <= epsilon:  # the evidence must be for the side that won
            solution = solve_sdp(lift(steady, chosen.state[:p], settings), settings, epsilon)
        fit = widen(echoes, chosen, settings)

    residuals, rejected = in_metres(fit.residual, echoes), np.zeros(echoes.size, dtype=bool)
    evidence = Evidence(
        solution.eta, solution.rank_ratio, solution.certified, solution.steps, fit.cost, epsilon, residuals, rejected
    )
    variance = sum(fit.covariance.diagonal().tolist()[:p])
    if not (fit.cost <= epsilon or biased):
        status, reason = FixStatus.INCONSISTENT, f"the echoes disagree: cost {fit.cost:.3g}, limit {epsilon:.3g}"
    elif not 0 < variance < (_LOOSEST * start.longest) ** 2:
        status, reason = FixStatus.DEGENERATE, UNDETERMINED
    elif rival:
        apart = math.dist(fit.state[:p], rival.state[:p])
        status, reason = FixStatus.AMBIGUOUS, f"a mirror image {apart:.3g} m away fits as well; set `side`"
    elif len(set(echoes.beacon.tolist())) <= p and not (start.mirror.sided and is_clear_of_mirror(start, fit)):
        status, reason = (
            FixStatus.AMBIGUOUS,
            f"too near the {'line' if p == 2 else 'plane'} of the {p} beacons heard to tell the side",
        )
    else:
        return Fix(FixStatus.OK, echoes, _estimate(echoes, fit, solution, settings), evidence), fit
    return Fix(status, echoes, None, evidence, reason), fit


def _allow_for_acceleration(echoes: Echoes, settings: FixSettings) -> Echoes:
    """The SDP takes the velocity as constant, so it must trust a window's older echoes less."""
    if not np.count_nonzero(echoes.offset):
        return echoes
    drift = ACCELERATION_SHARE * settings.max_acceleration * echoes.offset**2 / echoes.speed
    return echoes._replace(sigma=np.hypot(echoes.sigma, drift))


def _estimate(echoes: Echoes, fit: Fit, solution: Solution, settings: FixSettings) -> Estimate:
    p = settings.dimensions
    state, spread = fit.state[: 2 * p], fit.covariance[: 2 * p, : 2 * p]
    if not settings.refine:  # the SDP's own point, and a covariance that owns up to its distance from the best fit
        pull = np.concatenate([solution.position, solution.velocity]) - state
        state, spread = state + pull, spread + np.outer(pull, pull)

    covariance = np.zeros((6, 6))
    covariance.reshape(2, 3, 2, 3)[:, :p, :, :p] = spread.reshape(2, p, 2, p)
    values = state.tolist()
    position, velocity = np.array([[*values[:p], settings.height][:3], [*values[p:], 0.0][:3]])
    return Estimate(echoes.stamp_ns, position, velocity, covariance, *direction_of_travel(velocity, covariance), "fix")
