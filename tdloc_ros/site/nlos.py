"""Find the non-line-of-sight (NLOS) stretches, in which a beacon is heard through a wall or round a corner.

A wrong latency, speed or position changes a range's error smoothly. An obstacle adds to it all at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tdloc_ros.fit import tuning
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.result import Adjustment
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.numerics.losses import MAD_TO_SIGMA


class _Steps(NamedTuple):
    """Of one link's error."""

    level: Floats  # the median of each window
    step: Floats  # from each window to the one that follows it
    sharp: Mask


def find_nlos(recording: Recording, track: Track, beacons: Beacons) -> Mask:
    """(E,) the main transducer's echoes on the long side of a step in their beacon's error against the `track`."""
    error = _measure_errors(recording, track, beacons)
    rows = np.flatnonzero(np.isfinite(error) & (recording.transducer[recording.ping] == 0))
    rows = rows[np.argsort(recording.beacon[rows], kind="stable")]
    links = np.split(rows, np.flatnonzero(np.diff(recording.beacon[rows])) + 1)
    links = [own for own in links if len(own) >= 2 * tuning.STEP_WINDOW]
    steps = [_find_steps(error[own], recording.times[recording.ping[own]]) for own in links]
    obstructed = np.zeros(len(error), dtype=bool)
    if links:
        usual = MAD_TO_SIGMA * float(np.median(np.abs(np.concatenate([each.step for each in steps]))))
        for own, each in zip(links, steps, strict=True):
            raised = _mark_raised(each, tuning.RARE_STEP * max(usual, recording.range_sigma / 2))
            if raised.mean() < tuning.MOST_NLOS:  # what reads long nearly throughout is a bias
                obstructed[own] = raised
    return obstructed


def reads_long(recording: Recording, fit: Adjustment) -> Mask:
    """(E,) the echoes that are clearly long against a `fit`, which need not have used them."""
    error = _measure_errors(recording, fit.track, fit.beacons, 1 + fit.scale)
    return error > tuning.GATE * math.hypot(fit.noise, fit.lasting)


def _measure_errors(recording: Recording, track: Track, beacons: Beacons, scale: float = 1.0) -> Floats:
    """(E,) m by which each delay's range reads long. A time difference has no such error of its own, and gets NaN."""
    sight = track.position[recording.ping] - beacons.positions[recording.beacon]
    return np.where(recording.clock < 0, recording.ranges(beacons) / scale - np.linalg.norm(sight, axis=1), np.nan)


def _find_steps(error: Floats, times: Floats) -> _Steps:
    size = tuning.STEP_WINDOW
    windows = sliding_window_view(error, size)
    level = np.median(windows, axis=1)
    spread = MAD_TO_SIGMA * np.median(np.abs(windows - level[:, None]), axis=1)
    step, blur = level[size:] - level[:-size], (spread[size:] + spread[:-size]) / 2
    span = times[2 * size - 1 :] - times[: len(step)]
    return _Steps(
        level, step, (np.abs(step) > tuning.SHARP_STEP * blur) & (span <= tuning.LONGEST_STEP * np.median(span))
    )


def _mark_raised(steps: _Steps, least: float) -> Mask:
    """From each step of at `least` that size, go along its high side while the error stays above the step's middle."""
    level, step, sharp = steps
    smoothed = np.pad(level, tuning.STEP_WINDOW // 2, "edge")
    raised = np.zeros(len(smoothed), dtype=bool)
    for at in np.flatnonzero(sharp & (np.abs(step) > least)):
        inside = at + tuning.STEP_WINDOW // 2 + (tuning.STEP_WINDOW if step[at] > 0 else 0)
        low = np.flatnonzero(smoothed < level[at] + step[at] / 2)
        first, last = low[low < inside].max(initial=-1), low[low > inside].min(initial=len(smoothed))
        raised[first + 1 : last] = True
    return raised
