"""Solve a set of echoes that are all trusted, and judge the result."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate, direction_of_travel
from tdloc_ros.model.fix import Evidence, Fix, FixStatus
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.centre import Centre
from tdloc_ros.solve.clocks import Clocks
from tdloc_ros.solve.cost import ACCELERATION_SHARE, Cost, lift_to_space
from tdloc_ros.solve.curvature import is_nearly_linear, widen
from tdloc_ros.solve.enclosure import may_be_ceiling_image
from tdloc_ros.solve.lifting import SdpSolution, lift
from tdloc_ros.solve.mirror import (
    Choice,
    choose_minimum,
    find_minima,
    is_clear_of_mirror,
    may_have_rival,
)
from tdloc_ros.solve.refine import Fit, refine
from tdloc_ros.solve.sdp import solve_sdp
from tdloc_ros.solve.window import echoes_needed

LOOSEST = 0.25  # a position whose standard deviation is this share of the longest range is no position
UNDETERMINED = "the beacons heard leave the position undetermined in some direction"
_OVERHEAD = (
    "the time differences fit a point high over the beacons, as they do when a tag on the floor is heard by way of "
    "the ceiling; raise the tag, or set `side` to above if it really is up there"
)
_NEAR = 6.0  # standard deviations of range from a beacon, within which its circle bends too much


class Attempt(NamedTuple):
    """The verdict, and the minima that it was passed on."""

    fix: Fix
    choice: Choice | None = None


def cost_threshold(count: int, settings: FixSettings) -> float:
    """ε for `count` measurements: the setting, or else the chi-square quantile for those to spare."""
    return settings.epsilon or _chi_square_quantile(count - echoes_needed(settings) + 1, settings.confidence)


@lru_cache(maxsize=512)
def _chi_square_quantile(freedom: int, confidence: float) -> float:
    return float(chdtri(max(freedom, 1), 1 - confidence))


def attempt_fix(
    echoes: Echoes, centre: Centre, settings: FixSettings, *, fallback: bool = True, thorough: bool = False
) -> Attempt:
    """SDP, refinement, search for other minima and verdict, trusting every echo.

    The search is left out where the stated noise allows only one minimum, unless `thorough`.
    """
    epsilon = cost_threshold(echoes.measurement_count, settings)
    cost = Cost(_allow_for_nearness(_synchronise(echoes, centre.position, settings)), settings)
    solution = _solve_about(centre.position, cost.echoes, settings, epsilon, fallback)
    fit = refine(cost, cost.state_at(solution.position, solution.velocity))
    if fit is None:
        return Attempt(Fix(FixStatus.DEGENERATE, echoes, reason=UNDETERMINED))

    choice, curved = Choice(fit), not is_nearly_linear(cost, centre, fit)
    if thorough or may_have_rival(cost, centre, fit, curved, epsilon):
        choice = choose_minimum(cost, centre, find_minima(cost, centre, fit), epsilon, settings)
    if not choice.ambiguous:
        best = choice.fit
        if best.state is not fit.state and best.cost <= epsilon:  # the evidence must be the winner's
            solution = _solve_about(
                best.position, _synchronise(cost.echoes, best.position, settings), settings, epsilon
            )
        if curved:
            choice = choice._replace(fit=widen(cost, best))

    evidence = Evidence(
        eta=solution.eta,
        rank_ratio=solution.rank_ratio,
        certified=solution.certified,
        steps=solution.steps,
        cost=choice.fit.cost,
        threshold=epsilon,
        residuals=choice.fit.residual * cost.sigma,
        rejected=np.zeros(echoes.size, dtype=bool),
    )
    status, reason = _judge(echoes, centre, choice, epsilon, settings)
    estimate = _estimate(cost, choice.fit, solution, settings) if status is FixStatus.OK else None
    return Attempt(Fix(status, echoes, estimate, evidence, reason), choice)


def unpack_motion(fit: Fit, settings: FixSettings) -> tuple[Floats, Floats]:
    """A fit's position and velocity, each (3,)."""
    return _place(fit.position, settings), lift_to_space(fit.velocity)


