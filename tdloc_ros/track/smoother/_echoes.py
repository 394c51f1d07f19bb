"""Echoes as evidence on the track and the site, through the exact delay equation."""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import predict
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.smoother._banded import Rows, Solution
from tdloc_ros.track.smoother._corrections import Corrections
from tdloc_ros.track.smoother._noise import Noise
from tdloc_ros.track.smoother._recording import Recording
from tdloc_ros.track.smoother._spline import blend
from tdloc_ros.track.smoother._start import Start
from tdloc_ros.track.smoother._terms import columns_of

_LEAST_NOISE = 1e-3  # of the configured


class EchoTerm:
    """Residuals are metres of range, positive where an echo reads long."""

    def __init__(
        self, recording: Recording, start: Start, beacons: Beacons, settings: Settings, corrections: Corrections
    ) -> None:
        used = start.stretch[recording.ping] >= 0
        self.ping, self.beacon, self._delay = recording.ping[used], recording.beacon[used], recording.delay[used]
        self.beacons = beacons
        self._settings, self._corrections = settings, corrections
        self._speed = recording.speed[self.ping]
        self._to_range = recording.to_range
        self.times = recording.times[self.ping]
        flight = np.abs(self._delay - beacons.latencies[self.beacon])
        self.noise = Noise(recording.sigma[used] * self._to_range, _LEAST_NOISE, self.beacon, flight)

        # The chord from transmit to receive stands in for the path, which makes the equation exact under acceleration.
        half = self._delay / 2
        middle = start.spline.basis(self.times + half, start.stretch[self.ping])
        self._knots, self._velocity = middle.knots, middle.rate
        self._position = middle.value - middle.rate * half[:, None] + middle.acceleration * half[:, None] ** 2 / 2
        self._speed_columns, self._speed_weights = corrections.speed_at(self.times)

    @property
    def weight(self) -> Floats:
        return self.noise.weight

    @property
    def range_noise(self) -> float:
        """Metres of noise in a typical echo, as learnt."""
        return float(np.sqrt(np.median(self.noise.variance)))

    def geometry(self, knots: Floats, shared: Floats) -> tuple[Floats, Floats]:
        """Where the transducer was halfway through each echo's flight (E, 3), and the range it measured (E,)."""
        position, velocity, speed, latency = self._conditions(knots, shared)
        return position + velocity * self._delay[:, None] / 2, (self._delay - latency) * speed / 2

    def _conditions(self, knots: Floats, shared: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each echo's position, velocity, propagation speed and latency."""
        axes = self._settings.dimensions
        around = knots[:, :axes].take(self._knots, axis=0)
        position, velocity = np.full((len(around), 3), self._settings.height), np.zeros((len(around), 3))
        position[:, :axes], velocity[:, :axes] = blend(self._position, around), blend(self._velocity, around)
        speed = self._speed * np.exp((shared[self._speed_columns] * self._speed_weights).sum(1))
        latencies = self.beacons.latencies + shared[self._corrections.latency] / self._to_range
        return position, velocity, speed, latencies[self.beacon]

    def rows(self, knots: Floats, shared: Floats) -> Rows:
        axes, where = self._settings.dimensions, self._corrections
        position, velocity, speed, latency = self._conditions(knots, shared)
        anchor = (self.beacons.positions + shared[where.position])[self.beacon]
        expected = predict(position, velocity, anchor, speed, latency)

        by_position = expected.by_position[:, :axes] * self._to_range
        by_velocity = expected.by_velocity[:, :axes] * self._to_range
        slopes = self._position[:, :, None] * by_position[:, None] + self._velocity[:, :, None] * by_velocity[:, None]
        by_speed = (expected.by_speed * speed * self._to_range)[:, None] * self._speed_weights
        return Rows(
            (self._delay - expected.delay) * self._to_range,
            columns_of(self._knots, np.arange(axes), knots.shape[1]),
            slopes.reshape(len(slopes), -1),
            np.column_stack([self._speed_columns, where.latency[self.beacon], where.position[self.beacon, :axes]]),
            np.column_stack([by_speed, expected.by_latency, -by_position]),
        )

    def soften(self, rows: Rows) -> None:
        self.noise.soften(rows.residual)

    def learn(self, rows: Rows, solution: Solution) -> None:
        self.noise.learn(rows.residual, solution.variances(rows))
