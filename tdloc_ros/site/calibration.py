"""Calibrate a site from one drive, with no ground truth."""

import math
from collections.abc import Iterable

import numpy as np

from tdloc_ros.model.arrays import Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.site._acquire import acquire
from tdloc_ros.site._drive import ADVICE
from tdloc_ros.site._freedoms import Freedoms
from tdloc_ros.site._stages import check_layout, fit_best_model
from tdloc_ros.site.calibration_result import Calibration, Residuals
from tdloc_ros.track.smoother._corrections import Corrections
from tdloc_ros.track.smoother._fit import TrackFit
from tdloc_ros.track.smoother._recording import gather
from tdloc_ros.track.smoother._start import Watch

_STEPS_AS_GIVEN = 2  # a wrong site is slow to settle, and only its residuals are wanted
_LEAST_ECHOES = 20  # of a beacon, to change anything about it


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
    _well_heard(recording.beacon, len(beacons), settings)  # refuse before any tracking
    start, table = acquire(recording, beacons, settings, watch)
    corrections = Corrections(len(beacons), np.zeros(1))
    before = _residuals_as_given(TrackFit(recording, start, beacons, settings, corrections))

    fit = TrackFit(recording, start, table, settings, corrections)
    heard = _well_heard(fit.echoes.beacon, len(beacons), settings)
    places, moved, rough = check_layout(fit, heard, settings.dimensions)
    freedoms = Freedoms(fit, heard, settings.dimensions)
    sigma = fit_best_model(fit, freedoms, moved, move_beacons, settings.propagation_speed)

    shared, table, to_delay = fit.shared, fit.echoes.beacons, 1 / recording.to_range
    shifts, factor = shared[corrections.position], math.exp(shared[corrections.speed[0]])
    latencies, latency_sigma = shared[corrections.latency] * to_delay, sigma[corrections.latency] * to_delay
    if not move_beacons:  # a moved beacon's own latency only holds together with its new position
        for column in (latencies, latency_sigma):
            column[shifts.any(1)] = np.median(column[np.setdiff1d(heard, moved)])
    sent = np.mean([ping.propagation_speed > 0 for ping in recording.pings]) > 0.5
    delay_sigma = fit.echoes.noise.scale * float(np.median(recording.sigma))
    return Calibration(
        Beacons(table.ids, table.positions + shifts * move_beacons, table.latencies + latencies),
        settings.changed(
            propagation_speed=settings.propagation_speed * (1.0 if sent else factor), delay_sigma=delay_sigma
        ),
        factor,
        factor * float(sigma[corrections.speed[0]]),
        delay_sigma / math.sqrt(2 * fit.echoes.noise.trust.sum()),
        latency_sigma,
        sigma[corrections.position] * move_beacons,
        before,
        _residuals(fit),
        {beacons.ids[row]: beacons.ids[place] for row, place in enumerate(places) if row != place},
        {beacons.ids[row]: shifts[row] for row in moved if shifts[row].any()},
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


def _residuals_as_given(fit: TrackFit) -> Residuals:
    fit.approach()
    fit.settle(_STEPS_AS_GIVEN)
    return _residuals(fit)


def _residuals(fit: TrackFit) -> Residuals:
    residual = fit.echoes.rows(fit.knots, fit.shared).residual
    each = [residual[fit.echoes.beacon == row] for row in range(len(fit.echoes.beacons))]
    median, size = np.array([np.median([own, np.abs(own)], axis=1) if len(own) else [np.nan] * 2 for own in each]).T
    return Residuals(median, 1.4826 * size, 1.4826 * float(np.median(np.abs(residual))))
