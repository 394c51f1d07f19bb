"""Smooth a recording: run the localizer, then fit one track to everything it saw."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._medium import medium_drift, medium_prior
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.smoother._corrections import Corrections
from tdloc_ros.track.smoother._estimates import read_estimates
from tdloc_ros.track.smoother._fit import TrackFit
from tdloc_ros.track.smoother._jumps import fit_across_jumps
from tdloc_ros.track.smoother._recording import Recording, gather
from tdloc_ros.track.smoother._start import Watch, confirmed, make_start
from tdloc_ros.track.smoother._wheels import add_wheels

_SPEED_PIECE, _MOST_SPEED_PIECES = 60.0, 24  # s; the speed may drift along this many straight pieces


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

    corrections, freedom = _medium(recording, beacons, settings)

    def fit_bridging(jumps: Floats) -> TrackFit:
        fit = TrackFit(
            recording, make_start(recording, seeds, beacons, settings, jumps), beacons, settings, corrections
        )
        fit.allow(freedom)
        fit.approach()
        return fit

    fit = fit_across_jumps(fit_bridging)
    fit.settle()
    if add_wheels(fit, recording.wheels, settings):
        fit.approach()
        fit.settle()

    # Where the localizer had no answer, only pings with echoes that fit the track get one.
    stretch = fit.start.stretch
    trust = np.bincount(fit.echoes.ping, fit.echoes.noise.trust - 0.5, len(causal))
    pings = np.flatnonzero((stretch >= 0) & ((trust > 0) | [estimate is not None for estimate in causal]))
    stamps_ns = [ping.stamp_ns for ping in recording.pings]
    smoothed = read_estimates(fit, [stamps_ns[i] for i in pings], recording.times[pings], stretch[pings], settings)
    for ping, estimate in zip(pings, smoothed, strict=True):
        causal[ping] = estimate
    return [estimate for estimate in causal if estimate]


def _medium(recording: Recording, beacons: Beacons, settings: Settings) -> tuple[Corrections, Floats]:
    """What the tracker also learns, with the same priors: sound's drifting speed, or radio's common range offset."""
    times, speed = recording.times, float(np.median(recording.speed))
    (speed_variance, offset_variance), (drift, _) = medium_prior(speed, settings), medium_drift(speed, settings)
    pieces = min(int((times[-1] - times[0]) / _SPEED_PIECE), _MOST_SPEED_PIECES) if drift else 0
    corners = np.quantile(times, np.linspace(0, 1, pieces + 1))
    corrections = Corrections(len(beacons), corners)
    steps = np.sqrt(np.r_[speed_variance, np.minimum(drift * np.diff(corners), speed_variance)])
    walk = corrections.freedom(corrections.speed, np.tri(len(corners)) * steps)
    offset = corrections.freedom(corrections.latency, np.full((len(beacons), 1), np.sqrt(offset_variance)))
    return corrections, np.hstack([walk, offset])
