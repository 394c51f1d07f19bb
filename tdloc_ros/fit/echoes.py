"""Echoes as evidence on the track and the site, through the exact delay equation."""

import numpy as np
from scipy.linalg import helmert

from tdloc_ros.fit.lasting import Lasting
from tdloc_ros.fit.noise import Noise
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.site import PATTERN_TERMS, Site
from tdloc_ros.fit.spline import blend
from tdloc_ros.fit.term import Rows
from tdloc_ros.fit.trajectory import Track, Trajectory
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.delay import predict
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings

_LEAST_NOISE = 1e-3  # of the configured
_LEFT_IN_CELL = 2 / 3  # of a cell's mean square error; a lasting error's knot serves three cells and takes the rest


class EchoTerm:
    """Residuals are metres of range, positive where an echo reads long. Brings the `lasting` errors with it."""

    def __init__(
        self, recording: Recording, start: Track, trajectory: Trajectory, site: Site, settings: Settings
    ) -> None:
        arms = _arms(recording, start)
        link = recording.beacon * len(recording.arms) + recording.transducer[recording.ping]
        placed = (trajectory.stretch >= 0) & np.isfinite(arms).all(1)
        self.used: Indices = np.flatnonzero(placed[recording.ping] & ~_repeated(link, recording.delay))
        if len(self.used) < 2:
            raise InputError("no range changes while the vehicle is located")
        ping, beacon = recording.ping[self.used], recording.beacon[self.used]
        self._trajectory, self._site, self._one_way = trajectory, site, settings.one_way
        self._delay, self._speed, self._arm = recording.delay[self.used], recording.speed[ping], arms[ping]
        self._to_range, self._heard = recording.to_range, np.searchsorted(site.heard, beacon)

        # By the starting track: a weight or a slope that followed the measured range would follow its error too.
        sight = trajectory.start.position[ping] + self._arm - site.beacons.positions[beacon]
        times, ranges = recording.times[ping], np.maximum(np.linalg.norm(sight, axis=1), 1e-6)
        contrasts = helmert(len(recording.arms)).T[recording.transducer[ping]]
        self._linear = np.column_stack([contrasts, _pattern(ranges, sight[:, 2] / ranges)])
        self._linear_columns = np.r_[site.contrasts, site.pattern]
        self.noise = Noise(recording.sigma[self.used] * self._to_range, _LEAST_NOISE, beacon, ranges)
        first = site.size + trajectory.columns.size
        self.lasting = Lasting(link[self.used], times, trajectory.travel(ping), ranges, settings.lasting_sigma, first)
        self.lasting.restart(self.range_noise)
        self._redundancy: Floats = np.ones(len(ping))

        # The chord from transmit to receive stands in for the path, which makes the equation exact under acceleration.
        half = np.zeros(len(ping)) if settings.one_way else self._delay / 2
        middle = trajectory.spline.basis(times + half, trajectory.stretch[ping])
        self._knots, self._velocity = middle.knots, middle.rate
        self._position = middle.value - middle.rate * half[:, None] + middle.acceleration * half[:, None] ** 2 / 2
        common = np.tile([site.scale, site.offset, *self._linear_columns], (len(ping), 1))
        own = site.constant[self._heard], site.position[self._heard]
        track = trajectory.columns[self._knots].reshape(len(ping), -1)
        self.columns: Indices = np.column_stack([track, self.lasting.columns, common, *own]).astype(np.int32)

    @property
    def weight(self) -> Floats:
        return self.noise.weight / self._redundancy

    @property
    def range_noise(self) -> float:
        """Metres of white noise in a typical echo, as learnt."""
        return float(np.sqrt(np.median(self.noise.variance)))

    def pattern(self, unknowns: Floats) -> Floats:
        """(E,) m of error that follows distance and elevation."""
        return self._linear[:, -PATTERN_TERMS:] @ unknowns[self._site.pattern]

    def rows(self, unknowns: Floats) -> Rows:
        site, to_range = self._site, self._to_range
        axes, site_axes = site.dimensions, site.position.shape[1]
        around = self._trajectory.knots(unknowns).take(self._knots, axis=0)
        position, velocity = blend(self._position, around) + self._arm, blend(self._velocity, around)
        anchor = site.beacons.positions[site.heard]
        anchor[:, :site_axes] += unknowns[site.position]
        latency = site.beacons.latencies[site.heard] + (unknowns[site.offset] + unknowns[site.constant]) / to_range
        speed = self._speed * np.exp(-unknowns[site.scale])
        expected = predict(position, velocity, anchor[self._heard], speed, latency[self._heard], one_way=self._one_way)

        by_position = expected.by_position[:, :axes] * to_range
        by_velocity = expected.by_velocity[:, :axes] * to_range
        by_knot = self._position[:, :, None] * by_position[:, None] + self._velocity[:, :, None] * by_velocity[:, None]
        common = -expected.by_speed * speed * to_range, expected.by_latency, self._linear
        own = expected.by_latency, -expected.by_position[:, :site_axes] * to_range
        slopes = by_knot.reshape(len(by_knot), -1), self.lasting.slopes, *common, *own
        errors = self.lasting.errors(unknowns) + self._linear @ unknowns[self._linear_columns]
        return Rows((self._delay - expected.delay) * to_range - errors, np.column_stack(slopes))

    def soften(self, residual: Floats) -> None:
        self.noise.soften(residual)
        self.lasting.restart(self.range_noise)

    def learn(self, residual: Floats, leverage: Floats) -> None:
        self.noise.learn(residual, leverage, self.weight)
        self._redundancy = _design_effect(residual * np.sqrt(self.noise.weight), self.lasting.cell)


