"""Smooth a recording: run the localizer, then fit one track to everything it saw."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.smoother.corrections import Corrections
from tdloc_ros.track.smoother.estimates import read_estimates
from tdloc_ros.track.smoother.fit import TrackFit
from tdloc_ros.track.smoother.recording import gather
from tdloc_ros.track.smoother.start import Watch, confirmed, make_start
from tdloc_ros.track.smoother.wheels import add_wheels

_SPEED_PIECE, _MOST_SPEED_PIECES = 60.0, 24  # s; the speed may drift along this many straight pieces
_SPEED_DRIFT_TIME = 4 * 3600.0  # s in which it wanders by propagation_speed_spread


def smooth(
    inputs: Iterable[Ping | WheelOdometry], beacons: Beacons, settings: Settings, *, watch: Watch = iter
) -> list[Estimate]:
    """An estimate for each ping where the position is known, using later pings as well as earlier ones.

    The localizer runs first. Its updates pass through `watch`, which may count problems or show progress.
    """
    recording = gather(inputs, beacons, settings)
    causal, seeds = [], []
    runs = (replay(Localizer(beacons, settings.changed(tracking=True)), session) for session in recording.sessions)
    for update in watch(chain.from_iterable(runs)):
        causal.append(update.estimate)
        seeds.append(confirmed(update))
    if not any(seeds):
        return [estimate for estimate in causal if estimate]

    start = make_start(recording, seeds, beacons, settings)
    corrections, freedom = _speed_drift(recording.times[start.stretch >= 0], beacons, settings)
    fit = TrackFit(recording, start, beacons, settings, corrections)
    fit.allow(freedom)
    fit.approach()
    fit.settle()
    if add_wheels(fit, recording.wheels, settings):
        fit.approach()
        fit.settle()

    # Where the localizer had no answer, only pings with echoes that fit the track get one.
    trust = np.bincount(fit.echoes.ping, fit.echoes.noise.trust - 0.5, len(causal))
    pings = np.flatnonzero((start.stretch >= 0) & ((trust > 0) | [estimate is not None for estimate in causal]))
    stamps_ns = [ping.stamp_ns for ping in recording.pings]
    smoothed = read_estimates(
        fit, [stamps_ns[i] for i in pings], recording.times[pings], start.stretch[pings], settings
    )
    for ping, estimate in zip(pings, smoothed, strict=True):
        causal[ping] = estimate
    return [estimate for estimate in causal if estimate]


def _speed_drift(times: Floats, beacons: Beacons, settings: Settings) -> tuple[Corrections, Floats]:
    """Corrections in which the propagation speed starts uncertain and then takes a random walk."""
    pieces = min(int((times[-1] - times[0]) / _SPEED_PIECE), _MOST_SPEED_PIECES)
    corners = np.quantile(times, np.linspace(0, 1, pieces + 1))
    corrections = Corrections(len(beacons), corners)
    steps = settings.propagation_speed_spread * np.sqrt(np.r_[1.0, np.minimum(np.diff(corners) / _SPEED_DRIFT_TIME, 1)])
    return corrections, corrections.freedom(corrections.speed, np.tri(len(corners)) * steps)
