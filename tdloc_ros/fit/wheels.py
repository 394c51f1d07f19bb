"""Wheel odometry as evidence of scale: the straight distance between two moments, which needs no heading."""

import numpy as np

from tdloc_ros.fit.noise import Noise
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.site import Site
from tdloc_ros.fit.term import Rows
from tdloc_ros.fit.trajectory import Trajectory
from tdloc_ros.model.arrays import Floats, Indices

_MANOEUVRES, _LEAST_KNOTS = 2.0, 4  # the time that a chord spans
_LEAST_SAMPLES = 4  # in a chord's time, and no gap of more than this share of it
_SLIP = 0.02  # of a chord: its least σ. Wheels err alike in each turn, which would otherwise count as evidence
_SHORTEST = 3.0  # times a range's noise; a shorter chord has no direction to linearize along
_CONTRADICTION = 1.25  # the ratio to the starting track beyond which the wheels are wrong, and not the ranges
_LEAST_CHORDS = 5


def wheel_terms(recording: Recording, trajectory: Trajectory, site: Site, unknowns: Floats) -> "list[WheelTerm]":
    """The term, or none if the wheels say too little or contradict the starting track."""
    spline, (times, vx, vy, turn) = trajectory.spline, recording.wheels.T
    if len(times) < _LEAST_CHORDS * _LEAST_SAMPLES:
        return []
    duration = max(_MANOEUVRES * trajectory.manoeuvre, _LEAST_KNOTS * spline.step)
    edges = np.unique(np.searchsorted(times, np.arange(times[0], times[-1], duration)))
    if len(edges) <= _LEAST_CHORDS:
        return []
    first, last = edges[:-1], edges[1:]

    def integrals(rate: Floats) -> Floats:
        return (rate[1:] + rate[:-1]) / 2 * np.diff(times)

    # Vectors are complex, x + iy. Each chord is summed apart, so that a wild reading spoils only its own.
    turn, arm = np.clip(turn, -100.0, 100.0), complex(*recording.arms[0, :2])
    velocity = (vx + 1j * vy + 1j * turn * arm) * np.exp(1j * np.r_[0.0, np.cumsum(integrals(turn))])
    length = np.abs(np.add.reduceat(integrals(velocity)[: last[-1]], first))
    unbroken = np.maximum.reduceat(np.diff(times)[: last[-1]], first) <= duration / _LEAST_SAMPLES
    stretch = np.searchsorted(spline.starts, times[first], "right") - 1
    inside = (stretch >= 0) & (times[last] <= spline.ends[stretch])
    kept = unbroken & inside & (length > _SHORTEST * recording.range_sigma) & (length < 1e6)
    if kept.sum() < _LEAST_CHORDS:
        return []
    term = WheelTerm(trajectory, site, times[first[kept]], times[last[kept]], stretch[kept], length[kept])
    ratio = float(np.median(1 - term.rows(unknowns).residual / length[kept]))
    return [term] if 1 / _CONTRADICTION < ratio < _CONTRADICTION else []


class WheelTerm:
    """A row for each chord, of that `length` (m) by the wheels, from one time to another within a stretch."""

    def __init__(
        self, trajectory: Trajectory, site: Site, begins: Floats, ends: Floats, stretch: Indices, length: Floats
    ) -> None:
        begin, end = trajectory.spline.basis(begins, stretch), trajectory.spline.basis(ends, stretch)
        self._knots = trajectory.columns[np.hstack([begin.knots, end.knots]), :2]
        self._blend, self._length, self._scale = np.hstack([-begin.value, end.value]), length, site.wheel_scale
        self._noise = Noise(_SLIP * np.maximum(length, np.median(length)), 1.0)
        self.columns: Indices = np.column_stack(
            [self._knots.reshape(len(length), -1), np.full(len(length), site.wheel_scale)]
        )

    @property
    def weight(self) -> Floats:
        return self._noise.weight

    def rows(self, unknowns: Floats) -> Rows:
        chord, gain = np.einsum("nk,nkc->nc", self._blend, unknowns[self._knots]), 1 + unknowns[self._scale]
        length = np.maximum(np.linalg.norm(chord, axis=1), 1e-9)
        by_knot = self._blend[:, :, None] * (gain * chord / length[:, None])[:, None]
        return Rows(self._length - gain * length, np.column_stack([by_knot.reshape(len(length), -1), length]))

    def soften(self, residual: Floats) -> None:
        self._noise.soften(residual)

    def learn(self, residual: Floats, leverage: Floats) -> None:
        self._noise.learn(residual, leverage, self.weight)
