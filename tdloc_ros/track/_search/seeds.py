"""Where a track may start: at APF-SDP's fix of the echoes as they are, or as they may have been meant."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model._mirror import find_mirror
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.fix_settings import RADIO_SPEED, SIDES
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.track._filter.belief import Belief
from tdloc_ros.track._filter.gating import Guess

_HOPEFUL = 3.0  # the factor by which the stated noise may be too small
_RADIO_SCALE = 0.02  # a σ for the share by which a radio's ranges read long
_PLAIN_OFFSET = 4.0  # standard deviations of one range, from which a common offset is worth a start of its own
_STRAIGHT_SHARE = 0.05  # the weight of a late echo against an early one
_ROUNDS = 15


class Seed(NamedTuple):
    """It only says where to look. The filter then judges the echoes as they came."""

    position: Floats  # (3,) m
    velocity: Floats  # (3,) m/s
    trusted: Mask  # (M,)
    offset: float = 0.0  # m, that was taken off every range

    def guess(self, belief: Belief) -> Guess:
        means = belief.means.copy()
        means[:, :6] = np.concatenate([self.position, self.velocity])
        return Guess(means, self.trusted)


def plain_seed(fix: Fix, settings: Settings) -> Seed | None:
    """Of two mirror images, either: the start tries both."""
    if fix.status is FixStatus.AMBIGUOUS:
        anchor = fix.echoes.anchor
        normal = find_mirror(anchor, settings.dimensions, anchor.mean(axis=0)).normal
        fix = solve_fix(fix.echoes, settings.changed(side=max(SIDES, key=lambda side: normal.dot(SIDES[side]))))
    if fix.estimate is None or fix.evidence is None:
        return None
    return Seed(fix.estimate.position, fix.estimate.velocity, ~fix.evidence.rejected)


def loose_seed(echoes: Echoes, settings: Settings) -> Seed | None:
    """With errors wide enough for a fix to be found in spite of a wrong speed or a hopeful noise."""
    spread = _RADIO_SCALE if echoes.speed > RADIO_SPEED else settings.propagation_speed_spread
    sigma = np.hypot(_HOPEFUL * echoes.sigma, spread * (echoes.delay - echoes.latency))
    return plain_seed(solve_fix(echoes._replace(sigma=sigma), settings), settings)


def offset_seed(echoes: Echoes, settings: Settings) -> Seed | None:
    """With a large error that is common to all ranges taken off, if one explains them with a beacon to spare."""
    dimensions = settings.dimensions
    if not settings.propagation_speed_spread or len(set(echoes.beacon.tolist())) < dimensions + 2:
        return None
    offset, misfit = _common_offset(echoes, settings)
    noise = float(echoes.sigma.max()) * echoes.speed / 2
    if not (_PLAIN_OFFSET * max(noise, misfit) < abs(offset) and offset < echoes.ranges.min()):
        return None
    seed = loose_seed(echoes._replace(delay=echoes.delay - 2 * offset / echoes.speed), settings)
    return seed and seed._replace(offset=offset)


def obstructed_seed(echoes: Echoes, settings: Settings) -> Seed | None:
    """From the echoes that came straight, where most came late: no range can be shorter than the distance."""
    dimensions, noise = settings.dimensions, echoes.sigma * (echoes.speed / 2)
    position = _amid(echoes, settings)[0]
    for round_ in range(2 * _ROUNDS):  # a low quantile of the residuals, by reweighted least squares
        jacobian, excess = _linearised(echoes, position, dimensions)
        weights = np.where(excess < 0, 1.0, _STRAIGHT_SHARE) / np.maximum(np.abs(excess), noise)
        roots = np.sqrt(weights) if round_ > 2 else np.ones(echoes.size)
        position[:dimensions] += np.linalg.lstsq(jacobian * roots[:, None], excess * roots, rcond=1e-3)[0]
    straight = excess < _HOPEFUL * noise
    if (excess < -_HOPEFUL * noise).any() or len(set(echoes.beacon[straight].tolist())) < dimensions + 2:
        return None
    seed = plain_seed(solve_fix(echoes.take(straight), settings), settings)
    return seed and seed._replace(trusted=straight)


def _amid(echoes: Echoes, settings: Settings) -> tuple[Floats, float]:
    """A position among the beacons but off their mirror, and their extent."""
    position, size = echoes.anchor.mean(axis=0), float(np.ptp(echoes.anchor, axis=0).max())
    position += 0.2 * size * find_mirror(echoes.anchor, settings.dimensions, position, settings.side).normal
    if settings.dimensions == 2:
        position[2] = settings.height
    return position, size


def _linearised(echoes: Echoes, position: Floats, dimensions: int) -> tuple[Floats, Floats]:
    """The Jacobian and the residuals of the ranges, for a vehicle that stands."""
    distances = np.linalg.norm(position - echoes.anchor, axis=1) + 1e-9
    return (position - echoes.anchor)[:, :dimensions] / distances[:, None], echoes.ranges - distances


def _common_offset(echoes: Echoes, settings: Settings) -> tuple[float, float]:
    """The offset and the largest residual, in m, by Gauss-Newton on pseudoranges from amid the beacons."""
    dimensions, (position, size) = settings.dimensions, _amid(echoes, settings)
    for _ in range(_ROUNDS):
        jacobian, excess = _linearised(echoes, position, dimensions)
        step = np.linalg.lstsq(jacobian - jacobian.mean(axis=0), excess - excess.mean(), rcond=1e-3)[0]
        length = float(np.linalg.norm(step))
        if length < 1e-4 * size:
            return float(excess.mean()), float(np.abs(excess - excess.mean()).max())
        position[:dimensions] += step * min(1.0, 0.5 * size / length)
    return 0.0, 0.0
