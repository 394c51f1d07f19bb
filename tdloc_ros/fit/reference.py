"""Another localizer's track as evidence, in a frame and on a clock that are nearly ours.

    reference(t) = turn (track(t + lag) - centre) + centre + shift - heading arm + lasting error + noise

The reference errs as ranges do: partly white, and partly lasting.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.lasting import Lasting
from tdloc_ros.fit.site import Site
from tdloc_ros.fit.spline import blend
from tdloc_ros.fit.trajectory import Trajectory
from tdloc_ros.fit.unknowns import Unknowns
from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.reckoning import Planar
from tdloc_ros.numerics.frontal import SparseRows

TURN, SHIFT, LAG, ARM = 0, slice(1, 4), 4, slice(5, 7)  # among the frame's unknowns: rad, m, s and m in base_link


class Reference(NamedTuple):
    """N positions of the main transducer, by the other localizer."""

    times: Floats  # (N,) s, on the recording's clock
    points: Floats  # (N, 2), or (N, 3) if z is to be matched too
    heading: Planar  # (N,) unit vectors, or shorter where the heading is in doubt
    noise: float  # m, on each axis
    arm_sigma: float  # m, by which the points may be off the transducer, in base_link


def add_frame(site: Site, reference: Reference) -> Indices:
    """The columns of the frame's unknowns, whose priors are wide but for the arm's."""
    shift = site.width * (np.arange(3) < reference.points.shape[1])
    return site.add(np.r_[1.0, shift, tuning.LAG_REACH, reference.arm_sigma, reference.arm_sigma])


class ReferenceTerm:
    """A row for each coordinate of each position that the track spans, axis by axis."""

    def __init__(
        self, reference: Reference, frame: Indices, trajectory: Trajectory, site: Site, unknowns: Unknowns
    ) -> None:
        stretch = trajectory.spline.stretch_at(reference.times)
        inside = stretch >= 0
        times, self._points, self._heading = (
            reference.times[inside],
            reference.points[inside],
            reference.heading[inside],
        )
        self._trajectory, self._frame, self._centre = trajectory, frame, site.centre
        self._basis = trajectory.spline.basis(times, stretch[inside])

        axes = self._points.shape[1]
        axis = np.repeat(np.arange(axes), len(times))
        travel = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(self._points, axis=0), axis=1))]
        reach = np.full(len(axis), tuning.DRIFT_REACH * site.width)
        self.weight: Floats = np.full(len(axis), reference.noise**-2)
        self.lasting = Lasting(
            axis, np.tile(times, axes), np.tile(travel, axes), reach, 0.0, unknowns, tuning.DRIFT_SPACING
        )
        self.lasting.restart(reference.noise)
        knots = trajectory.columns[self._basis.knots].reshape(len(times), -1)
        self.columns: Indices = np.column_stack(
            [np.tile(knots, (axes, 1)), np.tile(frame, (len(axis), 1)), self.lasting.columns]
        )

    def linearize(self, unknowns: Floats) -> SparseRows:
        frame, basis, (count, axes) = unknowns[self._frame], self._basis, self._points.shape
        around = self._trajectory.knots(unknowns).take(basis.knots, axis=0)
        weights = basis.later(frame[LAG])
        place, velocity = blend(weights, around), blend(basis.rate + frame[LAG] * basis.acceleration, around)

        cos, sin = np.cos(frame[TURN]), np.sin(frame[TURN])
        turn = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
        turned = (place - self._centre) @ turn.T
        by_frame = np.zeros((count, 3, len(frame)))
        by_frame[:, :, TURN] = np.cross([0.0, 0.0, 1.0], turned)
        by_frame[:, :, SHIFT] = np.eye(3)
        by_frame[:, :, LAG] = velocity @ turn.T
        by_arm = -self._heading[:, None] * np.array([1, 1j])
        by_frame[:, :2, ARM] = np.stack([by_arm.real, by_arm.imag], axis=1)
        expected = turned + self._centre + frame[SHIFT] + by_frame[:, :, ARM] @ frame[ARM]

        by_knot = np.einsum("nk,ac->ankc", weights, turn[:axes, : self._trajectory.columns.shape[1]])
        blocks = by_knot, by_frame[:, :axes].transpose(1, 0, 2), self.lasting.jacobian
        residual = (self._points - expected[:, :axes]).T.ravel() - self.lasting.errors(unknowns)
        return SparseRows(residual, np.hstack([block.reshape(axes * count, -1) for block in blocks]))

    def soften(self, residual: Floats) -> None:
        """The white noise is fixed."""

    def learn(self, residual: Floats, leverage: Floats) -> None:
        """No position is rejected here: a small jump that is left out could hide a wrong lag and shift."""
