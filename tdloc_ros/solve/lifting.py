"""The delay equations as quadratic constraints, in a basis where every unknown is near one.

The n unknowns are x = [ũ, ṽ, b̃]: position less `origin`, velocity, and the metres that each unknown clock adds,
each over its scale. Both sides of an echo's equation are linear in the features

    φ = [x, ũ·ṽ, ṽ·ṽ, 1, ũ·ũ]

namely the squared distance d² to its beacon, and the distance m that its delay implies (the paper's (7)), both in
standard deviations of range. The residual is ρ = d - m. The SDP's vector is y = [z, ρ], where z is φ without ũ·ũ:
the paper's x after a change of basis. docs/method.md has the derivation.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.solve.cost import identity, level_anchors

DOT, SPEED_SQUARED, ONE, POSITION_SQUARED = -4, -3, -2, -1  # places in φ
_ONES = np.ones(3)
_FASTEST_SCALE = 10.0  # times `max_speed`, where the echoes hardly show the velocity


class Lifted(NamedTuple):
    """Minimise ‖ρ‖² + φᵀ (prior + η penalty) φ, where φ has F = n + 4 entries."""

    squared_distance: Floats  # (F, M): d² = φ · this
    implied_distance: Floats  # (F, M): m = φ · this
    prior: Floats  # (F, F)
    penalty: Floats  # (F, F)
    centred: bool  # the penalty is the identity on the unknown entries of z
    origin: Floats  # (p,) m
    position_scale: float  # m
    velocity_scale: float  # m/s

    @property
    def dimensions(self) -> int:
        """p, 2 or 3."""
        return len(self.origin)

    @property
    def unknowns(self) -> int:
        """n: 2p, and one for each unknown clock."""
        return len(self.prior) - 4


class SdpSolution(NamedTuple):
    """The optimum of the SDP at one η."""

    position: Floats  # (p,) m
    velocity: Floats  # (p,) m/s
    eta: float
    rank_ratio: float  # the paper's τ, (41)
    cost: float  # Tr(C Y): without the penalty
    certified: bool
    steps: int = 1  # values of η tried


def lift(echoes: Echoes, origin: Floats, settings: FixSettings) -> Lifted:
    """The problem for these echoes, centred on `origin` (p,). Unknown clocks must be about zero there."""
    p, count, offset = settings.dimensions, echoes.size, echoes.offset
    unknowns = 2 * p + echoes.clock_count
    ranges, sigma = echoes.ranges, echoes.range_sigma
    midway = offset + 0.5 * echoes.delay

    rms_range, rms_time = math.sqrt(ranges.dot(ranges) / count), math.sqrt(midway.dot(midway) / count)
    s_u = math.sqrt(math.sqrt(sigma.dot(sigma) / count) * rms_range) + rms_time * settings.max_speed
    s_v = min(s_u / rms_time, _FASTEST_SCALE * settings.max_speed)

    legs = ([*origin.tolist(), 0.0][:3] - level_anchors(echoes, settings)).T
    level = legs[:p]
    squared = np.zeros((unknowns + 4, count))
    squared[:p] = level * (2 * s_u)
    squared[ONE] = _ONES.dot(legs * legs) + 1e-12 * s_u * s_u  # stays positive on top of a beacon
    squared[POSITION_SQUARED] = s_u * s_u
    if np.count_nonzero(offset):
        squared[p : 2 * p] = level * (offset * (2 * s_v))
        squared[DOT] = offset * (2 * s_u * s_v)
        squared[SPEED_SQUARED] = (offset * s_v) ** 2

    implied = np.zeros((unknowns + 4, count))
    implied[ONE] = ranges
    if not echoes.one_way:
        stretch = echoes.delay / ranges * (-0.5 * s_v)
        implied[p : 2 * p] = level * stretch
        implied[DOT] = stretch * s_u
        implied[SPEED_SQUARED] = stretch * midway * s_v
    if echoes.clock is not None:
        implied[2 * p : unknowns] = echoes.clock_members.T * -s_u

    centred = settings.penalty == "centred"
    penalty = _selector(unknowns, 0, unknowns + 2) if centred else _paper_penalty(origin, s_u, s_v, squared)
    prior = _selector(unknowns, p, 2 * p) * ((s_v / settings.max_speed) ** 2 if settings.speed_prior else 0.0)
    return Lifted(squared / (sigma * sigma), implied / sigma, prior, penalty, centred, origin, s_u, s_v)


def unlift(problem: Lifted, x: Floats) -> tuple[Floats, Floats]:
    """Position and velocity from a vector that starts with ũ and ṽ."""
    p = problem.dimensions
    return problem.origin + x[:p] * problem.position_scale, x[p : 2 * p] * problem.velocity_scale


def expand_features(x: Floats, p: int) -> tuple[Floats, Floats]:
    """φ (F,) at x (n,), and its Jacobian (F, n)."""
    gradients = _gradient_map(p, len(x)).dot(x).reshape(4, -1)  # of the last four features
    features = np.concatenate([x, gradients.dot(x) * 0.5])
    features[ONE] = 1.0
    return features, np.concatenate([identity(len(x)), gradients])


@lru_cache(maxsize=16)
def quadratic_hessians(p: int, unknowns: int) -> Floats:
    """(4, F²): the Hessians of the last four features by x, each padded to the shape of the weights."""
    hessians = np.zeros((4, unknowns + 4, unknowns + 4))
    u, v = np.arange(p), np.arange(p, 2 * p)
    hessians[DOT, u, v] = hessians[DOT, v, u] = 1
    hessians[SPEED_SQUARED, v, v] = hessians[POSITION_SQUARED, u, u] = 2
    return hessians.reshape(4, -1)


@lru_cache(maxsize=16)
def _gradient_map(p: int, unknowns: int) -> Floats:
    """(4 n, n): the same Hessians, one above the other and without the padding."""
    return quadratic_hessians(p, unknowns).reshape(4, -1, unknowns + 4)[:, :unknowns, :unknowns].reshape(-1, unknowns)


def forms_in_z(p: int, unknowns: int) -> Floats:
    """(F, F - 1, F - 1) symmetric matrices E with φ_f = zᵀ E_f z."""
    forms = np.zeros((unknowns + 4, unknowns + 3, unknowns + 3))
    x = np.arange(unknowns)
    forms[x, x, -1] = forms[x, -1, x] = 0.5
    forms[unknowns:, :unknowns, :unknowns] = _gradient_map(p, unknowns).reshape(4, unknowns, unknowns) / 2
    forms[ONE, -1, -1] = 1
    return forms


@lru_cache(maxsize=64)
def _selector(unknowns: int, first: int, last: int) -> Floats:
    return np.diag([float(first <= place < last) for place in range(unknowns + 4)])


def _paper_penalty(origin: Floats, s_u: float, s_v: float, squared: Floats) -> Floats:
    """The paper's (22): ‖u‖² + ‖v‖² + (u·v)² + (v·v)² + Σ d², in the map's own units and about its origin."""
    p, unknowns = len(origin), len(squared) - 4
    to_map = np.zeros((unknowns + 2, unknowns + 4))
    np.fill_diagonal(to_map, [s_u] * p + [s_v] * p + [s_u] * (unknowns - 2 * p) + [s_u * s_v, s_v * s_v])
    to_map[:p, ONE] = origin
    to_map[unknowns, p : 2 * p] = origin * s_v
    penalty = to_map.T @ to_map
    penalty[:-1, :-1] += np.tensordot(squared.sum(axis=1), forms_in_z(p, unknowns), 1)
    penalty[ONE, ONE] = 0.0  # a constant, which would only swamp the solvers' relative tolerances
    return penalty
