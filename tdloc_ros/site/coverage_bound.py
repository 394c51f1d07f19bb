"""The Cramér-Rao bound and the mirror test, for a vehicle at rest at each of many places at once."""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.delay import predict
from tdloc_ros.model.fix_settings import LEAST_SIDE_COSINE, SIDES, FixSettings
from tdloc_ros.solve.window import echoes_needed

_LOOSEST = 0.3  # of the RMS range; about where the solver calls the geometry degenerate
_RIVAL_COST = 35.0  # a mirror image that costs less makes the solver refuse about one ping in twenty, or more
_DISTINCT = 4.0  # standard deviations; a second minimum nearer than this is hardly worse than the noise
_CLEAR = 3.0  # standard deviations from the line of just two beacons, within which the solver gives no position
_MOST_TRIALS = 12  # beacons at a place whose failure is tested for a mirror image; the rest hardly hold the layout up


class Places(NamedTuple):
    """N places, each with K beacons that it may hear."""

    position: Floats  # (N, 3) m
    anchor: Floats  # (N, K, 3) m
    latency: Floats  # (N, K) s
    delay: Floats  # (N, K), in standard deviations
    jacobian: Floats  # (N, K, 2p), of that, by position then velocity

    def take(self, rows: Mask) -> "Places":
        """Only some of the places."""
        return Places(*(column[rows] for column in self))


def survey(position: Floats, anchor: Floats, latency: Floats, settings: FixSettings) -> Places:
    """What each place would measure."""
    return Places(position, anchor, latency, *_echoes(position, np.zeros_like(position), anchor, latency, settings))


def judge(places: Places, heard: Mask, settings: FixSettings) -> tuple[Floats, Mask]:
    """With the `heard` (N, K) beacons: the RMS error of position, infinite where blind, and whether it is ambiguous."""
    p = settings.dimensions
    information = _information(places.jacobian, heard, settings)
    variance = np.trace(np.linalg.inv(information)[:, :p, :p], axis1=1, axis2=2)
    distance = np.linalg.norm(places.anchor - places.position[:, None], axis=2)
    count = heard.sum(axis=1)
    sighted = _is_sighted(variance, count, (distance**2 * heard).sum(axis=1), settings)
    ambiguous = np.zeros_like(sighted)
    sigma = np.sqrt(np.where(sighted, variance, np.inf))
    ambiguous[sighted] = _has_mirror(places.take(sighted), heard[sighted], distance[sighted], sigma[sighted], settings)
    return sigma, ambiguous


def judge_failures(places: Places, heard: Mask, covered: Mask, settings: FixSettings) -> tuple[Floats, Mask]:
    """As `judge`, but (N, K): with each beacon out in turn. Only places that are `covered` are tested for mirrors."""
    p, jacobian = settings.dimensions, places.jacobian * heard[..., None]
    distance = np.linalg.norm(places.anchor - places.position[:, None], axis=2)
    squares = distance**2 * heard

    # Sherman and Morrison's formula takes one echo out of the covariance.
    covariance = np.linalg.inv(_information(jacobian, heard, settings))
    gain = jacobian @ covariance
    growth = (gain[..., :p] ** 2).sum(axis=2) / np.maximum(1 - (gain * jacobian).sum(axis=2), 1e-15)
    variance = np.trace(covariance[:, :p, :p], axis1=1, axis2=2)[:, None] + growth
    count, total = heard.sum(axis=1, keepdims=True) - heard, squares.sum(axis=1, keepdims=True) - squares
    sigma = np.sqrt(np.where(_is_sighted(variance, count, total, settings), variance, np.inf))

    weight, _, spokes, _, axes = _layout(places, heard, distance, settings)
    support = weight * (spokes @ axes[:, :, :1])[..., 0] ** 2  # each beacon's part in keeping the layout from flat
    ambiguous, rows = np.zeros_like(heard), np.arange(len(heard))
    for slot in np.argsort(np.where(heard, -support, 1.0), axis=1).T[:_MOST_TRIALS]:
        tried = covered & heard[rows, slot] & np.isfinite(sigma[rows, slot])
        rest = (heard & (np.arange(heard.shape[1]) != slot[:, None]))[tried]
        found = _has_mirror(places.take(tried), rest, distance[tried], sigma[rows, slot][tried], settings)
        ambiguous[tried, slot[tried]] = found
    return sigma, ambiguous


def _is_sighted(variance: Floats, count: Indices, squared_distances: Floats, settings: FixSettings) -> Mask:
    enough = count >= echoes_needed(settings) - (settings.side != "none")
    return enough & (variance > 0) & (variance * count < _LOOSEST**2 * squared_distances)


