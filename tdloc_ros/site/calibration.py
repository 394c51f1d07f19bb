"""Calibrate a site from one drive, with no ground truth."""

import math
from collections.abc import Iterable
from itertools import product

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.site._acquire import acquire
from tdloc_ros.site._drive import ADVICE, check_drive
from tdloc_ros.site._freedoms import Freedoms
from tdloc_ros.site._held_out import HeldOut
from tdloc_ros.site._suspects import layout_is_rough, moved_beacons, true_places
from tdloc_ros.site.calibration_result import Calibration, Residuals
from tdloc_ros.track.smoother.corrections import Corrections
from tdloc_ros.track.smoother.fit import TrackFit
from tdloc_ros.track.smoother.recording import gather
from tdloc_ros.track.smoother.start import Watch

_LEAST_ECHOES = 20  # of a beacon, to change anything about it
_CLEAR = 4.0  # standard deviations from zero, for a latency to stand out


def calibrate(
    inputs: Iterable[Ping | WheelOdometry],
    beacons: Beacons,
    settings: Settings,
    *,
    move_beacons: bool = False,
    watch: Watch = iter,
) -> Calibration:
    """Find the latencies, the delay noise, and either the propagation speed or, with `move_beacons`, the positions.

    Raises `InputError` for a drive that cannot tell. Wheel odometry is not used. `watch` is as for `smooth`.
    """
    recording = gather((item for item in inputs if isinstance(item, Ping)), beacons, settings)
    heard = _well_heard(recording.beacon, len(beacons), settings)
    start, table = acquire(recording, beacons, settings, watch)
    corrections = Corrections(len(beacons), np.zeros(1))
    before = _residuals_as_given(TrackFit(recording, start, beacons, settings, corrections))

    fit = TrackFit(recording, start, table, settings, corrections)
    heard = _well_heard(fit.echoes.beacon, len(beacons), settings)
    places = _undo_swaps(fit, Freedoms(corrections, table, heard, settings.dimensions))
    freedoms = Freedoms(corrections, fit.echoes.beacons, heard, settings.dimensions)
    held_out, moved, rough = _find_moved(fit, freedoms, settings)
    if move_beacons:
        held_out = _refit(fit, freedoms.latencies(heard), freedoms.layout()) if rough else held_out
        speeds, positions = [freedoms.nothing], [freedoms.positions(moved), freedoms.layout()]
    else:  # a moved beacon stays free, or its error would pass into the others' latencies
        speeds, positions = [freedoms.nothing, freedoms.speed], [freedoms.positions(moved)]
    latencies = _latency_models(fit, held_out, freedoms)
    models = [np.hstack(parts) for parts in product(speeds, latencies, positions)]
    fastest = math.log((Settings.specs()["propagation_speed"].at_most or math.inf) / settings.propagation_speed)
    models = [model for model in models if held_out.estimate(model)[corrections.speed[0]] <= fastest]
    model = models[held_out.choose(models)]
    sigma = _refit(fit, model).uncertainty(model)

    shared, table, to_delay = fit.shared, fit.echoes.beacons, 1 / recording.to_range
    shifts, factor = shared[corrections.position], math.exp(min(shared[corrections.speed[0]], fastest))
    sent = np.mean([ping.propagation_speed > 0 for ping in recording.pings]) > 0.5
    delay_sigma = fit.echoes.noise.scale * float(np.median(recording.sigma))
    return Calibration(
        Beacons(
            table.ids,
            table.positions + shifts * move_beacons,
            table.latencies + shared[corrections.latency] * to_delay,
        ),
        settings.changed(
            propagation_speed=settings.propagation_speed * (1.0 if sent else factor), delay_sigma=delay_sigma
        ),
        factor,
        factor * float(sigma[corrections.speed[0]]),
        delay_sigma / math.sqrt(2 * fit.echoes.noise.trust.sum()),
        sigma[corrections.latency] * to_delay,
        sigma[corrections.position] * move_beacons,
        before,
        _residuals(fit),
        {beacons.ids[row]: beacons.ids[place] for row, place in enumerate(places) if row != place},
        {beacons.ids[row]: shifts[row] for row in moved},
        [name for row, name in enumerate(beacons.ids) if row not in heard],
        rough,
    )


def _well_heard(beacon: Indices, count: int, settings: Settings) -> Indices:
    heard = np.flatnonzero(np.bincount(beacon, minlength=count) >= _LEAST_ECHOES)
    if len(heard) <= settings.dimensions:
        raise InputError(
            f"calibration needs {settings.dimensions + 1} beacons with at least {_LEAST_ECHOES} usable echoes each, "
            f"and this recording has {len(heard)}; {ADVICE}"
        )
    return heard


def _refit(fit: TrackFit, *freedoms: Floats) -> HeldOut:
    fit.allow(np.hstack(freedoms))
    fit.approach()
    fit.settle()
    return HeldOut(fit)


def _undo_swaps(fit: TrackFit, freedoms: Freedoms) -> Indices:
    """Check the drive, and give swapped beacons each other's positions."""
    fit.allow(freedoms.common_latency)
    fit.approach()
    track, ranges = fit.echoes.geometry(fit.knots, fit.shared)
    check_drive(track, float(np.median(ranges)), fit.echoes.range_noise)
    places, table = true_places(fit, track, ranges, freedoms.heard), fit.echoes.beacons
    fit.echoes.beacons = Beacons(table.ids, table.positions[places], table.latencies)
    return places


def _find_moved(fit: TrackFit, freedoms: Freedoms, settings: Settings) -> tuple[HeldOut, Indices, bool]:
    """The beacons that were moved, or else whether the whole layout is rough."""
    base = freedoms.speed, freedoms.latencies(freedoms.heard)
    held_out = _refit(fit, *base)
    moved = moved_beacons(fit, held_out, freedoms, fit.echoes.range_noise, settings.dimensions)
    if len(moved):
        held_out = _refit(fit, *base, freedoms.positions(moved))
        moved = moved_beacons(fit, held_out, freedoms, fit.echoes.range_noise, settings.dimensions)
    rough = layout_is_rough(held_out, freedoms, moved)
    return held_out, moved[:0] if rough else moved, rough


def _latency_models(fit: TrackFit, held_out: HeldOut, freedoms: Freedoms) -> list[Floats]:
    """None, one for all, one for each beacon that stands out, and one for every beacon."""
    columns = fit.corrections.latency
    clear = np.flatnonzero(np.abs(fit.shared[columns]) > _CLEAR * held_out.uncertainty(fit.freedom)[columns])
    return [freedoms.nothing, freedoms.common_latency, freedoms.latencies(clear), freedoms.latencies(freedoms.heard)]


def _residuals_as_given(fit: TrackFit) -> Residuals:
    fit.approach()
    fit.settle()
    return _residuals(fit)


def _residuals(fit: TrackFit) -> Residuals:
    residual = fit.echoes.rows(fit.knots, fit.shared).residual
    each = [residual[fit.echoes.beacon == row] for row in range(len(fit.echoes.beacons))]
    median, size = np.array([np.median([own, np.abs(own)], axis=1) if len(own) else [np.nan] * 2 for own in each]).T
    return Residuals(median, 1.4826 * size, 1.4826 * float(np.median(np.abs(residual))))
