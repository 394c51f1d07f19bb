"""Fit one track, the site and the lasting errors to all the evidence of a recording."""

import math

import numpy as np

from tdloc_ros.fit.dense import inverse_root
from tdloc_ros.fit.echoes import EchoTerm
from tdloc_ros.fit.frontal import Elimination, Pattern
from tdloc_ros.fit.motion import JerkTerm, SpeedTerm
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.result import Adjustment, State, sum_up
from tdloc_ros.fit.site import Likelihood, Priors, Site
from tdloc_ros.fit.term import Rows, Term
from tdloc_ros.fit.trajectory import Track, Trajectory
from tdloc_ros.fit.wheels import wheel_terms
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings

_MOST_STEPS = 25
_HALVINGS = 8
_NEAR, _SETTLED = 0.2, 0.02  # standard deviations: the RMS change of the residuals in a last step


def adjust(
    recording: Recording,
    start: Track,
    beacons: Beacons,
    settings: Settings,
    priors: Priors,
    *,
    quick: bool = False,
    heights: bool = False,
) -> Adjustment:
    """Fit from a rough `start` and table. A `quick` fit only comes near, and does not learn the errors' sizes.

    With `heights`, the beacons' z follows its prior in 2-D too.
    """
    bundle = Bundle(recording, start, beacons, settings, heights)
    bundle.approach(priors)
    if not quick:
        bundle.settle(priors)
    return bundle.result()


