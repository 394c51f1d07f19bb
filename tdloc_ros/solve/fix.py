"""One fix, from echoes to a judged estimate."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate, direction_of_travel
from tdloc_ros.model.fix import Evidence, Fix, FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.curvature import is_nearly_linear, widen
from tdloc_ros.solve.lifting import Solution, lift
from tdloc_ros.solve.mirror import choose_side
from tdloc_ros.solve.outliers import Consensus, find_consensus
from tdloc_ros.solve.refine import ACCELERATION_SHARE, Fit, linearise, refine
from tdloc_ros.solve.sdp import solve_sdp
from tdloc_ros.solve.standard_form import SolverError
from tdloc_ros.solve.start import Start, static_start
from tdloc_ros.solve.window import echoes_needed

_LOOSEST = 0.25  # a position whose standard deviation is this share of the longest range is no position
_NEAR = 6.0  # standard deviations of range from a beacon
_NEAR_MISS = 10.0  # standard deviations of residual
_PLAINLY_WRONG = 2.0  # times ε, in the closed form's misfit
_UNDETERMINED = "the beacons heard leave the position undetermined in some direction"


def solve_fix(echoes: Echoes, settings: FixSettings) -> Fix:
    """Position and velocity at the echoes' stamp, or a status that says why not. No data makes it raise."""
    needed, heard = echoes_needed(settings), len(set(echoes.beacon.tolist()))
    if echoes.size < needed or heard <= settings.dimensions:
        reason = f"{echoes.size} usable echoes from {heard} beacons; a fix needs {needed}"
        return Fix(FixStatus.TOO_FEW_ECHOES, echoes, reason=reason)
    try:
        with np.errstate(all="ignore"):  # what overflows ends as NaN, which passes no test
            return _solve_robustly(_allow_for_nearness(echoes), needed, settings)
    except (SolverError, np.linalg.LinAlgError, ArithmeticError) as error:
        return Fix(FixStatus.SOLVER_FAILED, echoes, reason=str(error))


def cost_threshold(count: int, settings: FixSettings) -> float:
    """ε for `count` echoes: the setting, or else the chi-square quantile for the echoes to spare."""
    return settings.epsilon or _chi_square_quantile(count - echoes_needed(settings) + 1, settings.confidence)


@lru_cache(maxsize=512)
def _chi_square_quantile(freedom: int, confidence: float) -> float:
    return float(chdtri(freedom, 1 - confidence))


def _solve_robustly(echoes: Echoes, needed: int, settings: FixSettings) -> Fix:
    """Use all the echoes if one position explains them, and otherwise those that agree."""
    start = static_start(echoes, settings)
    if start is None:
        return Fix(FixStatus.DEGENERATE, echoes, reason=_UNDETERMINED)
    plainly_wrong = start.misfit > _PLAINLY_WRONG * cost_threshold(echoes.size, settings)
    fix = None if plainly_wrong else _solve(echoes, start, settings)[0]
    if fix and fix.status is not FixStatus.INCONSISTENT:
        return fix

    may_reject = settings.reject_outliers and echoes.size > needed
    consensus = find_consensus(echoes, start, needed + 1, settings) if may_reject else None
    repaired = _solve_agreeing(echoes, consensus, settings) if consensus else None
    return repaired or fix or _solve_for_the_record(echoes, start, settings)


def _solve_agreeing(echoes: Echoes, consensus: Consensus, settings: FixSettings) -> Fix | None:
    """The fix from the consensus alone, with evidence on every echo."""
    agreeing = echoes.take(consensus.kept)
    start = static_start(agreeing, settings)
    if start is None:
        return None
    fix, fit = _solve(agreeing, start._replace(position=consensus.position), settings)
    if fit is None or fix.evidence is None:
        return None
    residual, rejected = linearise(echoes, fit.state, settings)[0], ~consensus.kept
    evidence = fix.evidence._replace(residuals=_in_metres(residual, echoes), rejected=rejected)
    fix = fix._replace(echoes=echoes, evidence=evidence)

    # Echoes that only just failed suggest more noise than `delay_sigma` admits, in the kept ones too.
    plausible = residual[np.abs(residual) < _NEAR_MISS]
    if fix.estimate and len(plausible) > agreeing.size:
        covariance = fix.estimate.covariance * max(1, plausible.dot(plausible) / (len(plausible) - settings.dimensions))
        yaw_variance = direction_of_travel(fix.estimate.velocity, covariance)[1]
        return fix._replace(estimate=fix.estimate._replace(covariance=covariance, yaw_variance=yaw_variance))
    return fix


