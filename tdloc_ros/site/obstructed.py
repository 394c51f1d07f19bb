"""Find the stretches in which a beacon is heard through a wall or round a corner, which tell nothing of the site.

A wrong latency, speed or position changes a range's error smoothly. An obstacle adds to it all at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tdloc_ros.fit import Adjustment, Recording, Track
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons

_WINDOW = 7  # echoes on each side of a step; their median outvotes three reflections
_RARE = 6.0  # times the usual change between two windows, which noise and lasting errors make
_SHARP = 4.0  # times the spread within the windows; a steady slope gives 2.3
_CLEARLY = 4.0  # standard deviations
_LONGEST = 3.0  # times as long as the windows usually take; across a silence the vehicle may have gone far


class _Steps(NamedTuple):
    """Of one link's error."""

    level: Floats  # the median of each window
    step: Floats  # from each window to the one that follows it
    sharp: Mask


def find_obstructed(recording: Recording, track: Track, beacons: Beacons) -> Mask:
    """(E,) the main transducer's echoes on the long side of a step in their beacon's error against the `track`."""
    error = _errors(recording, track, beacons)
    rows = np.flatnonzero(np.isfinite(error) & (recording.transducer[recording.ping] == 0))
    rows = rows[np.argsort(recording.beacon[rows], kind="stable")]
    links = np.split(rows, np.flatnonzero(np.diff(recording.beacon[rows])) + 1)
    links = [own for own in links if len(own) >= 2 * _WINDOW]
    steps = [_steps(error[own], recording.times[recording.ping[own]]) for own in links]
    obstructed = np.zeros(len(error), dtype=bool)
    if links:
        usual = 1.48 * float(np.median(np.abs(np.concatenate([each.step for each in steps]))))
        for own, each in zip(links, steps, strict=True):
            obstructed[own] = _raised(each, _RARE * max(usual, recording.range_sigma / 2))
    return obstructed


def reads_long(recording: Recording, fit: Adjustment) -> Mask:
    """(E,) the echoes that are clearly long against a `fit`, which need not have used them."""
    error = _errors(recording, fit.track, fit.beacons, 1 + fit.scale)
    return error > _CLEARLY * math.hypot(fit.sizes.noise, fit.sizes.lasting)


def _errors(recording: Recording, track: Track, beacons: Beacons, scale: float = 1.0) -> Floats:
    sight = track.position[recording.ping] - beacons.positions[recording.beacon]
    flight = recording.delay - beacons.latencies[recording.beacon]
    return flight * recording.speed[recording.ping] / 2 / scale - np.linalg.norm(sight, axis=1)


def _steps(error: Floats, times: Floats) -> _Steps:
    windows = sliding_window_view(error, _WINDOW)
    level = np.median(windows, axis=1)
    spread = 1.48 * np.median(np.abs(windows - level[:, None]), axis=1)
    step, blur = level[_WINDOW:] - level[:-_WINDOW], (spread[_WINDOW:] + spread[:-_WINDOW]) / 2
    span = times[2 * _WINDOW - 1 :] - times[: len(step)]
    return _Steps(level, step, (np.abs(step) > _SHARP * blur) & (span <= _LONGEST * np.median(span)))


def _raised(steps: _Steps, least: float) -> Mask:
    """From each step of at `least` that size, go along its high side while the error stays above the step's middle."""
    level, step, sharp = steps
    smoothed = np.pad(level, _WINDOW // 2, "edge")
    raised = np.zeros(len(smoothed), dtype=bool)
    for at in np.flatnonzero(sharp & (np.abs(step) > least)):
        inside = at + _WINDOW // 2 + _WINDOW * (step[at] > 0)
        low = np.flatnonzero(smoothed < level[at] + step[at] / 2)
        first, last = low[low < inside].max(initial=-1), low[low > inside].min(initial=len(smoothed))
        raised[first + 1 : last] = True
    return raised
