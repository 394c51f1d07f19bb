"""Wheel odometry as evidence. It adds the heading to the track, as a last channel."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.smoother._banded import Rows, Solution
from tdloc_ros.track.smoother._fit import TrackFit
from tdloc_ros.track.smoother._motion import JerkTerm, SpeedTerm
from tdloc_ros.track.smoother._noise import Noise
from tdloc_ros.track.smoother._spline import blend
from tdloc_ros.track.smoother._terms import columns_of

_SCALE_SIGMA, _BIAS_SIGMA = 0.05, 0.05  # share and rad/s, before anything is measured
_SPEED_NOISE = 0.005  # of max_speed
_TURN_NOISE = 0.01  # rad/s
_LEAST_NOISE = 0.2  # of those two
_TURN_RATE, _TURN_TIME = 3.0, 0.2  # rad/s and s: roughly the fastest turn, and the time to reach it


def add_wheels(fit: TrackFit, wheels: Floats, settings: Settings) -> bool:
    """Extend a fit of the echoes by `wheels` (W, 4). False if none of them fall within the track."""
    spline, where = fit.spline, fit.corrections
    stretch = np.searchsorted(spline.starts, wheels[:, 0], "right") - 1
    inside = (stretch >= 0) & (wheels[:, 0] <= spline.ends[stretch])
    possible = (np.abs(wheels[:, 1:]) < 10 * np.array([settings.max_speed, settings.max_speed, _TURN_RATE])).all(1)
    wheels, stretch = wheels[inside & possible], stretch[inside & possible]
    if not len(wheels):
        return False

    # One mean per knot: a spline cannot show anything faster.
    _, first, counts = np.unique(spline.basis(wheels[:, 0], stretch).knots[:, 0], return_index=True, return_counts=True)
    term = _WheelTerm(fit, np.add.reduceat(wheels, first) / counts[:, None], stretch[first], settings)
    manoeuvre, heading = settings.max_speed / settings.max_acceleration, np.array([settings.dimensions])
    fit.knots = np.column_stack([fit.knots, term.first_heading(fit.knots, 2 * manoeuvre / spline.step)])
    fit.terms += [
        term,
        JerkTerm(spline, heading, _TURN_RATE / _TURN_TIME, _TURN_TIME, _TURN_NOISE, None),
        SpeedTerm(spline, heading, _TURN_RATE, manoeuvre, None),
    ]
    errors = np.array([where.wheel_scale, where.gyro_scale, where.gyro_bias])
    fit.allow(np.hstack([fit.freedom, where.freedom(errors, np.diag([_SCALE_SIGMA, _SCALE_SIGMA, _BIAS_SIGMA]))]))
    return True


class _WheelTerm:
    """Three rows for each sample: all of vx, then all of vy, then all yaw rates."""

    def __init__(self, fit: TrackFit, wheels: Floats, stretch: Indices, settings: Settings) -> None:
        self._spline, self._corrections = fit.spline, fit.corrections
        self._times, self._basis = wheels[:, 0], fit.spline.basis(wheels[:, 0], stretch)
        self._velocity, self._turn = wheels[:, 1] + 1j * wheels[:, 2], wheels[:, 3]  # vectors are complex: x + iy
        self._arm = complex(settings.offset_x, settings.offset_y)
        sigmas = _SPEED_NOISE * settings.max_speed, _SPEED_NOISE * settings.max_speed, _TURN_NOISE
        self._noises = [Noise(np.full(len(wheels), sigma), _LEAST_NOISE) for sigma in sigmas]

    def first_heading(self, knots: Floats, window: float) -> Floats:
        """(K,) the integrated yaw rate, turned to match the direction of travel over about `window` samples."""
        elapsed = np.minimum(np.diff(self._times), 10 * self._spline.step)
        turned = np.r_[0.0, np.cumsum(elapsed * (self._turn[1:] + self._turn[:-1]) / 2)]
        travel = blend(self._basis.rate, knots[self._basis.knots])[:, :2] @ [1, 1j]
        match = travel * np.conj((self._velocity + 1j * self._turn * self._arm) * np.exp(1j * turned))
        heading = np.zeros(len(knots))
        stretch = self._spline.stretch[self._basis.knots[:, 0]]
        for rows in np.split(np.arange(len(match)), np.flatnonzero(np.diff(stretch)) + 1):
            near = gaussian_filter1d(match[rows].real, window) + 1j * gaussian_filter1d(match[rows].imag, window)
            moving = np.abs(near) >= 0.1 * np.abs(near).max()
            drift = np.interp(self._times[rows], self._times[rows][moving], np.unwrap(np.angle(near[moving])))
            own = slice(*np.searchsorted(self._spline.stretch, stretch[rows[0]] + np.array([0, 1])))
            heading[own] = np.interp(self._spline.times[own], self._times[rows], turned[rows] + drift)
        return heading

    @property
    def weight(self) -> Floats:
        return np.concatenate([noise.weight for noise in self._noises])

    def rows(self, knots: Floats, shared: Floats) -> Rows:
        basis, where = self._basis, self._corrections
        around, channels = knots[basis.knots], np.array([0, 1, knots.shape[1] - 1])
        rate = blend(basis.rate, around)
        turn, to_body = rate[:, -1], np.exp(-1j * blend(basis.value, around)[:, -1])
        transducer = (rate[:, 0] + 1j * rate[:, 1]) * to_body
        base = transducer - 1j * turn * self._arm
        wheel_gain, gyro_gain = 1 + shared[where.wheel_scale], 1 + shared[where.gyro_scale]

        by_x = basis.rate * to_body[:, None]
        by_heading = -1j * (basis.value * transducer[:, None] + basis.rate * self._arm)
        slopes = wheel_gain * np.stack([by_x, 1j * by_x, by_heading], axis=2)
        turn_slopes = np.zeros(slopes.shape)
        turn_slopes[:, :, 2] = gyro_gain * basis.rate
        misfit, count = self._velocity - wheel_gain * base, len(turn)
        scales = np.repeat([where.wheel_scale, where.wheel_scale, where.gyro_scale], count)
        return Rows(
            np.r_[misfit.real, misfit.imag, self._turn - gyro_gain * turn - shared[where.gyro_bias]],
            np.tile(columns_of(basis.knots, channels, knots.shape[1]), (3, 1)),
            np.vstack([slopes.real, slopes.imag, turn_slopes]).reshape(3 * count, -1),
            np.column_stack([scales, np.full(3 * count, where.gyro_bias)]),
            np.column_stack([np.r_[base.real, base.imag, turn], np.repeat([0.0, 0.0, 1.0], count)]),
        )

    def soften(self, rows: Rows) -> None:
        for noise, residual in zip(self._noises, rows.residual.reshape(3, -1), strict=True):
            noise.soften(residual)

    def learn(self, rows: Rows, solution: Solution) -> None:
        variances = solution.variances(rows).reshape(3, -1)
        for noise, residual, predicted in zip(self._noises, rows.residual.reshape(3, -1), variances, strict=True):
            noise.learn(residual, predicted)
