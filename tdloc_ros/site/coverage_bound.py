"""The Cramér-Rao bound and the mirror test, for a vehicle at rest at each of many places at once."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.delay import predict
from tdloc_ros.model.fix_settings import LEAST_SIDE_COSINE, SIDES, FixSettings

_LOOSEST = 0.3  # of the RMS range; about where the solver calls the geometry degenerate
_RIVAL_COST = 35.0  # a mirror image that costs less makes the solver refuse about one ping in twenty, or more
_DISTINCT = 4.0  # standard deviations; a second minimum nearer than this is hardly worse than the noise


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
    sighted = count >= (p + 1 if settings.speed_prior else 2 * p + 1)
    sighted &= (variance > 0) & (variance * count < _LOOSEST**2 * (distance**2 * heard).sum(axis=1))
    ambiguous = np.zeros_like(sighted)
    ambiguous[sighted] = _has_mirror(places.take(sighted), heard[sighted], distance[sighted], settings)
    return np.sqrt(np.where(sighted, variance, np.inf)), ambiguous


def _has_mirror(places: Places, heard: Mask, distance: Floats, settings: FixSettings) -> Mask:
    """Whether a second position, across the beacons' best line or plane, explains the echoes nearly as well."""
    p, noise = settings.dimensions, settings.delay_sigma * settings.propagation_speed / 2
    tolerance = noise + distance * settings.max_speed / settings.propagation_speed
    weight = heard / (tolerance * (distance + tolerance)) ** 2
    centre = np.einsum("nk,nkp->np", weight, places.anchor[..., :p]) / weight.sum(axis=1)[:, None]
    spokes = places.anchor[..., :p] - centre[:, None]
    strengths, axes = np.linalg.eigh((spokes * weight[..., None]).transpose(0, 2, 1) @ spokes)
    normal = axes[:, :, 0]
    across = ((places.position[:, :p] - centre) * normal).sum(axis=1)

    # Differences of squared ranges are linear in position, and confine any rival to a few 1 / √strength.
    possible = strengths[:, 0] * (2 * across) ** 2 < 4 * _RIVAL_COST
    possible &= strengths[:, 0] * noise * np.where(heard, distance, np.inf).min(axis=1) < 4 * _RIVAL_COST
    possible &= np.sign(across) * (normal @ SIDES[settings.side][:p]) <= LEAST_SIDE_COSINE
    found = np.zeros_like(possible)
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
    p, sigma = settings.dimensions, settings.delay_sigma
    expected = predict(position[:, None], velocity[:, None], anchor, settings.propagation_speed, latency)
    return expected.delay / sigma, np.dstack([expected.by_position[..., :p], expected.by_velocity[..., :p]]) / sigma


def _information(jacobian: Floats, heard: Mask, settings: FixSettings) -> Floats:
    """(N, 2p, 2p), nudged so that it has an inverse, a huge one, where the echoes leave a direction free."""
    information = (jacobian * heard[..., None]).transpose(0, 2, 1) @ jacobian + np.diag(_prior(settings))
    identity = np.eye(information.shape[1])
    return information * (1 + 1e-13 * identity) + 1e-30 * identity


def _prior(settings: FixSettings) -> Floats:
    return np.repeat([0.0, settings.speed_prior / settings.max_speed**2], settings.dimensions)
