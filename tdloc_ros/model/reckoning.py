"""Dead reckoning: the one integrator for wheels, and the one for an IMU. Both use the trapezoid rule."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdloc_ros.model.arrays import Floats

Planar = NDArray[np.complex128]  # vectors in the plane, as x + iy

_IDENTITY = np.eye(3)
_GENERATORS = np.cross(_IDENTITY[:, None], _IDENTITY).transpose(0, 2, 1).reshape(3, 9)


class WheelPath(NamedTuple):
    """The pose at each of N times, in the body's axes at the first."""

    positions: Planar  # (N,) m
    yaws: Floats  # (N,) rad, not wrapped


class InertialPath(NamedTuple):
    """What specific force adds up to at each of N times, from rest. Gravity is still in it."""

    rotations: Floats  # (N, 3, 3), from the body's axes to those that the rest is in
    forces: Floats  # (N, 3) m/s²
    velocities: Floats  # (N, 3) m/s
    positions: Floats  # (N, 3) m


def integrate_wheels(times: Floats, velocities: Planar, yaw_rates: Floats) -> WheelPath:
    """From times in s, velocities in the body's axes in m/s, and yaw rates in rad/s, each (N,)."""
    half_spans = (times[1:] - times[:-1]) / 2
    yaws = _accumulate(yaw_rates, half_spans)
    return WheelPath(_accumulate(velocities * np.exp(1j * yaws), half_spans), yaws)


def integrate_imu(times: Floats, forces: Floats, rates: Floats, first: Floats = _IDENTITY) -> InertialPath:
    """From times (N,) in s, and specific forces and rates (N, 3) in the body's axes. `first` is the first rotation."""
    half_spans = (times[1:, None] - times[:-1, None]) / 2
    rotations = np.concatenate([first[None], rotation_by((rates[1:] + rates[:-1]) * half_spans)])
    for power in range((len(times) - 1).bit_length()):  # the running product, by doubling
        rotations[1 << power :] = rotations[: -(1 << power)] @ rotations[1 << power :]
    turned = (rotations @ forces[:, :, None])[:, :, 0]
    velocities = _accumulate(turned, half_spans)
    return InertialPath(rotations, turned, velocities, _accumulate(velocities, half_spans))


def cross_matrix(vectors: Floats) -> Floats:
    """(..., 3, 3), which multiplies as the cross product with each vector (..., 3) does."""
    return vectors.dot(_GENERATORS).reshape(*vectors.shape, 3)


def rotation_by(vectors: Floats) -> Floats:
    """The matrices (..., 3, 3) of rotation vectors (..., 3), by Rodrigues' formula."""
    angles = np.sqrt((vectors * vectors).sum(axis=-1))[..., None, None] + 1e-30
    axes = cross_matrix(vectors) / angles
    return _IDENTITY + np.sin(angles) * axes + (1 - np.cos(angles)) * (axes @ axes)


def _accumulate(rates: NDArray, half_spans: Floats) -> NDArray:
    sums = np.zeros(rates.shape, rates.dtype)
    ((rates[1:] + rates[:-1]) * half_spans).cumsum(axis=0, out=sums[1:])
    return sums