class Bundle:
    """Iteratively reweighted Gauss-Newton: `approach` the optimum, then `settle` on it, under any priors in turn."""

    def __init__(
        self, recording: Recording, start: Track, beacons: Beacons, settings: Settings, heights: bool = False
    ) -> None:
        if not len(recording.beacon):
            raise InputError("the recording has no usable echo")
        self._recording, self._settings = recording, settings
        self.site = site = Site(beacons, np.unique(recording.beacon), settings.dimensions, len(recording.arms), heights)
        self._trajectory = trajectory = Trajectory(recording, start, settings, site.size)
        self._echoes = EchoTerm(recording, start, trajectory, site, settings)
        lasting = self._echoes.lasting
        self.samples = lasting.samples  # how many independent lasting errors the recording holds
        self._unknowns = np.r_[np.zeros(site.size), trajectory.values, np.zeros(len(lasting.times))]
        self._terms: list[Term] = [
            self._echoes,
            *lasting.terms,
            JerkTerm(trajectory, site, settings.max_acceleration, recording.range_sigma),
            SpeedTerm(trajectory, site, settings.max_speed),
            *wheel_terms(recording, trajectory, site, self._unknowns),
        ]
        self._pattern = Pattern(
            [term.columns for term in self._terms], site.size, np.r_[trajectory.times, lasting.times]
        )

    def approach(self, priors: Priors) -> None:
        """Come near the optimum from afar, with weights that forgive a rough start."""
        self._assume(priors)
        if priors.offset:  # the track may be right while all ranges read far too long, and it must not give way
            self._unknowns[self.site.offset] += np.median(self._rows[0].residual)
            self._assume(priors)
        for _ in range(_MOST_STEPS):
            for term, part in zip(self._terms, self._rows, strict=True):
                term.soften(part.residual)
            if self._step() < _NEAR:
                break

    def settle(self, priors: Priors, most_steps: int = _MOST_STEPS) -> None:
        """Converge, while learning the size of every kind of error and which measurements are wrong."""
        self._assume(priors)
        for _ in range(_MOST_STEPS):  # first catch up with the priors, under the present weights
            if self._step() < 1:
                break
        for _ in range(most_steps):
            before = self.sizes()
            leverages = self._elimination.leverages(self.covariance())
            for term, part, leverage in zip(self._terms, self._rows, leverages, strict=True):
                term.learn(part.residual, leverage)
            moved = self._step()
            if max(moved, math.dist(before, self.sizes()) / math.hypot(*before)) < _SETTLED:
                break

    def likelihood(self) -> Likelihood:
        """Of all the site's unknowns, the held ones too, linearized here and with everything else integrated out."""
        self._eliminate()
        information = self._elimination.information
        vector = self._elimination.gradient + information @ self.corrections()
        return Likelihood(information, vector)

    def corrections(self) -> Floats:
        """The present values of the site's unknowns."""
        return self._unknowns[: self.site.size].copy()

    def sigmas(self, priors: Priors) -> Floats:
        """The prior standard deviation of each of the site's unknowns."""
        return self.site.sigmas(priors, self._echoes.lasting.size)

    def _assume(self, priors: Priors) -> None:
        self._priors, sigma = priors, self.sigmas(priors)
        self._free = np.flatnonzero(sigma)
        self._unknowns[np.flatnonzero(sigma == 0)] = 0.0
        self._rows = [term.rows(self._unknowns) for term in self._terms]

    def _eliminate(self) -> None:
        vars(self).pop("_elimination", None)  # or two of them would be in memory at once
        self._elimination = Elimination(self._pattern, self._rows, [term.weight for term in self._terms])

    def _step(self) -> float:
        """Go downhill once. Gives the RMS change of the echoes' residuals, in standard deviations."""
        vars(self).pop("_root", None)
        self._eliminate()
        free, weights, site_step = self._free, [term.weight for term in self._terms], np.zeros(self.site.size)
        precision = self.site.precision(self.sigmas(self._priors), self._priors.held)
        information = self._elimination.information[np.ix_(free, free)]
        information += precision
        self._root = inverse_root(information)  # of the covariance of the site's free unknowns
        del information
        site_step[free] = (
            self._root @ (self._elimination.gradient[free] - precision @ self._unknowns[free]) @ self._root
        )
        step = self._elimination.step(site_step)

        def cost(unknowns: Floats, rows: list[Rows]) -> float:
            misfit = sum(weight @ part.residual**2 for part, weight in zip(rows, weights, strict=True))
            return float(misfit + unknowns[free] @ precision @ unknowns[free])

        before = cost(self._unknowns, self._rows)
        for share in 0.5 ** np.arange(_HALVINGS):
            unknowns = self._unknowns + share * step
            with np.errstate(all="ignore"):  # a step too far may overflow; it is then not taken
                rows = [term.rows(unknowns) for term in self._terms]
                if cost(unknowns, rows) <= before + 1e-3:
                    moved = weights[0] * (rows[0].residual - self._rows[0].residual) ** 2
                    self._unknowns, self._rows = unknowns, rows
                    return math.sqrt(moved.mean())
        return 0.0

    def covariance(self) -> Floats:
        """Of the site's unknowns."""
        covariance = np.zeros((self.site.size, self.site.size))
        covariance[np.ix_(self._free, self._free)] = self._root.T @ self._root
        return covariance

    def sizes(self) -> tuple[float, float]:
        """Metres of white noise and of lasting error."""
        lasting, noise = self._echoes.lasting, self._echoes.noise.scale * self._recording.range_sigma
        return math.sqrt(max(noise**2 - lasting.missed, noise**2 / 4)), lasting.size

    def result(self) -> Adjustment:
        """The present state of the fit."""
        echoes, values = self._echoes, self._unknowns
        residual, trust = np.full(len(self._recording.delay), np.nan), np.zeros(len(self._recording.delay))
        pattern, (noise, lasting) = echoes.pattern(values), self.sizes()
        lasting = math.sqrt(lasting**2 + np.mean(pattern**2))  # to a tracker, the pattern is a lasting error too
        residual[echoes.used] = self._rows[0].residual + echoes.lasting.errors(values) + pattern
        trust[echoes.used] = echoes.noise.trust
        state = State(values, self.covariance(), noise, lasting, self._trajectory.track(values), residual, trust)
        return sum_up(state, self.site, self._recording, self._settings)
