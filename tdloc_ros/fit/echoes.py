"""Echoes as evidence on the track and the site.

    range = exp(scale) distance + offset + bias + pattern + lasting error + clock + noise

Only a time difference has a `clock`: the unknown transmit time that it shares with the other echoes of its label.
"""

import numpy as np
from scipy import ndimage
from scipy.linalg import helmert

from tdloc_ros.fit import tuning
from tdloc_ros.fit.lasting import Lasting
from tdloc_ros.fit.noise import Noise
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.site import PATTERN_TERMS, Site
from tdloc_ros.fit.spline import blend
from tdloc_ros.fit.trajectory import Track, Trajectory
from tdloc_ros.fit.unknowns import Unknowns
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.delay import predict_ranges, sight
from tdloc_ros.model.errors import InputError
from tdloc_ros.numerics.frontal import SparseRows

_LEFT_IN_CELL = 2 / 3  # of a cell's mean square error; a lasting error's knot serves three cells and takes the rest


class EchoTerm:
    """Residuals are metres of range, positive where an echo reads long. Brings the `lasting` errors with it."""

    def __init__(
        self,
        recording: Recording,
        start: Track,
        trajectory: Trajectory,
        site: Site,
        unknowns: Unknowns,
        least_lasting: float,
    ) -> None:
        arms = _place_arms(recording, start)
        placed = (trajectory.stretch >= 0) & np.isfinite(arms).all(1)
        self.used = placed[recording.ping]
        echoes = recording.with_echoes(self.used)
        ping, times = echoes.ping, recording.times[echoes.ping]
        if len(ping) < 2:
            raise InputError("no range changes while the vehicle is located")
        self._trajectory, self._site = trajectory, site
        self._ranges, self._beacon, self._arm = echoes.ranges(site.beacons), echoes.beacon, arms[ping]
        self._radial = site.radials(site.beacons.positions[echoes.beacon])
        self._clocked = echoes.clock >= 0
        self._weather = site.weather[recording.drive[ping]]

        # One set of four knots must serve both ends of a flight, so they are taken from its middle.
        half = echoes.flight / 2
        middle = trajectory.spline.basis(times + echoes.sent + half, trajectory.stretch[ping])
        self._knots, self._sent, self._heard = middle.knots, middle.later(-half), middle.later(half)

        # By the starting track: a weight or a slope that followed the measured range would follow its error too.
        distance, line = sight(trajectory.start.position[ping] + self._arm, site.beacons.positions[echoes.beacon])
        link = echoes.beacon * len(recording.arms) + recording.transducer[ping]
        self.noise = Noise(echoes.sigma * recording.to_range, tuning.LEAST_NOISE, echoes.beacon, late=True)
        self.lasting = Lasting(link, times, trajectory.travel(ping), distance, least_lasting, unknowns)
        self.lasting.restart(self.noise.size)
        self._redundancy: Floats = np.ones(len(ping))

        # Whatever only adds to a range.
        heard = np.searchsorted(site.heard, echoes.beacon)
        contrasts = helmert(len(recording.arms)).T[recording.transducer[ping]]
        shapes = _shape_pattern(distance, line[:, 2])
        clock = _add_clocks(echoes.clock, times, self._ranges - distance, unknowns)
        common = np.tile(np.r_[site.offset, site.contrasts], (len(ping), 1))
        pattern = np.tile(site.pattern, (len(ping), 1))
        self._added_columns = np.column_stack([pattern, self.lasting.columns, common, site.bias[heard], clock])
        ones = np.ones(len(ping))
        self._added = np.column_stack([shapes, self.lasting.jacobian, ones, contrasts, ones, self._clocked])

        self.columns: Indices = np.column_stack(
            [
                trajectory.columns[self._knots].reshape(len(ping), -1),
                site.position[heard],
                np.full(len(ping), site.stretch),
                np.full(len(ping), site.scale),
                self._weather,
                self._added_columns,
            ]
        ).astype(np.int32)

    @property
    def weight(self) -> Floats:
        return self.noise.weight / self._redundancy

    def pattern(self, unknowns: Floats) -> Floats:
        """(E,) m of error that follows distance and elevation."""
        return self._added[:, :PATTERN_TERMS] @ unknowns[self._site.pattern]

    def linearize(self, unknowns: Floats) -> SparseRows:
        site, axes = self._site, self._site.dimensions
        around = self._trajectory.knots(unknowns).take(self._knots, axis=0)
        sent, heard = blend(self._sent, around) + self._arm, blend(self._heard, around) + self._arm
        expected = predict_ranges(sent, heard, site.positions(unknowns)[self._beacon])
        gain = np.exp(unknowns[site.scale] + unknowns[self._weather])
        scaled = gain * expected.distance

        by_sent, by_heard = gain[:, None] * expected.by_sent, gain[:, None] * expected.by_heard
        by_knot = self._sent[:, :, None] * by_sent[:, None, :axes] + self._heard[:, :, None] * by_heard[:, None, :axes]
        by_beacon = -(by_sent + by_heard)
        by_stretch = np.einsum("ni,ni->n", by_beacon, self._radial)
        jacobian = [by_knot.reshape(len(gain), -1), by_beacon, by_stretch, scaled, scaled, self._added]
        added = np.einsum("ni,ni->n", self._added, unknowns[self._added_columns])
        return SparseRows(self._ranges - scaled - added, np.column_stack(jacobian))

    def soften(self, residual: Floats) -> None:
        self.noise.soften(residual)
        self.lasting.restart(self.noise.size)

    def learn(self, residual: Floats, leverage: Floats) -> None:
        # A clock takes the same share of an error whatever the redundancy, which all of its echoes have alike.
        self.noise.learn(residual, leverage, np.where(self._clocked, self.noise.weight, self.weight))
        self._redundancy = _design_effect(residual * np.sqrt(self.noise.weight), self.lasting.cell)


