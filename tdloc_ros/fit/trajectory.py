"""The track among the fit's unknowns: a spline through a starting track, cut where that pauses for long or jumps."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.spline import Spline, blend
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings

_LONGEST_GAP = 100  # knots; bounds the memory that one ping can cost
_JUMP_SPEED, _JUMP_NOISE = 2.0, 10.0  # times max_speed and a range's noise; a needless cut costs little
_LEAST_PINGS = 5  # a shorter stretch is a false start
_JITTER = 0.3  # of a manoeuvre: anything quicker in the starting track is noise, not travel


class Track(NamedTuple):
    """Where the main transducer was at each of a recording's P pings."""

    position: Floats  # (P, 3) m, NaN where it is not known. In 2-D, z is taken as given
    rotation: Floats | None = None  # (P, 3, 3) from base_link to the map, NaN where not known; places other transducers


class Trajectory:
    """The spline's knots are the unknowns from `first` on."""

    def __init__(self, recording: Recording, start: Track, settings: Settings, first: int) -> None:
        times, interval = recording.times, recording.interval
        self.manoeuvre = settings.max_speed / settings.max_acceleration  # s
        # Between knots, even the hardest acceleration bends the path by well under the noise.
        step = max(math.sqrt(recording.range_sigma / settings.max_acceleration) / 2, interval)
        longest_gap = min(max(2 * self.manoeuvre, 10 * interval), _LONGEST_GAP * step)

        known = np.flatnonzero(np.isfinite(start.position).all(1))
        gap, stride = np.diff(times[known]), np.linalg.norm(np.diff(start.position[known], axis=0), axis=1)
        jumped = stride > _JUMP_SPEED * settings.max_speed * gap + _JUMP_NOISE * recording.range_sigma
        cut = jumped | (gap > longest_gap) | (np.diff(recording.session[known]) != 0)
        parts = [part for part in np.split(known, np.flatnonzero(cut) + 1) if len(part) >= _LEAST_PINGS]
        if not parts:
            raise InputError(f"the vehicle was never located for {_LEAST_PINGS} pings in a row")

        self.stretch: Indices = np.full(len(times), -1)  # (P,) of each ping; -1 where it is left out
        for number, part in enumerate(parts):
            self.stretch[part[0] : part[-1] + 1] = number
        starts, ends = np.transpose([times[part[[0, -1]]] for part in parts])
        self.spline = Spline(starts, ends + np.median(recording.delay), step)
        knot_times = np.split(self.spline.times, np.flatnonzero(np.diff(self.spline.stretch)) + 1)
        pieces = [
            np.column_stack([np.interp(when, times[part], axis) for axis in start.position[part].T])
            for part, when in zip(parts, knot_times, strict=True)
        ]
        self._times, self._rotation, self._start = times, start.rotation, np.vstack(pieces)
        self.columns: Indices = first + np.arange(self.spline.size * settings.dimensions).reshape(self.spline.size, -1)
        self.values: Floats = self._start[:, : settings.dimensions].ravel()  # to start from
        self.times: Floats = np.repeat(self.spline.times, settings.dimensions)
        self.start = self.track(np.r_[np.zeros(first), self.values])  # with its gaps bridged

        calm = np.vstack([gaussian_filter1d(x, _JITTER * self.manoeuvre / step, 0, mode="nearest") for x in pieces])
        self._odometer = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(calm, axis=0), axis=1))]

    def knots(self, unknowns: Floats) -> Floats:
        """(K, 3) m."""
        return np.column_stack([unknowns[self.columns], self._start[:, self.columns.shape[1] :]])

    def travel(self, pings: Indices) -> Floats:
        """Metres that the starting track has come by each of `pings`."""
        basis = self.spline.basis(self._times[pings], self.stretch[pings])
        return (basis.value * self._odometer[basis.knots]).sum(1)

    def track(self, unknowns: Floats) -> Track:
        """The position at each ping."""
        inside, position = self.stretch >= 0, np.full((len(self._times), 3), np.nan)
        basis = self.spline.basis(self._times[inside], self.stretch[inside])
        position[inside] = blend(basis.value, self.knots(unknowns)[basis.knots])
        return Track(position, self._rotation)