def relative_spread(echoes: Echoes, centre: Centre, fit: Fit, settings: FixSettings) -> float:
    """The standard deviation of the fit's position, over the longest range."""
    if echoes.clock is None:
        return fit.spread / centre.longest
    return fit.spread / float(sight(_place(fit.position, settings), echoes.anchor)[0].max())


def _judge(
    echoes: Echoes, centre: Centre, choice: Choice, epsilon: float, settings: FixSettings
) -> tuple[FixStatus, str]:
    p, fit = settings.dimensions, choice.fit
    if not (fit.cost <= epsilon or choice.biased):
        return FixStatus.INCONSISTENT, f"the echoes disagree: cost {fit.cost:.3g}, limit {epsilon:.3g}"
    if not relative_spread(echoes, centre, fit, settings) < LOOSEST:
        return FixStatus.DEGENERATE, UNDETERMINED
    if choice.ambiguous:
        apart = math.dist(fit.position, choice.others[0].position)
        if echoes.clock is None or (centre.flat and not centre.mirror.sided):
            return FixStatus.AMBIGUOUS, f"a mirror image {apart:.3g} m away fits as well; set `side`"
        return FixStatus.AMBIGUOUS, f"a second position {apart:.3g} m away fits as well; another beacon would settle it"
    if echoes.beacon_count <= p and not is_clear_of_mirror(centre, fit):
        mirror = "line" if p == 2 else "plane"
        return FixStatus.AMBIGUOUS, f"too near the {mirror} of the {p} beacons heard to tell the side"
    if may_be_ceiling_image(fit.position, echoes, settings):
        return FixStatus.AMBIGUOUS, _OVERHEAD
    return FixStatus.OK, ""


def _place(position: Floats, settings: FixSettings) -> Floats:
    """A position (p,) as (3,): in 2-D, at the transducer's height."""
    return np.array([*position.tolist(), settings.height][:3])


def _synchronise(echoes: Echoes, position: Floats, settings: FixSettings) -> Echoes:
    """Take off each unknown clock what it shows at a position (p,), so that the ranges are about the distances."""
    if echoes.clock is None:
        return echoes
    distance = sight(_place(position, settings), echoes.anchor)[0]
    return echoes.with_ranges(distance + Clocks(echoes, echoes.sigma).remove(echoes.ranges - distance))


def _allow_for_nearness(echoes: Echoes) -> Echoes:
    """A range not much longer than its own noise is a small circle, which no straight constraint stands for."""
    blur = _NEAR * echoes.sigma - (echoes.delay - echoes.latency)
    if max(blur.tolist()) <= 0:
        return echoes
    return echoes._replace(sigma=np.hypot(echoes.sigma, blur.clip(0, _NEAR * echoes.sigma) / 2))


def _solve_about(
    origin: Floats, echoes: Echoes, settings: FixSettings, epsilon: float, fallback: bool = True
) -> SdpSolution:
    """The SDP's solution. It takes the velocity as constant, so it must trust a window's older echoes less."""
    if np.count_nonzero(echoes.offset):
        drift = ACCELERATION_SHARE * settings.max_acceleration * echoes.offset**2 / echoes.speed
        echoes = echoes._replace(sigma=np.hypot(echoes.sigma, drift))
    return solve_sdp(lift(echoes, origin, settings), settings, epsilon, fallback)


def _estimate(cost: Cost, fit: Fit, solution: SdpSolution, settings: FixSettings) -> Estimate:
    motion = cost.to_motion.dot(fit.state)
    covariance = cost.to_motion.dot(fit.covariance).dot(cost.to_motion.T)
    if not settings.refine:  # the SDP's own point, and a covariance that owns up to its distance from the best fit
        pull = cost.to_motion.dot(cost.state_at(solution.position, solution.velocity)) - motion
        motion += pull
        covariance += np.outer(pull, pull)
    position, velocity = motion[:3], motion[3:]
    if settings.dimensions == 2:
        position[2] = settings.height
    yaw, yaw_variance = direction_of_travel(velocity, covariance)
    return Estimate(cost.echoes.stamp_ns, position, velocity, covariance, yaw, yaw_variance, "fix")
