"""The Cramér-Rao bound and the mirror test, for a vehicle at rest at each of many places at once."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.delay import predict_ranges, sight
from tdloc_ros.model.fix_settings import LEAST_SIDE_COSINE, SIDES, FixSettings
from tdloc_ros.solve.hyperbolic import signature
from tdloc_ros.solve.intersect import intersect_spheres
from tdloc_ros.solve.mirror import CLEAR, may_have_image
from tdloc_ros.solve.window import echoes_needed

_LOOSEST = 0.3  # of the RMS range; about where the solver calls the geometry degenerate
_RIVAL_COST = 35.0  # a second position that costs less makes the solver refuse about one ping in twenty, or more
_DISTINCT = 4.0  # standard deviations; a second minimum nearer than this is hardly worse than the noise
_MOST_TRIALS = 12  # beacons at a place whose failure is tested for a mirror image; the rest hardly hold the layout up
_STEPS = 12  # of Gauss-Newton, toward a second position


class Places(NamedTuple):
    """N places, each with K beacons that it may hear, the nearest first.

    A state has Q entries: a shift from the place, a velocity, and for time differences the metres that the clock adds.
    """

    position: Floats  # (N, 3) m
    anchor: Floats  # (N, K, 3) m
    distance: Floats  # (N, K) m
    flight: Floats  # (N, K) s from sending to hearing
    jacobian: Floats  # (N, K, Q) of the ranges, in standard deviations

    @classmethod
    def at(cls, position: Floats, anchor: Floats, latency: Floats, settings: FixSettings, clocked: bool) -> "Places":
        """What a vehicle at rest would measure at each position."""
        distance = sight(position[:, None], anchor)[0]
        places = cls(position, anchor, distance, latency + 2 * distance / settings.propagation_speed, np.zeros(0))
        states = np.zeros((len(position), 2 * settings.dimensions + (1 if clocked else 0)))
        return places._replace(jacobian=places.linearise(states, settings)[1])

    @property
    def clocked(self) -> bool:
        """Whether the transmit time is unknown."""
        return self.jacobian.shape[2] % 2 == 1

    def take(self, rows: Mask) -> "Places":
        """Only some of the places."""
        return Places(*(column[rows] for column in self))

    def linearise(self, states: Floats, settings: FixSettings) -> tuple[Floats, Floats]:
        """Residuals (N, K) and their Jacobian (N, K, Q) in standard deviations, if each place is read as a state."""
        p, clock = settings.dimensions, states[:, None, 2 * settings.dimensions :]
        sent = (self.position + states[:, :p] @ np.eye(p, 3))[:, None]
        travel = (states[:, p : 2 * p] @ np.eye(p, 3))[:, None] * self.flight[..., None]
        expected = predict_ranges(sent, None if settings.one_way else sent + travel, self.anchor)
        by_velocity = expected.by_heard[..., :p] * self.flight[..., None]
        by_clock = np.ones((*self.distance.shape, clock.shape[2]))
        jacobian = np.dstack([expected.by_position[..., :p], by_velocity, by_clock])
        residual = self.distance - expected.distance - clock.sum(axis=2)
        return residual / _noise(settings), jacobian / _noise(settings)


def judge(places: Places, heard: Mask, settings: FixSettings) -> tuple[Floats, Mask]:
    """With the `heard` (N, K) beacons: the RMS error of position, infinite where blind, and whether it is ambiguous."""
    p = settings.dimensions
    information = _information(places.jacobian, heard, settings)
    variance = np.trace(np.linalg.inv(information)[:, :p, :p], axis1=1, axis2=2)
    sighted = _is_sighted(places, variance, heard.sum(axis=1), (places.distance**2 * heard).sum(axis=1), settings)
    ambiguous = np.zeros_like(sighted)
    sigma = np.sqrt(np.where(sighted, variance, np.inf))
    ambiguous[sighted] = _has_rival(places.take(sighted), heard[sighted], sigma[sighted], settings)
    return sigma, ambiguous


def judge_failures(places: Places, heard: Mask, covered: Mask, settings: FixSettings) -> tuple[Floats, Mask]:
    """As `judge`, but (N, K): with each beacon out in turn. Only places that are `covered` are tested for mirrors."""
    p, jacobian = settings.dimensions, places.jacobian * heard[..., None]
    squares = places.distance**2 * heard

    # Sherman and Morrison's formula takes one echo out of the covariance.
    covariance = np.linalg.inv(_information(jacobian, heard, settings))
    gain = jacobian @ covariance
    growth = (gain[..., :p] ** 2).sum(axis=2) / np.maximum(1 - (gain * jacobian).sum(axis=2), 1e-15)
    variance = np.trace(covariance[:, :p, :p], axis1=1, axis2=2)[:, None] + growth
    count, total = heard.sum(axis=1, keepdims=True) - heard, squares.sum(axis=1, keepdims=True) - squares
    sigma = np.sqrt(np.where(_is_sighted(places, variance, count, total, settings), variance, np.inf))

    flatness = _measure_flatness(places, heard, settings)
    ambiguous, rows = np.zeros_like(heard), np.arange(len(heard))
    for slot in np.argsort(np.where(heard, -flatness.support, 1.0), axis=1).T[:_MOST_TRIALS]:
        tried = covered & heard[rows, slot] & np.isfinite(sigma[rows, slot])
        rest = (heard & (np.arange(heard.shape[1]) != slot[:, None]))[tried]
        ambiguous[tried, slot[tried]] = _has_rival(places.take(tried), rest, sigma[rows, slot][tried], settings)
    return sigma, ambiguous


def _is_sighted(places: Places, variance: Floats, count: Indices, squares: Floats, settings: FixSettings) -> Mask:
    """From the variance of position, the number of beacons heard, and the sum of their squared distances."""
    side_stands_in = settings.side != "none" and not places.clocked
    enough = count >= echoes_needed(settings) - (1 if side_stands_in else 0)
    return enough & (variance > 0) & (variance * count < _LOOSEST**2 * squares)


class _Flatness(NamedTuple):
    """The line or plane that passes closest to the beacons heard at each place."""

    normal: Floats  # (N, p)
    depth: Floats  # (N,) m from it to the place, along the normal
    support: Floats  # (N, K) 1/m², each beacon's part in keeping the layout from flat


def _measure_flatness(places: Places, heard: Mask, settings: FixSettings) -> _Flatness:
    p = settings.dimensions
    tolerance = _noise(settings) + places.flight * (0 if settings.one_way else settings.max_speed / 2)
    weight = heard / (tolerance * (places.distance + tolerance)) ** 2
    centre = np.einsum("nk,nkp->np", weight, places.anchor[..., :p]) / weight.sum(axis=1).clip(1e-300)[:, None]
    arms = places.anchor[..., :p] - centre[:, None]
    normal = np.linalg.eigh((arms * weight[..., None]).transpose(0, 2, 1) @ arms)[1][:, :, 0]
    depth = ((places.position[:, :p] - centre) * normal).sum(axis=1)
    return _Flatness(normal, depth, weight * (arms @ normal[..., None])[..., 0] ** 2)


def _has_rival(places: Places, heard: Mask, sigma: Floats, settings: FixSettings) -> Mask:
    """Whether a second position that `side` allows explains the echoes nearly as well."""
    p = settings.dimensions
    normal, depth, support = _measure_flatness(places, heard, settings)
    on_the_side = np.sign(depth) * (normal @ SIDES[settings.side][:p]) > LEAST_SIDE_COSINE
    few = heard.sum(axis=1) <= p
    found = few & ~(on_the_side & (np.abs(depth) > CLEAR * sigma))

    def search(tried: Mask, shift: Floats) -> None:
        found[tried] |= _settles_elsewhere(places.take(tried), heard[tried], shift[tried], settings)

    blur, nearest = support.sum(axis=1).clip(1e-30) ** -0.5, np.where(heard, places.distance, np.inf).min(axis=1)
    flat = may_have_image(blur, depth, _noise(settings), nearest)
    search(flat & ~on_the_side & ~few, -2 * depth[:, None] * normal)
    if places.clocked and len(heard):
        shift = _find_other_root(places, heard, settings)
        forbidden = on_the_side & ((depth + (shift * normal).sum(axis=1)) * depth < 0)
        search(np.isfinite(shift).all(axis=1) & ~forbidden & ~found, shift)
    return found


def _find_other_root(places: Places, heard: Mask, settings: FixSettings) -> Floats:
    """(N, p): the shift to the second solution of the nearest p + 1 arrival times; NaN where there is none."""
    p, rows = settings.dimensions, np.arange(len(heard))[:, None]
    nearest = np.argsort(~heard, axis=1, kind="stable")[:, : p + 1]
    arms, ranges = places.anchor[rows, nearest] - places.position[:, None], places.distance[rows, nearest]
    with np.errstate(all="ignore"):
        roots = intersect_spheres(
            np.dstack([arms[..., :p], ranges]), -np.square(arms[..., p:]).sum(axis=2), signature(p)
        )
    other = roots.reshape(2, -1, p + 1).sum(axis=0)  # one of the two is the place itself, at zero
    before_arrival = other[:, p] < ranges.min(axis=1) + CLEAR * _noise(settings)
    return np.where(before_arrival[:, None], other[:, :p], np.nan)


def _settles_elsewhere(places: Places, heard: Mask, shift: Floats, settings: FixSettings) -> Mask:
    """Gauss-Newton from `shift` (N, p) away: does it settle somewhere else, at a low cost?"""
    p, size = settings.dimensions, places.jacobian.shape[2]
    states, prior = shift @ np.eye(p, size), _prior(size, settings)
    for _ in range(_STEPS):
        residual, jacobian = places.linearise(states, settings)
        residual *= heard
        cost = (residual**2).sum(axis=1) + states**2 @ prior
        downhill = np.einsum("nk,nkq->nq", residual, jacobian) - states * prior
        step = np.linalg.solve(_information(jacobian, heard, settings), downhill[..., None])[..., 0]
        too_far = 2 * np.linalg.norm(step[:, :p], axis=1) / np.linalg.norm(shift, axis=1).clip(1e-9)
        too_fast = np.linalg.norm(step[:, p : 2 * p], axis=1) / (settings.propagation_speed / 30)
        states += step / np.maximum(1, np.maximum(too_far, too_fast))[:, None]
    covariance = np.linalg.inv(_information(places.jacobian, heard, settings))[:, :p, :p]
    separation = (states[:, :p] * np.linalg.solve(covariance, states[:, :p, None])[..., 0]).sum(axis=1)
    on_the_way_back = cost > separation / 2  # in the true minimum's own bowl, the two are equal
    return (cost < _RIVAL_COST) & (separation > _DISTINCT**2) & ~on_the_way_back


def _noise(settings: FixSettings) -> float:
    """The σ of a range, in m. Within one ping, a lasting error is as good as noise."""
    return math.hypot(settings.range_noise(), settings.lasting_sigma)


def _information(jacobian: Floats, heard: Mask, settings: FixSettings) -> Floats:
    """(N, Q, Q), nudged so that it has an inverse, a huge one, where the echoes leave a direction free."""
    identity = np.eye(jacobian.shape[2])
    information = (jacobian * heard[..., None]).transpose(0, 2, 1) @ jacobian + identity * _prior(
        len(identity), settings
    )
    return information * (1 + 1e-13 * identity) + 1e-30 * identity


def _prior(size: int, settings: FixSettings) -> Floats:
    """(Q,): the information on each entry of a state before any echo."""
    prior = np.zeros(size)
    if settings.speed_prior or settings.one_way:
        prior[settings.dimensions : 2 * settings.dimensions] = settings.max_speed**-2
    return prior
