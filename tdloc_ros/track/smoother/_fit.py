"""Fit one track, and the corrections it shares, to all the evidence of a recording."""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.smoother._banded import Rows, Solution
from tdloc_ros.track.smoother._corrections import Corrections
from tdloc_ros.track.smoother._echoes import EchoTerm
from tdloc_ros.track.smoother._motion import JerkTerm, SpeedTerm
from tdloc_ros.track.smoother._recording import Recording
from tdloc_ros.track.smoother._spline import ORDER
from tdloc_ros.track.smoother._start import Start
from tdloc_ros.track.smoother._terms import Term

_MOST_STEPS = 25
_HALVINGS = 8
_NEAR, _SETTLED = 0.2, 0.01  # standard deviations: the RMS change of the residuals in a last step


class TrackFit:
    """Iteratively reweighted Gauss-Newton. `allow` some corrections, `approach` the optimum, then `settle` on it."""

    solution: Solution  # of the latest step

    def __init__(
        self, recording: Recording, start: Start, beacons: Beacons, settings: Settings, corrections: Corrections
    ) -> None:
        self.start, self.spline, self.knots, self.corrections = start, start.spline, start.knots, corrections
        self.freedom: Floats = np.zeros((corrections.size, 0))
        self._free: Floats = np.zeros(0)
        self.echoes = EchoTerm(recording, start, beacons, settings, corrections)
        axes, manoeuvre = np.arange(settings.dimensions), settings.max_speed / settings.max_acceleration
        self.terms: list[Term] = [
            self.echoes,
            JerkTerm(self.spline, axes, settings.max_acceleration, manoeuvre, recording.range_sigma, corrections),
            SpeedTerm(self.spline, axes, settings.max_speed, manoeuvre, corrections),
        ]

    @property
    def shared(self) -> Floats:
        """The corrections' values."""
        return self.freedom @ self._free

    def rows(self) -> list[Rows]:
        """Every term, linearized at the present track. The echoes come first."""
        return [term.rows(self.knots, self.shared) for term in self.terms]

    def solve(self, rows: list[Rows]) -> Solution:
        """The Gauss-Newton step for these rows, under the present weights."""
        weights, width = [term.weight for term in self.terms], ORDER * self.knots.shape[1]
        return Solution(rows, weights, self.knots.size, width, self.freedom, self._free)

    def allow(self, freedom: Floats) -> None:
        """Let the corrections move in these ways only, starting as near as they can to where they are."""
        self._free = np.linalg.lstsq(freedom, self.shared, rcond=None)[0] if freedom.size else np.zeros(0)
        self.freedom = freedom

    def approach(self) -> None:
        """Come near the optimum from afar, with weights that forgive a rough start."""
        rows = self.rows()
        for _ in range(_MOST_STEPS):
            for term, part in zip(self.terms, rows, strict=True):
                term.soften(part)
            rows, moved = self._step(rows)
            if moved < _NEAR:
                break

    def settle(self, most_steps: int = _MOST_STEPS) -> None:
        """Converge, while learning the noise of every term and which measurements are wrong."""
        rows = self._descend(self.rows())
        for _ in range(most_steps):
            scale = self.echoes.noise.scale
            for term, part in zip(self.terms, rows, strict=True):
                term.learn(part, self.solution)
            rows, moved = self._step(rows)
            if max(moved, abs(self.echoes.noise.scale / scale - 1)) < _SETTLED:
                break

    def _descend(self, rows: list[Rows]) -> list[Rows]:
        """Catch up with a change of freedoms, under the present weights."""
        for _ in range(_MOST_STEPS):
            rows, moved = self._step(rows)
            if moved < 1:
                break
        return rows

    def _step(self, rows: list[Rows]) -> tuple[list[Rows], float]:
        """Go downhill once. Gives the new rows, and the RMS change of the echoes' residuals in deviations."""
        weights = [term.weight for term in self.terms]
        knots, free = self.knots, self._free
        self.solution = self.solve(rows)
        cost = self._cost(rows, weights)
        for share in 0.5 ** np.arange(_HALVINGS):
            self.knots = knots + share * self.solution.track_step.reshape(knots.shape)
            self._free = free + share * self.solution.free_step
            with np.errstate(all="ignore"):  # a step too far may overflow; it is then not taken
                moved = self.rows()
                if self._cost(moved, weights) <= cost + 1e-3:
                    return moved, float(np.sqrt(np.mean(weights[0] * (moved[0].residual - rows[0].residual) ** 2)))
        self.knots, self._free = knots, free
        return rows, 0.0

    def _cost(self, rows: list[Rows], weights: list[Floats]) -> float:
        misfit = sum(weight @ part.residual**2 for part, weight in zip(rows, weights, strict=True))
        return float(misfit + self._free @ self._free)
