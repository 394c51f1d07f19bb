"""The last fit: every echo, a smooth track and errors that last, from a layout that is right to a few σ."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import Adjustment, Bundle, Priors, Recording, Track
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import SIDES
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.survey.latencies import single_out
from tdloc_ros.site.survey.layout import Layout, Model, principal_axes
from tdloc_ros.site.survey.result import Frame, Source, Survey, Unplaced
from tdloc_ros.site.survey.stations import MAD_TO_SIGMA, Stations
from tdloc_ros.site.survey.table import Table

_OFFSET = 5.0  # times the misfit: the prior σ of an offset common to all ranges, which is wide, as devices have one
_CONSTANT = 0.25  # and that of each beacon's own, which beacons of one make keep small
_LOOSE = 1.5  # and that which the uncertainty allows for
_LARGE = 50.0  # and that of each beacon's own, where the search found them large or some are given
_SCALE = 0.1  # prior σ of the scale, where something measures it
_FLAT = 0.05  # of their length; beacons that spread less across it count as a line or a plane
_LONGEST_STEP = 5.0  # usual steps between stations; over a longer one the vehicle could have gone anywhere


class Fits(NamedTuple):
    """The fit to go by, and one under looser priors, which gives the uncertainty."""

    best: Adjustment
    looser: Adjustment
    scale: Source  # what set it


def fit_all(
    layout: Layout, model: Model, table: Table, stations: Stations, recording: Recording, settings: Settings
) -> Fits:
    """Free what the table leaves blank, and the scale if anything measures it."""
    recording = recording.with_echoes(layout.placed[recording.beacon])
    recording = recording._replace(sigma=recording.sigma * min(layout.noise / recording.range_sigma, 1))
    start = np.where(layout.placed[:, None], layout.beacons, np.nan_to_num(np.c_[table.positions, 0 * table.latencies]))
    beacons = Beacons(table.ids, start[:, :3], np.nan_to_num(table.latencies) + start[:, 3] / recording.to_range)
    position = np.where(np.isfinite(table.positions) | (model.sigma[:, :3] == 0), 0, np.inf)
    if settings.dimensions == 2:
        position[:, 2] = np.minimum(position[:, 2], model.sigma[:, 2])
    blank = np.isnan(table.latencies) & layout.placed
    common = blank[layout.placed].all()

    by_known = (layout.placed & table.known).sum() >= 2
    constant = blank * layout.noise * (_CONSTANT if common and not model.sigma[:, 3].any() else _LARGE)
    priors = Priors(position, constant, common * _OFFSET * layout.noise, by_known * _SCALE, pattern=0.0)
    heights = settings.dimensions == 2 and bool(position[:, 2].any())
    bundle = Bundle(recording, _start_track(layout, stations, recording), beacons, settings, heights=heights)
    bundle.approach(priors)

    scale: Source = "known beacons" if by_known else "open"
    wheels = bundle.site.wheel_scale
    if not by_known and settings.propagation_speed_spread and bundle.likelihood().information[wheels, wheels] > 0:
        scale, priors = "wheels", priors._replace(scale=_SCALE, wheel_scale=0.0)
    bundle.settle(priors)
    fit = bundle.result()
    loose = np.maximum(constant, blank * _LOOSE * layout.noise)
    singled = single_out(bundle, priors._replace(pattern=Priors().pattern), loose)
    looser = bundle.result()
    if singled.any():
        bundle.settle(priors._replace(constant=np.maximum(constant, singled)))
        fit = bundle.result()
    return Fits(fit, looser, scale)


def _allowing_for(looser: Adjustment, fit: Adjustment) -> Adjustment:
    """The fit, with the uncertainty of a looser one, widened to reach that at 2 σ.

    Errors that last may repeat with distance and elevation on every pass. A fit that models this can bend a free layout
    far, and one that does not is too sure of itself.
    """
    half = (looser.beacons.positions - fit.beacons.positions) / 2
    latency_sigma = np.hypot(looser.latency_sigma, (looser.beacons.latencies - fit.beacons.latencies) / 2)
    covariance = looser.position_covariance + half[:, :, None] * half[:, None]
    return fit._replace(position_covariance=covariance, latency_sigma=latency_sigma)


def conclude(
    fits: Fits,
    layout: Layout,
    table: Table,
    recording: Recording,
    frame: Frame,
    unplaced: list[Unplaced],
    warnings: list[str],
) -> Survey:
    """The result, with the beacons that name the frame put back exactly on its origin and axis."""
    fit = _allowing_for(fits.looser, fits.best)
    positions, track = fit.beacons.positions.copy(), fit.track.position.copy()
    if frame.toward:
        first, second = table.ids.index(frame.origin or frame.known[0]), table.ids.index(frame.toward)
        origin, axis = positions[first, :2].copy(), (positions[second] - positions[first])[:2]
        turn = np.array([axis, [-axis[1], axis[0]]]).T / np.linalg.norm(axis)
        for points in (positions, track):
            points[:, :2] = (points[:, :2] - origin) @ turn + np.nan_to_num(table.positions[first, :2])
        positions[second, 1] = positions[first, 1]
    positions = np.where(np.isfinite(table.positions), table.positions, positions)
    listed = layout.placed | table.whole(fit.settings.dimensions)
    heard = np.bincount(recording.beacon[layout.placed[recording.beacon]][fit.trust > 0.5], minlength=len(listed))
    positions[(heard == 0) & np.isnan(table.positions[:, 2]), 2] = fit.settings.height
    latencies = np.where(np.isnan(table.latencies), fit.beacons.latencies, table.latencies)
    beacons = Beacons(table.names(listed), positions[listed], latencies[listed])
    return Survey(
        beacons,
        _with_side(fit.settings, positions[listed], track),
        fit.position_covariance[listed],
        fit.latency_sigma[listed],
        heard[listed],
        track,
        frame._replace(scale=fits.scale),
        1 / (1 + fit.scale),
        MAD_TO_SIGMA * float(np.nanmedian(np.abs(fit.residual))),
        unplaced,
        warnings,
    )


def _with_side(settings: Settings, beacons: Floats, track: Floats) -> Settings:
    """Beacons in one line or plane need a `side` to run with, and one that was given may not suit a new frame."""
    size = settings.dimensions
    spreads, axes = principal_axes(beacons[:, :size])
    away = (track[np.isfinite(track[:, 0]), :size] - beacons[:, :size].mean(0)) @ axes[:, 0]
    if spreads[0] > _FLAT * spreads[-1] or 0.05 < np.mean(away > 0) < 0.95:
        return settings.changed(side="none")
    toward = axes[:, 0] * np.median(away)
    return settings.changed(side=max(SIDES, key=lambda side: float(toward @ SIDES[side][:size])))


def _start_track(layout: Layout, stations: Stations, recording: Recording) -> Track:
    """The main transducer at each ping, between stations that are close together."""
    main = layout.visited & (stations.transducer == 0)
    time, points = stations.time[main], layout.stations[main, :3]
    position: Floats = np.full((len(recording.times), 3), np.nan)
    if len(time) > 1:
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        close = np.r_[False, steps <= _LONGEST_STEP * np.median(steps), False]
        between = close[np.searchsorted(time, recording.times)]
        position[between] = np.column_stack([np.interp(recording.times[between], time, axis) for axis in points.T])
    return Track(position)
