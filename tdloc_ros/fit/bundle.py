"""Fit one track, the site and the lasting errors to all the evidence of a recording."""

import math
from collections.abc import Callable

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.echoes import EchoTerm
from tdloc_ros.fit.motion import JerkTerm, SpeedTerm
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.reference import Reference, ReferenceTerm, add_frame
from tdloc_ros.fit.result import Adjustment, measure_settings
from tdloc_ros.fit.site import Priors, Site
from tdloc_ros.fit.term import LearningTerm
from tdloc_ros.fit.trajectory import Track, Trajectory
from tdloc_ros.fit.unknowns import Unknowns
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.sparse import SparseFit


def fit_track(recording: Recording, start: Track, beacons: Beacons, settings: Settings) -> Adjustment:
    """Quickly, the best track on a site that is taken exactly as it is given."""
    bundle = Bundle(recording, start, beacons, settings)
    bundle.approach(Priors())
    return bundle.result()


class Bundle:
    """From a rough track and table, `approach` the optimum and then `settle` on it, under any priors in turn.

    `on_step` is called after each step of the solver.
    """

    def __init__(
        self,
        recording: Recording,
        start: Track,
        beacons: Beacons,
        settings: Settings,
        reference: Reference | None = None,
        on_step: Callable[[], object] = lambda: None,
    ) -> None:
        self.recording, self._settings, self._on_step = recording, settings, on_step
        self.site = site = Site(beacons, recording, settings)
        self.frame = add_frame(site, reference) if reference else np.zeros(0, dtype=np.intp)
        unknowns = Unknowns(site.size)
        self._trajectory = trajectory = Trajectory(recording, start, settings, unknowns)
        self._echoes = EchoTerm(recording, start, trajectory, site, unknowns, settings.lasting_sigma)
        self._terms: list[LearningTerm] = [
            self._echoes,
            *self._echoes.lasting.terms,
            JerkTerm(trajectory, site, settings.max_acceleration, recording.range_sigma),
            SpeedTerm(trajectory, site, settings.max_speed),
        ]
        if reference:
            term = ReferenceTerm(reference, self.frame, trajectory, site, unknowns)
            self._terms += [term, *term.lasting.terms]
        self.solver = SparseFit(self._terms, unknowns.values, site.size, unknowns.times)

    @property
    def samples(self) -> float:
        """How many independent lasting errors the recording holds."""
        return self._echoes.lasting.samples

    @property
    def corrections(self) -> Floats:
        """The present values of the site's unknowns."""
        return self.solver.unknowns[: self.site.size].copy()

    @property
    def track(self) -> Track:
        """The present track."""
        return self._trajectory.track(self.solver.unknowns)

    def sigmas(self, priors: Priors) -> Floats:
        """The prior standard deviation of each of the site's unknowns."""
        return self.site.sigmas(priors, self._echoes.lasting.size)

    def sizes(self) -> tuple[float, float]:
        """Metres of white noise and of lasting error."""
        lasting, noise = self._echoes.lasting, self._echoes.noise.scale * self.recording.range_sigma
        return math.sqrt(max(noise**2 - lasting.missed, noise**2 / 4)), lasting.size

    def approach(self, priors: Priors) -> None:
        """Come near the optimum from afar, with weights that forgive a rough start."""
        self._assume(priors)
        if priors.offset:  # the track may be right while all ranges read far too long, and it must not give way
            offset = np.array([self.site.offset])
            self.solver.move(offset, self.solver.unknowns[offset] + np.median(self.solver.rows[0].residual))
        for _ in range(tuning.MOST_STEPS):
            for term, rows in zip(self._terms, self.solver.rows, strict=True):
                term.soften(rows.residual)
            if self._step(priors) < tuning.NEAR:
                break

    def settle(self, priors: Priors) -> None:
        """Converge, while learning the size of every kind of error and which measurements are wrong."""
        for _ in range(tuning.MOST_STEPS):  # first catch up with the priors, under the present weights
            if self._step(priors) < 1:
                break
        for _ in range(tuning.MOST_STEPS):
            before = self.sizes()
            for term, rows, leverage in zip(self._terms, self.solver.rows, self.solver.leverages(), strict=True):
                term.learn(rows.residual, leverage)
            moved = self._step(priors)
            if max(moved, math.dist(before, self.sizes()) / math.hypot(*before)) < tuning.SETTLED:
                break

    def result(self) -> Adjustment:
        """The present state of the fit, in terms of the beacon table and the settings."""
        site, recording, echoes = self.site, self.recording, self._echoes
        values, covariance = self.solver.unknowns, self.solver.covariance()
        count, variance = len(site.beacons), covariance.diagonal()

        biases, bias_variance, position_covariance = np.zeros(count), np.zeros(count), np.zeros((count, 3, 3))
        biases[site.heard] = values[site.offset] + values[site.bias]
        bias_variance[site.heard] = variance[site.offset] + variance[site.bias] + 2 * covariance[site.offset, site.bias]
        position_covariance[site.heard] = covariance[site.position[:, :, None], site.position[:, None]]

        pattern, (noise, lasting) = echoes.pattern(values), self.sizes()
        lasting = math.sqrt(lasting**2 + np.mean(pattern**2))  # to a tracker, the pattern is a lasting error too
        residual, trust = np.full(len(recording.delay), np.nan), np.zeros(len(recording.delay))
        residual[echoes.used] = self.solver.rows[0].residual + echoes.lasting.errors(values) + pattern
        trust[echoes.used] = echoes.noise.trust
        scale = math.expm1(values[site.scale])
        return Adjustment(
            beacons=Beacons(
                site.beacons.ids, site.positions(values), site.beacons.latencies + biases / recording.to_range
            ),
            settings=measure_settings(self._settings, recording, noise, lasting, scale),
            position_covariance=position_covariance,
            latency_sigma=np.sqrt(np.maximum(bias_variance, 0.0)) / recording.to_range,
            scale=scale,
            noise=noise,
            lasting=lasting,
            track=self.track,
            residual=residual,
            trust=trust,
        )

    def _assume(self, priors: Priors) -> None:
        sigma = self.sigmas(priors)
        held = np.flatnonzero(sigma == 0)
        self.solver.move(held, np.where(held == self.site.scale, priors.known_scale, 0.0))
        self.solver.assume(np.flatnonzero(sigma), self.site.precision(sigma, priors.held))

    def _step(self, priors: Priors) -> float:
        """Go downhill once. Gives the RMS change of the echoes' residuals, in standard deviations."""
        self._assume(priors)  # each time, since the pattern's prior follows the size of the lasting errors
        before = self.solver.rows[0].residual
        self.solver.step()
        self._on_step()
        return math.sqrt(np.mean(self._echoes.weight * (self.solver.rows[0].residual - before) ** 2))