def _layout(places: Places, heard: Mask, distance: Floats, settings: FixSettings) -> tuple[Floats, ...]:
    """The beacons' weights, their centre, the spokes from it, and the strengths and axes of those, weakest first."""
    p, speed = settings.dimensions, settings.propagation_speed
    tolerance = _delay_sigma(settings) * speed / 2 + distance * (0 if settings.one_way else settings.max_speed / speed)
    weight = heard / (tolerance * (distance + tolerance)) ** 2
    centre = np.einsum("nk,nkp->np", weight, places.anchor[..., :p]) / weight.sum(axis=1).clip(1e-300)[:, None]
    spokes = places.anchor[..., :p] - centre[:, None]
    return weight, centre, spokes, *np.linalg.eigh((spokes * weight[..., None]).transpose(0, 2, 1) @ spokes)


def _has_mirror(places: Places, heard: Mask, distance: Floats, sigma: Floats, settings: FixSettings) -> Mask:
    """Whether a second position, across the beacons' best line or plane, explains the echoes nearly as well."""
    p, noise = settings.dimensions, _delay_sigma(settings) * settings.propagation_speed / 2
    _, centre, _, strengths, axes = _layout(places, heard, distance, settings)
    normal = axes[:, :, 0]
    across = ((places.position[:, :p] - centre) * normal).sum(axis=1)
    on_the_side = np.sign(across) * (normal @ SIDES[settings.side][:p]) > LEAST_SIDE_COSINE

    # Differences of squared ranges are linear in position, and confine any rival to a few 1 / √strength.
    possible = strengths[:, 0] * (2 * across) ** 2 < 4 * _RIVAL_COST
    possible &= strengths[:, 0] * noise * np.where(heard, distance, np.inf).min(axis=1) < 4 * _RIVAL_COST
    few = heard.sum(axis=1) <= p
    possible &= ~on_the_side & ~few
    found = few & ~(on_the_side & (np.abs(across) > _CLEAR * sigma))
    found[possible] = _finds_rival(
        places.take(possible), heard[possible], -2 * (across[:, None] * normal)[possible], settings
    )
    return found


def _finds_rival(places: Places, heard: Mask, shift: Floats, settings: FixSettings) -> Mask:
    """Gauss-Newton from `shift` (N, p) away: does it settle somewhere else, at a low cost?"""
    p = settings.dimensions
    motion = np.zeros((len(shift), 2, 3))  # the shift, and a velocity
    motion[:, 0, :p] = shift
    for _ in range(12):
        delay, jacobian = _echoes(places.position + motion[:, 0], motion[:, 1], places.anchor, places.latency, settings)
        residual, state = (places.delay - delay) * heard, motion[:, :, :p].reshape(-1, 2 * p)
        downhill = np.einsum("nk,nkq->nq", residual, jacobian) - state * _prior(settings)
        step = np.linalg.solve(_information(jacobian, heard, settings), downhill[..., None]).reshape(-1, 2, p)
        too_far = 2 * np.linalg.norm(step[:, 0], axis=1) / np.linalg.norm(shift, axis=1).clip(1e-9)
        too_fast = np.linalg.norm(step[:, 1], axis=1) / (settings.propagation_speed / 30)
        motion[:, :, :p] += step / np.maximum(1, np.maximum(too_far, too_fast))[:, None, None]
    cost = (residual**2).sum(axis=1) + state**2 @ _prior(settings)
    covariance = np.linalg.inv(_information(places.jacobian, heard, settings))[:, :p, :p]
    separation = (state[:, :p] * np.linalg.solve(covariance, state[:, :p, None])[..., 0]).sum(axis=1)
    on_the_way_back = cost > separation / 2  # in the true minimum's own bowl, the two are equal
    return (cost < _RIVAL_COST) & (separation > _DISTINCT**2) & ~on_the_way_back


def _echoes(
    position: Floats, velocity: Floats, anchor: Floats, latency: Floats, settings: FixSettings
) -> tuple[Floats, Floats]:
    p, sigma, speed = settings.dimensions, _delay_sigma(settings), settings.propagation_speed
    expected = predict(position[:, None], velocity[:, None], anchor, speed, latency, one_way=settings.one_way)
    return expected.delay / sigma, np.dstack([expected.by_position[..., :p], expected.by_velocity[..., :p]]) / sigma


def _delay_sigma(settings: FixSettings) -> float:
    """Within one ping, a lasting error is as good as noise."""
    return math.hypot(settings.delay_noise(), 2 * settings.lasting_sigma / settings.propagation_speed)


def _information(jacobian: Floats, heard: Mask, settings: FixSettings) -> Floats:
    """(N, 2p, 2p), nudged so that it has an inverse, a huge one, where the echoes leave a direction free."""
    information = (jacobian * heard[..., None]).transpose(0, 2, 1) @ jacobian + np.diag(_prior(settings))
    identity = np.eye(information.shape[1])
    return information * (1 + 1e-13 * identity) + 1e-30 * identity


def _prior(settings: FixSettings) -> Floats:
    return np.repeat([0.0, (settings.speed_prior or settings.one_way) / settings.max_speed**2], settings.dimensions)