def _add_clocks(label: Indices, times: Floats, errors: Floats, unknowns: Unknowns) -> Indices:
    """(E,) the column of each echo's transmit time, which starts at the median of its label's `errors`.

    An echo that has none gets column 0, by which its slope is zero.
    """
    columns, timed = np.zeros(len(label), dtype=np.intp), label >= 0
    if timed.any():
        labels, first, number = np.unique(label[timed], return_index=True, return_inverse=True)
        medians = ndimage.median(errors[timed], number, np.arange(len(labels)))
        columns[timed] = unknowns.add(times[timed][first], medians)[number]
    return columns


def _design_effect(error: Floats, cell: Indices) -> Floats:
    """Kish's factor on each echo's variance, where those of a `cell` share errors too brief to count as lasting."""
    count = np.bincount(cell)
    between = (np.bincount(cell, error) ** 2 / count / _LEFT_IN_CELL)[count > 1] / np.mean(error**2)
    correlation = (between - 1).sum() / max((count - 1).sum(), 1)
    return 1 + (count[cell] - 1) * np.clip(correlation, 0.0, 1.0)


def _shape_pattern(distance: Floats, rise: Floats) -> Floats:
    """(E, PATTERN_TERMS) shapes of error that are common to all beacons, other than an offset and a scale.

    A receiver's timing depends on the signal's strength, and an antenna's on the elevation, whose sine is `rise`.
    Only slight curvature tells an offset from a scale or from a shift of the track, and these errors mimic it.
    """
    place = (distance - distance.mean()) / max(distance.std(), 1e-6)
    line, bounded = np.vander(place, 2), np.clip(place, -2.0, 2.0)
    shapes = np.column_stack([bounded**2 / 1.2, bounded**3 / 2.5, 2 * rise, 4 * rise**2])  # each is about 1 RMS
    return shapes - line @ np.linalg.lstsq(line, shapes, rcond=None)[0]


def _place_arms(recording: Recording, start: Track) -> Floats:
    """(P, 3) m from the main transducer to each ping's own, in the map frame; NaN where the attitude is not known."""
    rotation = np.full((1, 3, 3), np.nan) if start.rotation is None else start.rotation
    arms = (rotation @ (recording.arms - recording.arms[0])[recording.transducer, :, None])[:, :, 0]
    return np.where(recording.transducer[:, None] == 0, 0.0, arms)
