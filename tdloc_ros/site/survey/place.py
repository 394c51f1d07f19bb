"""Add to a layout the stations and the beacons that it determines, and only those."""

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.site.survey.layout import Layout, Model, margin, principal_axes
from tdloc_ros.site.survey.multilaterate import Placement, multilaterate
from tdloc_ros.site.survey.stations import Sightings

FEWEST_STATIONS = 8  # to place a beacon from: its four unknowns, and as many again to expose outliers
_STATION_LEAD = 12.0  # in cost; a station that is mirrored once in a few hundred is one more outlier to its beacons
_STATION_DILUTION = 5.0
AGREEING = 0.6  # the share of a point's ranges that must fit it; nearer a half, the outliers could be the fit


def fit_stations(layout: Layout, sightings: Sightings, model: Model, wanted: Mask) -> Placement | None:
    """The best position of each `wanted` station that hears more placed beacons than it has coordinates."""
    usable = sightings.take(wanted[sightings.station] & layout.placed[sightings.beacon])
    usable = usable.take(np.bincount(usable.station)[usable.station] > model.dimensions)
    if not len(usable.range):
        return None
    free = np.broadcast_to(np.where(np.arange(4) < model.dimensions, np.inf, 0), model.stations.shape)
    anchors, sigma = layout.beacons[usable.beacon], np.hypot(layout.noise, usable.slack)
    return multilaterate(usable.station, anchors, usable.range, sigma, (model.stations, free), model.dimensions)


def place_stations(layout: Layout, sightings: Sightings, model: Model, wanted: Mask, strict: bool = True) -> Layout:
    """Place the `wanted` stations anew. Unless `strict`, those that are in doubt get their best position too."""
    stations = layout.stations.copy()
    stations[wanted, 0] = np.nan
    if found := fit_stations(layout, sightings, model, wanted):
        clear, point = found.lead >= _STATION_LEAD, found.point
        if (inward := _only_side(layout, model, strict)) is not None:
            other = ~clear & ((found.mirror - point)[:, : model.dimensions] @ inward > 0)
            clear, point = np.ones_like(clear), np.where(other[:, None], found.mirror, point)
        agreed = found.inliers >= np.maximum(AGREEING * found.heard, model.dimensions + 1)
        sound = (clear & agreed & (found.dilution <= _STATION_DILUTION)) | (not strict)
        stations[found.rows[sound]] = point[sound]
    return layout._replace(stations=stations)


def _only_side(layout: Layout, model: Model, strict: bool) -> Floats | None:
    """The direction that settles a station whose mirror image fits too, if there is one.

    Beacons in one plane are on a ceiling, a wall or the floor, so the vehicle keeps to one side of them. It may well
    cross a line of beacons, so in 2-D nothing may be built on such a station.
    """
    size = model.dimensions
    beacons, stations = layout.beacons[layout.placed, :size], layout.stations[layout.visited, :size]
    normal = principal_axes(beacons)[1][:, 0]
    if not len(stations):
        return None if strict else normal
    above = (stations - beacons.mean(0)) @ normal
    normal, above = (normal, above) if np.median(above) > 0 else (-normal, -above)
    apart = np.percentile(above, 10) > ((beacons - beacons.mean(0)) @ normal).max()
    return normal if not strict or (size == 3 and apart) else None


def fit_beacons(layout: Layout, sightings: Sightings, model: Model, wanted: Mask) -> Placement | None:
    """The best position of each `wanted` beacon that enough placed stations hear."""
    usable = sightings.take(wanted[sightings.beacon] & layout.visited[sightings.station])
    usable = usable.take(np.bincount(usable.beacon)[usable.beacon] >= FEWEST_STATIONS)
    if not len(usable.range):
        return None
    anchors, sigma = layout.stations[usable.station], np.hypot(layout.noise, usable.slack)
    size = model.dimensions if model.sigma[:, 2].any() else 2
    return multilaterate(usable.beacon, anchors, usable.range, sigma, (model.beacons, model.sigma), size)


def agreed(found: Placement) -> Mask:
    """Which beacons most of their ranges fit."""
    return found.inliers >= np.maximum(AGREEING * found.heard, FEWEST_STATIONS)


def one_sided(found: Placement, repeats: float) -> Mask:
    """Which beacons fit decisively better than their mirror images."""
    return found.lead >= margin(found.heard, repeats)