def _solve_for_the_record(echoes: Echoes, start: Start, settings: FixSettings) -> Fix:
    """A ping that is all but certain to fail still gets its evidence, though not at the slow fallback's price."""
    try:
        fix = _solve(echoes, start, settings, fallback=False)[0]
        if fix.evidence:
            return fix
    except SolverError:
        pass
    return Fix(FixStatus.INCONSISTENT, echoes, reason="the echoes disagree: no position comes near to fitting them")


def _solve(echoes: Echoes, start: Start, settings: FixSettings, fallback: bool = True) -> tuple[Fix, Fit | None]:
    """SDP, refinement, mirror test and verdict, trusting every echo."""
    p, epsilon = settings.dimensions, cost_threshold(echoes.size, settings)
    steady = _allow_for_acceleration(echoes, settings)
    solution = solve_sdp(lift(steady, start.position, settings), settings, epsilon, fallback)
    fit, rival = refine(echoes, solution.position, solution.velocity, settings), None
    if fit is None:
        return Fix(FixStatus.DEGENERATE, echoes, reason=_UNDETERMINED), None

    if not is_nearly_linear(echoes, start, fit):
        chosen, rival = choose_side(echoes, start, fit, epsilon, settings)
        if chosen is not fit and rival is None and chosen.cost <= epsilon:  # the evidence must be for the side that won
            solution = solve_sdp(lift(steady, chosen.state[:p], settings), settings, epsilon)
        fit = widen(echoes, chosen, settings)

    residuals, rejected = _in_metres(fit.residual, echoes), np.zeros(echoes.size, dtype=bool)
    evidence = Evidence(
        solution.eta, solution.rank_ratio, solution.certified, solution.steps, fit.cost, epsilon, residuals, rejected
    )
    variance = sum(fit.covariance.diagonal().tolist()[:p])
    if not fit.cost <= epsilon:
        status, reason = FixStatus.INCONSISTENT, f"the echoes disagree: cost {fit.cost:.3g}, limit {epsilon:.3g}"
    elif not 0 < variance < (_LOOSEST * start.longest) ** 2:
        status, reason = FixStatus.DEGENERATE, _UNDETERMINED
    elif rival:
        apart = math.dist(fit.state[:p], rival.state[:p])
        status, reason = FixStatus.AMBIGUOUS, f"a mirror image {apart:.3g} m away fits as well; set `side`"
    else:
        return Fix(FixStatus.OK, echoes, _estimate(echoes, fit, solution, settings), evidence), fit
    return Fix(status, echoes, None, evidence, reason), fit


def _allow_for_nearness(echoes: Echoes) -> Echoes:
    """A range not much longer than its own noise is a small circle, which no straight constraint stands for."""
    blur = _NEAR * echoes.sigma - (echoes.delay - echoes.latency)
    if max(blur.tolist()) <= 0:
        return echoes
    return echoes._replace(sigma=np.hypot(echoes.sigma, np.maximum(blur, 0) / 2))


def _allow_for_acceleration(echoes: Echoes, settings: FixSettings) -> Echoes:
    """The SDP takes the velocity as constant, so it must trust a window's older echoes less."""
    if not np.count_nonzero(echoes.offset):
        return echoes
    drift = ACCELERATION_SHARE * settings.max_acceleration * echoes.offset**2 / echoes.speed
    return echoes._replace(sigma=np.hypot(echoes.sigma, drift))


def _in_metres(residual: Floats, echoes: Echoes) -> Floats:
    return residual * echoes.sigma * (echoes.speed / 2)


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
