"""The last fit: every echo, a smooth track and errors that last, from a layout that is right to a few σ."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.bundle import Bundle
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.result import Adjustment
from tdloc_ros.fit.site import Priors
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.progress import Watch
from tdloc_ros.site.rulers import measure_by_wheels, rate_speed
from tdloc_ros.site.survey.keyframes import Keyframes
from tdloc_ros.site.survey.layout import Layout, Model
from tdloc_ros.site.survey.result import Source
from tdloc_ros.site.survey.table import Table


class Fits(NamedTuple):
    """The fit to go by, and one under looser priors, which gives the uncertainty."""

    best: Adjustment
    looser: Adjustment
    recording: Recording  # with the echoes that they used
    scale: Source  # what set it

    def cautious(self) -> Adjustment:
        """The best fit, with the uncertainty of the looser one, widened to reach that at 2 σ.

        Errors that last may repeat with distance and elevation on every pass. A fit that models this can bend a free
        layout far, and one that does not is too sure of itself.
        """
        best, looser = self.best, self.looser
        half = (looser.beacons.positions - best.beacons.positions) / 2
        latency_sigma = np.hypot(looser.latency_sigma, (looser.beacons.latencies - best.beacons.latencies) / 2)
        covariance = looser.position_covariance + half[:, :, None] * half[:, None]
        return best._replace(position_covariance=covariance, latency_sigma=latency_sigma)


def fit_all(
    layout: Layout,
    model: Model,
    table: Table,
    keyframes: Keyframes,
    recording: Recording,
    settings: Settings,
    watch: Watch,
) -> Fits:
    """Free what the table leaves blank, and take the scale from the best ruler."""
    recording = recording.with_echoes(layout.placed[recording.beacon])
    recording = recording._replace(sigma=recording.sigma * min(layout.noise / recording.range_sigma, 1))
    positions = np.nan_to_num(np.where(np.isfinite(table.positions), table.positions, layout.beacons[:, :3]))
    latencies = table.unplaced().latencies + layout.beacons[:, 3] / recording.to_range
    start, on_step = _start_track(layout, keyframes, recording), partial(watch, "fitting", 0)
    bundle = Bundle(recording, start, Beacons(table.ids, positions, latencies), settings, on_step=on_step)

    blank = np.isnan(table.latencies) & layout.placed
    all_blank = blank[layout.placed].all()
    usual_bias = tuning.ALIKE_BIAS if all_blank else tuning.LOOSE_BIAS
    bias = blank * layout.noise * (tuning.LARGE_BIAS if model.sigma[:, 3].any() else usual_bias)
    offset = tuning.COMMON_OFFSET * layout.noise if all_blank else 0.0
    priors = Priors(np.minimum(table.position_sigma, model.sigma[:, :3]), bias, offset, pattern=0.0)
    priors, scale = _set_scale(bundle, priors, table.sigma[layout.placed & table.known], settings)

    bundle.settle(priors)
    best = bundle.result()
    loose = np.maximum(bias, blank * tuning.LOOSE_BIAS * layout.noise)
    singled = _single_out(bundle, priors._replace(pattern=tuning.PATTERN), loose)
    looser = bundle.result()
    if singled.any():
        bundle.settle(priors._replace(bias=np.maximum(bias, singled)))
        best = bundle.result()
    return Fits(best, looser, recording, scale)


def _set_scale(bundle: Bundle, priors: Priors, known_sigma: Floats, settings: Settings) -> tuple[Priors, Source]:
    """Approach the fit, and give the priors under which the best ruler sets its scale, and that ruler."""
    recording = bundle.recording
    speed_sigma = rate_speed(recording, settings)
    if len(known_sigma) >= 2:  # those that are not exact are weighed against the speed
        priors = priors._replace(scale=tuning.FREE_SCALE if (known_sigma == 0).sum() >= 2 else speed_sigma)
        bundle.approach(priors)
        return priors, "known beacons"
    bundle.approach(priors)
    if speed_sigma < tuning.WHEEL_SIGMA:
        return priors, "speed of light" if is_radio(2 * recording.to_range) else "propagation speed"
    for _ in range(2):  # given heights do not stretch, so the track grows by a little more than the ranges do
        if not (ratio := measure_by_wheels(recording, bundle.result().track, settings)):
            break
        priors = priors._replace(known_scale=priors.known_scale - math.log(ratio))
        bundle.approach(priors)
    return priors, "wheels" if priors.known_scale else "open"


def _single_out(bundle: Bundle, priors: Priors, usual: Floats) -> Floats:
    """Settle with the beacons' biases `usual` (M,) m, or wider where one seems far from the others'.

    Left with the common one, such a beacon would be placed wrongly. Gives the prior σ (M,) of those that stand out
    beyond doubt, and 0 for the rest. The odds are Tipping and Faul's (2003).
    """
    wide = np.maximum(tuning.USUAL_FAULTS["bias"], tuning.COMMON_OFFSET * usual)
    odds, suspect = np.full(len(usual), -np.inf), np.zeros(len(usual), dtype=bool)
    site = bundle.site
    rows, columns = site.heard[usual[site.heard] > 0], site.bias[usual[site.heard] > 0]
    for rounds_left in reversed(range(tuning.MOST_ROUNDS)):  # one beacon's bias can hide another's
        sigma = np.where(suspect, wide, usual)
        bundle.settle(priors._replace(bias=sigma))
        variance = bundle.solver.covariance().diagonal()[columns]
        information, pull = np.maximum(1 / variance - sigma[rows] ** -2.0, 0.0), bundle.corrections[columns] / variance
        both = np.array([wide[rows], usual[rows]])
        with_wide, with_usual = (pull**2 / (information + both**-2.0) - np.log1p(information * both**2)) / 2
        odds[rows] = with_wide - with_usual
        new = np.where(suspect, -np.inf, odds)
        if new.max() < tuning.SUSPECT_BIAS or not rounds_left:
            break
        suspect |= new >= max(tuning.SUSPECT_BIAS, new.max() / 2)  # the lesser ones may only echo the greater
    return np.where(suspect & (odds > tuning.PRICE + math.log(len(site.heard))), wide, 0.0)


def _start_track(layout: Layout, keyframes: Keyframes, recording: Recording) -> Track:
    """The main transducer at each ping, between keyframes that are close together."""
    main = layout.visited & (keyframes.transducer == 0)
    time, points = keyframes.time[main], layout.keyframes[main, :3]
    position: Floats = np.full((len(recording.times), 3), np.nan)
    if len(time) > 1:
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        close = np.r_[False, steps <= tuning.LONGEST_STRIDE * np.median(steps), False]
        between = close[np.searchsorted(time, recording.times)]
        position[between] = np.column_stack([np.interp(recording.times[between], time, axis) for axis in points.T])
    return Track(position)
