"""Single pings with known truth, in the paper's hall and on awkward random layouts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import predict_steady_ranges, sight, solve_delays, steady_path
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.sim.hall import paper_hall

_DEFAULTS = {dimensions: FixSettings(dimensions=dimensions) for dimensions in (2, 3)}
_LIGHT = 299_792_458.0  # m/s
_PAIR_NOISE = 0.1 / 2**0.5  # m in each echo of a difference


class Scene(NamedTuple):
    """One ping, and the state that made it."""

    echoes: Echoes
    position: Floats  # (3,)
    velocity: Floats  # (3,)
    settings: FixSettings


def measure(rng: Generator, anchors: Floats, position: Floats, velocity: Floats, settings: FixSettings) -> Scene:
    """One noisy echo from each anchor (M, 3)."""
    count, speed = len(anchors), settings.propagation_speed
    delay = solve_delays(steady_path(position, velocity), anchors, speed)
    delay = np.abs(delay + rng.normal(0, settings.delay_sigma, count))
    sigma, zeros = np.full(count, settings.delay_sigma), np.zeros(count)
    return Scene(Echoes(0, speed, np.arange(count), anchors, zeros, delay, sigma, zeros), position, velocity, settings)


def cramer_rao_bound(scene: Scene) -> Floats:
    """(2,): the least mean squared errors of position and of velocity, for any unbiased estimate with no prior."""
    echoes, p = scene.echoes, scene.settings.dimensions
    expected = predict_steady_ranges(scene.position, scene.velocity, echoes)
    by_velocity = expected.by_heard * echoes.delay[:, None]
    jacobian = np.hstack([expected.by_position[:, :p], by_velocity[:, :p]]) / echoes.range_sigma[:, None]
    return np.square(np.linalg.pinv(jacobian)).reshape(2, -1).sum(axis=1)


def bound_position(scene: Scene) -> Floats:
    """(p, p): the Cramér-Rao bound on the position, from arrival times whose transmit time is unknown."""
    echoes, p = scene.echoes, scene.settings.dimensions
    directions = sight(scene.position, echoes.anchor)[1][:, :p]
    jacobian = np.hstack([directions, echoes.clock_members]) / echoes.range_sigma[:, None]
    return np.linalg.pinv(jacobian.T @ jacobian)[:p, :p]


def time_arrivals(rng: Generator, scene: Scene, sigma: float) -> Scene:
    """The scene as arrival times with `sigma` metres of noise, of a pulse that is sent at an unknown time."""
    echoes = scene.echoes
    ranges = sight(scene.position, echoes.anchor)[0] + rng.normal(0, sigma, echoes.size) + rng.uniform(-10, 10)
    noise = np.full(echoes.size, 2 * sigma / echoes.speed)
    arrivals = echoes.with_ranges(ranges)._replace(sigma=noise, one_way=True, clock=np.zeros_like(echoes.beacon))
    return scene._replace(echoes=arrivals)


def time_pairs(rng: Generator, *, wild: int = 0, blocked: int = 0) -> Scene:
    """A window of 11 radio differences in random pairs, 400 a second, to a drone among eight beacons.

    `wild` of their echoes, and all those of `blocked` beacons, read 0.7 to 3 m long.
    """
    corners = np.array([(x, y, z) for x in (-4, 4) for y in (-4, 4) for z in (0.2, 3)]) + rng.normal(0, 0.15, (8, 3))
    position, velocity = rng.uniform((-4, -4, 0), (4, 4, 3)), rng.uniform(0, 2) * _direction(rng, 3)
    beacon = np.concatenate([rng.choice(8, 2, replace=False) for _ in range(11)])
    clock = np.arange(len(beacon)) // 2
    offset = (clock - clock[-1]) / 400
    ranges = sight(position + offset[:, None] * velocity, corners[beacon])[0] + rng.normal(0, _PAIR_NOISE, len(beacon))
    ranges[rng.choice(len(beacon), wild, replace=False)] += rng.uniform(0.7, 3, wild)
    for row in rng.choice(8, blocked, replace=False):
        ranges[beacon == row] += rng.uniform(0.7, 3)
    sigma, zeros = np.full(len(beacon), 2 * _PAIR_NOISE / _LIGHT), np.zeros(len(beacon))
    echoes = Echoes(0, _LIGHT, beacon, corners[beacon], zeros, zeros, sigma, offset, one_way=True, clock=clock)
    return Scene(echoes.with_ranges(ranges + rng.uniform(-5, 5, 11)[clock]), position, velocity, _DEFAULTS[3])


def lengthen(rng: Generator, scene: Scene, count: int) -> Scene:
    """The scene with `count` echoes that read 0.2 to 3 m long."""
    delay = scene.echoes.delay.copy()
    delay[rng.choice(len(delay), count, replace=False)] += 2 * rng.uniform(0.2, 3, count) / scene.echoes.speed
    return scene._replace(echoes=scene.echoes._replace(delay=delay))


def hall(rng: Generator) -> Scene:
    """Anywhere in the paper's nine-beacon hall."""
    return _drive_by(rng, paper_hall().positions[:, :2], rng.uniform(-4.5, 4.5, 2))


def crowded(rng: Generator, count: int) -> Scene:
    """Among `count` beacons scattered over a floor of the hall's size."""
    return _drive_by(rng, rng.uniform(-5, 5, (count, 2)), rng.uniform(-4.5, 4.5, 2))


def _few(rng: Generator) -> Scene:
    return crowded(rng, int(rng.integers(3, 6)))


def _flat(rng: Generator, p: int) -> Scene:
    anchors = rng.uniform(-5, 5, (rng.integers(p + 1, 9), p))
    anchors[:, -1] = rng.normal(0, 10 ** rng.uniform(-2.5, -0.3), len(anchors))
    return _drive_by(rng, anchors, rng.uniform(-4.5, 4.5, p))


def outside(rng: Generator, fewest: int = 3) -> Scene:
    """8 to 25 m from the middle of up to eight beacons."""
    return _drive_by(rng, rng.uniform(-5, 5, (rng.integers(fewest, 9), 2)), rng.uniform(8, 25) * _direction(rng, 2))


def few_in_space(rng: Generator, fewest: int = 4) -> Scene:
    """In 3-D, among or near up to seven beacons."""
    return _drive_by(rng, rng.uniform(-5, 5, (rng.integers(fewest, 8), 3)), rng.uniform(-7, 7, 3))


AWKWARD: dict[str, Callable[[Generator], Scene]] = {
    "3 to 5 beacons": _few,
    "near-collinear": lambda rng: _flat(rng, 2),
    "outside the hull": outside,
    "3-D, 4 to 7 beacons": few_in_space,
    "3-D, near-coplanar": lambda rng: _flat(rng, 3),
}


def _direction(rng: Generator, p: int) -> Floats:
    vector = rng.normal(size=p)
    return vector / np.linalg.norm(vector)


def _drive_by(rng: Generator, anchors: Floats, position: Floats) -> Scene:
    """At up to the top speed, in any direction, with the default noise."""
    p = len(position)
    velocity = rng.uniform(0, _DEFAULTS[p].max_speed) * _direction(rng, p)
    into_space = np.eye(p, 3)
    return measure(rng, anchors @ into_space, position @ into_space, velocity @ into_space, _DEFAULTS[p])
