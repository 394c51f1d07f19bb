"""The track among the fit's unknowns: a spline through a starting track, cut where that pauses for long or jumps."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tdloc_ros.fit import tuning
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.spline import Spline, blend
from tdloc_ros.fit.unknowns import Unknowns
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings


class Track(NamedTuple):
    """Where the main transducer was at each of a recording's P pings."""

    position: Floats  # (P, 3) m, NaN where it is not known. In 2-D, z is taken as given
    rotation: Floats | None = None  # (P, 3, 3) from base_link to the map, NaN where not known; places other transducers


class Trajectory:
    """The spline's knots are added to the `unknowns`."""

    def __init__(self, recording: Recording, start: Track, settings: Settings, unknowns: Unknowns) -> None:
        times, interval = recording.times, recording.interval
        self.manoeuvre = settings.max_speed / settings.max_acceleration  # s
        # Between knots, even the hardest acceleration bends the path by well under the noise.
        step = max(math.sqrt(recording.range_sigma / settings.max_acceleration) / 2, interval)
        longest_gap = min(max(2 * self.manoeuvre, 10 * interval), tuning.LONGEST_GAP * step)

        known = np.flatnonzero(np.isfinite(start.position).all(1))
        gap, stride = np.diff(times[known]), np.linalg.norm(np.diff(start.position[known], axis=0), axis=1)
        jumped = stride > tuning.JUMP_SPEED * settings.max_speed * gap + tuning.JUMP_NOISE * recording.range_sigma
        cut = jumped | (gap > longest_gap) | (np.diff(recording.session[known]) != 0)
        parts = [part for part in np.split(known, np.flatnonzero(cut) + 1) if len(part) >= tuning.LEAST_PINGS]
        if not parts:
            raise InputError(f"the vehicle was never located for {tuning.LEAST_PINGS} pings in a row")

        self.stretch: Indices = np.full(len(times), -1)  # (P,) of each ping; -1 where it is left out
        for number, part in enumerate(parts):
            self.stretch[part[0] : part[-1] + 1] = number
        starts, ends = np.transpose([times[part[[0, -1]]] for part in parts])
        self.spline = Spline(starts, ends + np.median(recording.flight), step)
        knot_times = np.split(self.spline.times, np.flatnonzero(np.diff(self.spline.stretch)) + 1)
        pieces = [
            np.column_stack([np.interp(when, times[part], axis) for axis in start.position[part].T])
            for part, when in zip(parts, knot_times, strict=True)
        ]
        self._times, self._rotation, self._start = times, start.rotation, np.vstack(pieces)
        knot_values = self._start[:, : settings.dimensions]
        columns = unknowns.add(np.repeat(self.spline.times, settings.dimensions), knot_values.ravel())
        self.columns: Indices = columns.reshape(knot_values.shape)  # (K, 2 or 3)
        self.start = self.track(unknowns.values)  # with its gaps bridged

        jitter = tuning.JITTER * self.manoeuvre / step  # knots
        calm = np.vstack([gaussian_filter1d(piece, jitter, 0, mode="nearest") for piece in pieces])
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
