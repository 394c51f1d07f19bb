"""Where a track may start: at APF-SDP's fix of the echoes as they are, or as they may have been meant."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.fix_settings import RADIO_SPEED, SIDES
from tdloc_ros.model.mirror import find_mirror
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.track.filter.belief import Belief
from tdloc_ros.track.filter.gating import Guess
from tdloc_ros.track.sensors.range_errors import OFFSET_KIND, SCALE_KIND

_HOPEFUL = 3.0  # the factor by which the stated noise may be too small
_PLAIN = 4.0  # times the noise and the misfit, from which an offset or a scale is worth a start of its own
_LARGEST_SCALE = 0.12  # radios have read 7% long; much more is a wrong unit or a wrong table
_LATE_WEIGHT = 0.05  # of a late echo against an early one, in finding the straight ones
_ROUNDS = 15


class Seed(NamedTuple):
    """It only says where to look. The filter then judges the echoes as they came."""

    position: Floats  # (3,) m
    velocity: Floats  # (3,) m/s
    trusted: Mask  # (M,)
    error: tuple[int, float] | None = None  # the kind and size of a large one that was taken off every range

    def guess(self, belief: Belief) -> Guess:
        means = belief.means.copy()
        means[:, :6] = np.concatenate([self.position, self.velocity])
        return Guess(means, self.trusted)


def plain(fix: Fix, settings: Settings) -> Seed | None:
    """Of two mirror images, either: the start tries both."""
    if fix.status is FixStatus.AMBIGUOUS:
        anchor = fix.echoes.anchor
        normal = find_mirror(anchor, settings.dimensions, anchor.mean(axis=0)).normal
        fix = solve_fix(fix.echoes, settings.changed(side=max(SIDES, key=lambda side: normal.dot(SIDES[side]))))
    if fix.estimate is None or fix.evidence is None:
        return None
    return Seed(fix.estimate.position, fix.estimate.velocity, ~fix.evidence.rejected)


def loose(echoes: Echoes, settings: Settings) -> Seed | None:
    """With errors wide enough for a fix to be found in spite of a wrong speed of sound or a hopeful noise."""
    spread = settings.propagation_speed_spread * (echoes.speed < RADIO_SPEED)
    sigma = np.hypot(_HOPEFUL * echoes.sigma, spread * (echoes.delay - echoes.latency))
    return plain(solve_fix(echoes._replace(sigma=sigma), settings), settings)


def miscalibrated(echoes: Echoes, settings: Settings) -> Iterator[Seed]:
    """With a large offset, or a radio's scale, taken off, if that explains the ranges with a beacon to spare."""
    if not settings.propagation_speed_spread or len(set(echoes.beacon.tolist())) < settings.dimensions + 2:
        return
    ranges, noise = echoes.ranges, float(echoes.sigma.max()) * echoes.speed / 2
    patterns = {OFFSET_KIND: np.ones(echoes.size), **({SCALE_KIND: ranges} if echoes.speed > RADIO_SPEED else {})}
    for kind, pattern in patterns.items():
        size, misfit = _common_error(echoes, pattern, settings)
        excess = size * pattern
        possible = (excess < ranges).all() and (kind != SCALE_KIND or abs(size) < _LARGEST_SCALE)
        if possible and abs(excess.mean()) > _PLAIN * max(noise, misfit):
            seed = loose(echoes._replace(delay=echoes.delay - 2 * excess / echoes.speed), settings)
            yield from [seed._replace(error=(kind, size))] if seed else []


def obstructed(echoes: Echoes, settings: Settings) -> Seed | None:
    """From the echoes that came straight, where most came late: no range can be shorter than the distance."""
    dimensions, noise = settings.dimensions, echoes.sigma * (echoes.speed / 2)
    position = _amid(echoes, settings)[0]
    for round_ in range(2 * _ROUNDS):  # a low quantile of the residuals, by reweighted least squares
        jacobian, excess = _linearised(echoes, position, dimensions)
        weights = np.where(excess < 0, 1.0, _LATE_WEIGHT) / np.maximum(np.abs(excess), noise)
        roots = np.sqrt(weights) if round_ > 2 else np.ones(echoes.size)
        position[:dimensions] += np.linalg.lstsq(jacobian * roots[:, None], excess * roots, rcond=1e-3)[0]
    straight = excess < _HOPEFUL * noise
    if (excess < -_HOPEFUL * noise).any() or len(set(echoes.beacon[straight].tolist())) < dimensions + 2:
        return None
    seed = plain(solve_fix(echoes.take(straight), settings), settings)
    return seed and seed._replace(trusted=straight)


def _common_error(echoes: Echoes, pattern: Floats, settings: Settings) -> tuple[float, float]:
    """How much of that pattern (M,) the ranges have, and the largest residual in m, by Gauss-Newton."""
    position, extent = _amid(echoes, settings)
    for _ in range(_ROUNDS):
        jacobian, excess = _linearised(echoes, position, settings.dimensions)
        unit = pattern / pattern.mean()
        *step, size = np.linalg.lstsq(np.column_stack([jacobian, unit]), excess, rcond=1e-3)[0]
        length = float(np.linalg.norm(step))
        if length < 1e-4 * extent:
            return float(size / pattern.mean()), float(np.abs(excess - size * unit).max())
        position[: settings.dimensions] += np.array(step) * min(1.0, 0.5 * extent / length)
    return 0.0, 0.0


def _amid(echoes: Echoes, settings: Settings) -> tuple[Floats, float]:
    """A position among the beacons but off their mirror, and their extent."""
    position, extent = echoes.anchor.mean(axis=0), float(np.ptp(echoes.anchor, axis=0).max())
    position += 0.2 * extent * find_mirror(echoes.anchor, settings.dimensions, position, settings.side).normal
    if settings.dimensions == 2:
        position[2] = settings.height
    return position, extent


def _linearised(echoes: Echoes, position: Floats, dimensions: int) -> tuple[Floats, Floats]:
    """The Jacobian and the residuals of the ranges, for a vehicle that stands."""
    distances = np.linalg.norm(position - echoes.anchor, axis=1) + 1e-9
    return (position - echoes.anchor)[:, :dimensions] / distances[:, None], echoes.ranges - distances
