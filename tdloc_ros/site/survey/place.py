"""Add to a layout the keyframes and the beacons that it determines, and only those."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.numerics.batch import Prior
from tdloc_ros.numerics.multilateration import multilaterate
from tdloc_ros.numerics.rigid import principal_axes
from tdloc_ros.site.survey.keyframes import Sightings
from tdloc_ros.site.survey.layout import Layout, Model, margin


class Candidates(NamedTuple):
    """The best places for P keyframes or beacons."""

    rows: Indices  # (P,) which ones
    point: Floats  # (P, 4)
    mirror: Floats  # (P, 4) the best fit on the other side of its anchors' line or plane
    lead: Floats  # the χ² by which `point` beats `mirror`; infinite if they are the same
    heard: Floats  # how many ranges were used
    inliers: Floats
    dilution: Floats  # its σ in the worst direction, over that of a range

    def agreed(self, fewest: int = tuning.FEWEST_KEYFRAMES) -> Mask:
        """Which ones most of their ranges fit."""
        return self.inliers >= np.maximum(tuning.AGREEING * self.heard, fewest)

    def one_sided(self, repeats: float) -> Mask:
        """Which ones fit decisively better than their mirror images."""
        return self.lead >= margin(self.heard, repeats)


def fit_beacons(layout: Layout, sightings: Sightings, model: Model, wanted: Mask) -> Candidates | None:
    """For each `wanted` beacon that enough placed keyframes hear."""
    usable = sightings.take(wanted[sightings.beacon] & layout.visited[sightings.keyframe])
    usable = usable.take(np.bincount(usable.beacon)[usable.beacon] >= tuning.FEWEST_KEYFRAMES)
    size = model.dimensions if model.sigma[:, 2].any() else 2
    anchors = layout.keyframes[usable.keyframe]
    return _fit(usable.beacon, anchors, usable, layout.noise, model.beacons, model.sigma, size)


def fit_keyframes(layout: Layout, sightings: Sightings, model: Model, wanted: Mask) -> Candidates | None:
    """For each `wanted` keyframe that hears more placed beacons than it has coordinates."""
    usable = sightings.take(wanted[sightings.keyframe] & layout.placed[sightings.beacon])
    usable = usable.take(np.bincount(usable.keyframe)[usable.keyframe] > model.dimensions)
    sigma = np.broadcast_to(np.where(np.arange(4) < model.dimensions, np.inf, 0), model.keyframes.shape)
    anchors = layout.beacons[usable.beacon]
    return _fit(usable.keyframe, anchors, usable, layout.noise, model.keyframes, sigma, model.dimensions)


def place_keyframes(layout: Layout, sightings: Sightings, model: Model, wanted: Mask, strict: bool = True) -> Layout:
    """Place the `wanted` keyframes anew. Unless `strict`, those that are in doubt get their best position too."""
    keyframes = layout.keyframes.copy()
    keyframes[wanted, 0] = np.nan
    if found := fit_keyframes(layout, sightings, model, wanted):
        clear, point = found.lead >= tuning.KEYFRAME_LEAD, found.point
        if (inward := _only_side(layout, model, strict)) is not None:
            other = ~clear & ((found.mirror - point)[:, : model.dimensions] @ inward > 0)
            clear, point = np.ones_like(clear), np.where(other[:, None], found.mirror, point)
        sound = clear & found.agreed(model.dimensions + 1) & (found.dilution <= max(tuning.DILUTIONS))
        chosen = sound if strict else slice(None)
        keyframes[found.rows[chosen]] = point[chosen]
    return layout._replace(keyframes=keyframes)


def _fit(
    owner: Indices, anchors: Floats, sightings: Sightings, noise: float, mean: Floats, sigma: Floats, dimensions: int
) -> Candidates | None:
    """Each sighting is from the point that is its `owner` to one of the `anchors` (N, 4). The rest is their prior."""
    if not len(owner):
        return None
    order = np.argsort(owner, kind="stable")
    rows, first, count = np.unique(owner[order], return_index=True, return_counts=True)
    heard = np.minimum(count, tuning.MOST_KEYFRAMES)
    slot = np.arange(heard.max())
    present = slot < heard[:, None]
    pick = order[first[:, None] + np.where(present, slot * count[:, None] // heard[:, None], 0)]  # (P, K), spread out

    ranges = np.where(present, sightings.range[pick] - anchors[pick, 3], np.nan)
    deviation = np.hypot(noise, sightings.slack[pick])
    prior = Prior(mean[rows], sigma[rows])
    found = multilaterate(anchors[pick, :3], ranges, deviation, dimensions=dimensions, prior=prior)

    typical = (deviation * present).sum(1) / heard
    same = np.linalg.norm((found.point - found.mirror)[:, :dimensions], axis=1) < tuning.SAME_POINT * typical
    variance = np.linalg.eigvalsh(found.covariance[:, :dimensions, :dimensions])[:, -1]
    return Candidates(
        rows=rows,
        point=found.point,
        mirror=found.mirror,
        lead=np.where(same, np.inf, found.mirror_cost - found.cost),
        heard=heard,
        inliers=(present & (np.abs(found.error) < tuning.GATE)).sum(1),
        dilution=np.sqrt(np.abs(variance)) / typical,
    )


def _only_side(layout: Layout, model: Model, strict: bool) -> Floats | None:
    """The direction that settles a keyframe whose mirror image fits too, if there is one.

    Beacons in one plane are on a ceiling, a wall or the floor, so the vehicle keeps to one side of them. It may well
    cross a line of beacons, so in 2-D nothing may be built on such a keyframe.
    """
    size = model.dimensions
    beacons, keyframes = layout.beacons[layout.placed, :size], layout.keyframes[layout.visited, :size]
    normal = principal_axes(beacons)[1][:, 0]
    if not len(keyframes):
        return None if strict else normal
    if np.median((keyframes - beacons.mean(0)) @ normal) <= 0:
        normal = -normal
    apart = np.percentile(keyframes @ normal, 10) > (beacons @ normal).max()
    return normal if not strict or (size == 3 and apart) else None
