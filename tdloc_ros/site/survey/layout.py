"""A layout under construction, and the robust cost by which layouts are compared.

A point has four numbers: x, y, z, and the metres by which its ranges read long. One that is not placed has NaN for x.
"""

from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.numerics.losses import CAUCHY
from tdloc_ros.numerics.multilateration import predict_ranges
from tdloc_ros.numerics.rigid import Rigid, principal_axes
from tdloc_ros.site.survey.keyframes import Sightings


class Layout(NamedTuple):
    """M beacons and S keyframes, in any frame."""

    beacons: Floats  # (M, 4) m
    keyframes: Floats  # (S, 4) m
    noise: float  # m, the σ of a sighting about this layout

    @property
    def placed(self) -> Mask:
        """(M,) which beacons have a position."""
        return np.isfinite(self.beacons[:, 0])

    @property
    def visited(self) -> Mask:
        """(S,) which keyframes have one."""
        return np.isfinite(self.keyframes[:, 0])

    def without(self, beacons: Mask) -> "Layout":
        """With those (M,) not placed."""
        kept = self.beacons.copy()
        kept[beacons, 0] = np.nan
        return self._replace(beacons=kept)

    def joining(self, sightings: Sightings) -> Sightings:
        """The sightings of which both ends are placed."""
        return sightings.take(self.visited[sightings.keyframe] & self.placed[sightings.beacon])

    def predict(self, sightings: Sightings) -> tuple[Floats, Floats]:
        """The ranges (N,) to expect, and their Jacobian (N, 4) by the beacons."""
        return predict_ranges(self.beacons[sightings.beacon], self.keyframes[sightings.keyframe, :3])

    def residuals(self, sightings: Sightings) -> Floats:
        """(N,) metres by which each sighting reads longer than the layout has it."""
        return sightings.range - self.predict(sightings)[0]

    def cost(self, sightings: Sightings, noise: float) -> float:
        """The robust χ² of the sightings."""
        return float(CAUCHY.cost(self.residuals(sightings) / np.hypot(noise, sightings.slack)).sum())

    def moved(self, motion: Rigid) -> "Layout":
        """With all that is placed turned and shifted."""
        beacons, keyframes = self.beacons.copy(), self.keyframes.copy()
        beacons[self.placed] = motion.apply(beacons[self.placed])
        keyframes[self.visited] = motion.apply(keyframes[self.visited])
        return Layout(beacons, keyframes, self.noise)


class Model(NamedTuple):
    """What is assumed before any fit."""

    dimensions: int
    beacons: Floats  # (M, 4) m, the prior means; those of x and y are not used
    sigma: Floats  # (M, 4) m, their σ: 0 holds a number, and infinity frees it
    keyframes: Floats  # (S, 4) m, of which z counts in 2-D
    least_noise: float  # m

    def blank(self) -> Layout:
        """A layout with nothing placed."""
        layout = Layout(self.beacons.copy(), self.keyframes.copy(), self.least_noise)
        layout.beacons[:, 0] = layout.keyframes[:, 0] = np.nan
        return layout


def margin(count: Floats | float, repeats: float) -> Floats | float:
    """The χ² by which another layout must lose over `count` sightings, when an error lasts for `repeats` of them."""
    return tuning.DECISIVE_COST * repeats + tuning.MODEL_ERROR * count


def repeats(layout: Layout, sightings: Sightings) -> float:
    """For how many keyframes an error lasts: the integrated autocorrelation time of a first-order process."""
    joined = layout.joining(sightings)
    joined = joined.take(np.argsort(joined.beacon, kind="stable"))
    errors = np.clip(layout.residuals(joined) / layout.noise, -2, 2)
    correlation = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-12), 0, 0.9)
    return float((1 + correlation) / (1 - correlation))


def off_line(points: Floats, noise: float) -> bool:
    """Whether points (N, 2) or (N, 3) stand clear enough of any one line or plane to tell a layout from its image."""
    if len(points) <= points.shape[1]:
        return False
    spreads = principal_axes(points)[0]
    return bool(spreads[0] > max(tuning.HINGE * noise, spreads[-1] / 50))
