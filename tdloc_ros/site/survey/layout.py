"""A layout under construction, and the robust cost by which layouts are compared.

A point has four numbers: x, y, z, and the metres by which its ranges read long. One that is not placed has NaN for x.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.site.survey.stations import Sightings

_DEGREES = 4.0  # of freedom of Student's t, the usual choice for errors with outliers
_DECISIVE = 25.0  # twice a log-likelihood ratio: 5 σ
_MODEL_ERROR = 0.5  # for each sighting, the cost that errors which never average out may hand to the wrong layout
_HINGE = 4.0  # σ of a range: the RMS distance from their line, under which points are a hinge that a layout can fold on
GATE = 4.0  # σ, beyond which a sighting is an outlier


class Layout(NamedTuple):
    """M beacons and S stations, in any frame."""

    beacons: Floats  # (M, 4) m
    stations: Floats  # (S, 4) m
    noise: float  # m, the σ of a sighting about this layout

    @property
    def placed(self) -> Mask:
        """(M,) which beacons have a position."""
        return np.isfinite(self.beacons[:, 0])

    @property
    def visited(self) -> Mask:
        """(S,) which stations have one."""
        return np.isfinite(self.stations[:, 0])

    def without(self, beacons: Mask) -> "Layout":
        """With those (M,) not placed."""
        kept = self.beacons.copy()
        kept[beacons, 0] = np.nan
        return self._replace(beacons=kept)

    def joining(self, sightings: Sightings) -> Sightings:
        """The sightings of which both ends are placed."""
        return sightings.take(self.visited[sightings.station] & self.placed[sightings.beacon])

    def residuals(self, sightings: Sightings) -> Floats:
        """(N,) metres by which each sighting reads longer than the layout has it."""
        return misfit(self.stations[sightings.station], self.beacons[sightings.beacon], sightings.range)[0]

    def cost(self, sightings: Sightings, noise: float) -> float:
        """Twice the negative log-likelihood of the sightings, but for a constant."""
        return float(loss(self.residuals(sightings) ** 2 / (noise**2 + sightings.slack**2)).sum())


class Model(NamedTuple):
    """What is assumed before any fit."""

    dimensions: int
    beacons: Floats  # (M, 4) m, the prior means; those of x and y are not used
    sigma: Floats  # (M, 4) m, their σ: 0 holds a number, and infinity frees it
    stations: Floats  # (S, 4) m, of which z counts in 2-D
    least_noise: float  # m

    def blank(self) -> Layout:
        """A layout with nothing placed."""
        layout = Layout(self.beacons.copy(), self.stations.copy(), self.least_noise)
        layout.beacons[:, 0] = layout.stations[:, 0] = np.nan
        return layout


def misfit(points: Floats, anchors: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """The residuals (N,) of ranges between pairs of points, and the ranges' derivatives (N, 4) by `points`."""
    slope = points - anchors
    distance = np.sqrt(np.einsum("ni,ni->n", slope[:, :3], slope[:, :3]) + 1e-14)
    slope /= distance[:, None]
    slope[:, 3] = 1
    return ranges - distance - points[:, 3] - anchors[:, 3], slope


def loss(squared: Floats) -> Floats:
    """The cost of a squared residual in σ, under Student's t."""
    return (_DEGREES + 1) * np.log1p(squared / _DEGREES)


def weight(squared: Floats) -> Floats:
    """The derivative of `loss`, for iteratively reweighted least squares."""
    return (_DEGREES + 1) / (_DEGREES + squared)


def margin(count: Floats | float, repeats: float) -> Floats | float:
    """The cost by which a rival must lose over `count` sightings, when an error lasts for `repeats` of them."""
    return _DECISIVE * repeats + _MODEL_ERROR * count


def repeats(layout: Layout, sightings: Sightings) -> float:
    """For how many stations an error lasts: the integrated autocorrelation time of a first-order process."""
    joined = layout.joining(sightings)
    joined = joined.take(np.argsort(joined.beacon, kind="stable"))
    errors = np.clip(layout.residuals(joined) / layout.noise, -2, 2)
    correlation = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-12), 0, 0.9)
    return float((1 + correlation) / (1 - correlation))


def align(points: Floats, target: Floats, mirror: bool | None = None) -> tuple[Floats, Floats]:
    """The turn and shift for which `points @ turn + shift` is nearest `target`. It may mirror, unless that is given."""
    left, _, right = np.linalg.svd((points - points.mean(0)).T @ (target - target.mean(0)))
    if mirror is not None and (np.linalg.det(left @ right) < 0) != mirror:
        left[:, -1] *= -1
    turn = left @ right
    return turn, target.mean(0) - points.mean(0) @ turn


def principal_axes(points: Floats) -> tuple[Floats, Floats]:
    """The RMS spread of points along each of their axes, least first, and those axes as columns."""
    centred = points - points.mean(0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(points))
    return np.sqrt(np.maximum(variances, 0)), axes


def off_line(points: Floats, noise: float) -> bool:
    """Whether points (N, 2) or (N, 3) stand clear enough of any one line or plane to tell a layout from its image."""
    if len(points) <= points.shape[1]:
        return False
    spreads = principal_axes(points)[0]
    return bool(spreads[0] > max(_HINGE * noise, spreads[-1] / 50))