def _design_effect(error: Floats, cell: Indices) -> Floats:
    """Kish's factor on each echo's variance, where those of a `cell` share errors too brief to count as lasting."""
    count = np.bincount(cell)
    between = (np.bincount(cell, error) ** 2 / count / _LEFT_IN_CELL)[count > 1] / np.mean(error**2)
    correlation = (between - 1).sum() / max((count - 1).sum(), 1)
    return 1 + (count[cell] - 1) * np.clip(correlation, 0.0, 1.0)


def _pattern(distance: Floats, rise: Floats) -> Floats:
    """(E, PATTERN_TERMS) shapes of error that are common to all beacons, other than an offset and a scale.

    A receiver's timing depends on the signal's strength, and an antenna's on the elevation, whose sine is `rise`.
    Only slight curvature tells an offset from a scale or from a shift of the track, and these errors mimic it.
    """
    place = (distance - distance.mean()) / max(distance.std(), 1e-6)
    line, bounded = np.vander(place, 2), np.clip(place, -2.0, 2.0)
    shapes = np.column_stack([bounded**2 / 1.2, bounded**3 / 2.5, 2 * rise, 4 * rise**2])  # each is about 1 RMS
    return shapes - line @ np.linalg.lstsq(line, shapes, rcond=None)[0]


def _arms(recording: Recording, start: Track) -> Floats:
    """(P, 3) m from the main transducer to each ping's own, in the map frame; NaN where the attitude is not known."""
    rotation = np.full((1, 3, 3), np.nan) if start.rotation is None else start.rotation
    arms = (rotation @ (recording.arms - recording.arms[0])[recording.transducer, :, None])[:, :, 0]
    return np.where(recording.transducer[:, None] == 0, 0.0, arms)


def _repeated(link: Indices, delay: Floats) -> Mask:
    """Whether each echo only repeats its link's last, as from a device that resends a stale range."""
    order = np.argsort(link, kind="stable")
    return np.r_[False, (np.diff(link[order]) == 0) & (np.diff(delay[order]) == 0)][np.argsort(order)]
