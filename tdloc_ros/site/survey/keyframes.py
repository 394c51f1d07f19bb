"""Reduce a recording to keyframes: points along the drive, each with a range to every beacon heard around then.

Polled and whole pings look alike afterwards, and a long wait weighs no more than a short one.
"""

from itertools import combinations, compress
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.recording import Recording
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.numerics.losses import MAD_TO_SIGMA


class Ranges(NamedTuple):
    """E echoes in order of time, as if the vehicle had stood still for each."""

    time: Floats  # (E,) s, the middle of the round trip
    ping: Indices
    transducer: Indices
    beacon: Indices
    range: Floats  # m


class Sightings(NamedTuple):
    """N ranges between keyframes and beacons, in order of keyframe."""

    keyframe: Indices
    beacon: Indices
    range: Floats  # m
    slack: Floats  # m, the σ that interpolation adds

    def take(self, rows: Mask | Indices) -> "Sightings":
        """Only the given sightings."""
        return Sightings._make(column[rows] for column in self)

    def stretched(self, factor: float) -> "Sightings":
        """With every range that many times as long."""
        return self._replace(range=self.range * factor)


class Keyframes(NamedTuple):
    """S keyframes, in order of time for each transducer."""

    time: Floats  # (S,) s
    transducer: Indices  # (S,)
    sightings: Sightings
    noise: float  # m, by which a range differs from those around it, which no fit can undercut
    erratic: list[int]  # the beacons whose ranges follow no path at all; they have no sightings


def choose_keyframes(recording: Recording, beacons: Beacons) -> Keyframes:
    """Drop spikes, pick the keyframes, and interpolate each link's ranges to them."""
    ranges, stated_noise = _sort_ranges(recording, beacons), recording.range_sigma
    link = ranges.transducer * (ranges.beacon.max() + 1) + ranges.beacon
    order = np.argsort(link, kind="stable")
    links, scatters = [], []
    for rows in np.split(order, np.flatnonzero(np.diff(link[order])) + 1):
        rows = rows[np.r_[True, np.diff(ranges.time[rows]) > 0]]
        if len(rows) >= tuning.FEWEST_ECHOES:
            spike = _measure_spikes(ranges.time[rows], ranges.range[rows])
            scatters.append(MAD_TO_SIGMA * float(np.median(np.abs(spike))))
            links.append(rows[np.abs(spike) <= tuning.SPIKE * max(scatters[-1], stated_noise)])
    if not links:
        nothing = np.zeros(0, dtype=np.intp)
        return Keyframes(np.zeros(0), nothing, Sightings(nothing, nothing, np.zeros(0), np.zeros(0)), stated_noise, [])

    limits = [
        max(tuning.WANDERING * np.median(ranges.range[rows]), 2 * tuning.SPIKE * np.median(scatters)) for rows in links
    ]
    wild = np.greater(scatters, limits)
    erratic = [int(ranges.beacon[rows[0]]) for rows in compress(links, wild)]
    links = list(compress(links, ~wild))
    noise = float(np.clip(np.median(scatters), stated_noise / 100, stated_noise))
    spacing = max(tuning.KEYFRAME_SPACING * float(np.median(ranges.range)), tuning.SPIKE * noise)
    times: list[float] = []
    transducers: list[int] = []
    parts = []
    for transducer in np.unique(ranges.transducer):
        if not (own := [rows for rows in links if ranges.transducer[rows[0]] == transducer]):
            continue
        moments = _pick_moments(ranges, np.sort(np.concatenate(own)), spacing)
        for rows in own:
            keyframe, values, slack = _interpolate(ranges.time[rows], ranges.range[rows], moments)
            parts.append((keyframe + len(times), np.full(len(keyframe), ranges.beacon[rows[0]]), values, slack))
        times += moments.tolist()
        transducers += [transducer] * len(moments)
    sightings = Sightings._make(map(np.concatenate, zip(*parts, strict=True)))
    in_order = sightings.take(np.argsort(sightings.keyframe, kind="stable"))
    return Keyframes(np.array(times), np.array(transducers, dtype=np.intp), in_order, noise, erratic)


def _sort_ranges(recording: Recording, beacons: Beacons) -> Ranges:
    time = recording.times[recording.ping] + recording.sent + recording.flight / 2
    order = np.argsort(time, kind="stable")
    ping = recording.ping[order]
    return Ranges(
        time[order], ping, recording.transducer[ping], recording.beacon[order], recording.ranges(beacons)[order]
    )


def _measure_spikes(time: Floats, values: Floats) -> Floats:
    """How far each range is from the median of the lines through pairs of its neighbours: a Hampel filter on slopes."""
    rows = np.arange(len(time))
    reach = min(7, len(time))
    window = np.clip(rows - reach // 2, 0, len(time) - reach)[:, None] + np.arange(reach)
    others = window[window != rows[:, None]].reshape(len(time), -1)
    first, second = (others[:, list(columns)] for columns in zip(*combinations(range(reach - 1), 2), strict=True))
    slope = (values[second] - values[first]) / (time[second] - time[first])
    spike: Floats = values - np.median(values[first] + slope * (time[:, None] - time[first]), axis=1)
    return spike


def _pick_moments(ranges: Ranges, rows: Indices, spacing: float) -> Floats:
    """The times, one in a ping at most, by which two beacons' ranges have changed by `spacing` since the last."""
    latest: dict[int, float] = {}
    reference: dict[int, float] = {}
    changed: set[int] = set()
    moments, last_ping = [], -1
    for time, ping, _, beacon, value in zip(*(column[rows].tolist() for column in ranges), strict=True):
        if ping > last_ping and abs(value - reference.setdefault(beacon, latest.get(beacon, value))) > spacing:
            changed.add(beacon)
        latest[beacon] = value
        if len(changed) >= 2:
            moments.append(time)
            last_ping, reference, changed = ping, {}, set()
    return np.unique(moments)


def _interpolate(time: Floats, values: Floats, moments: Floats) -> tuple[Indices, Floats, Floats]:
    """The moments that a link spans, its range at each, and how far off that may be.

    At constant velocity the squared range is a parabola in time. Two parabolas pass through the echoes either side of
    a moment, one by the echo before them and one by the echo after: their mean is the range, and their gap its doubt.
    """
    if len(time) < 4:
        return np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0)
    interval = np.diff(time)
    keyframe = np.arange(*np.searchsorted(moments, [time[0], np.nextafter(time[-1], np.inf)]))
    left = np.clip(np.searchsorted(time, moments[keyframe]) - 1, 0, len(time) - 2)
    since, until = moments[keyframe] - time[left], time[left + 1] - moments[keyframe]
    usual = np.percentile(interval, 75)
    near = (interval[left] <= tuning.BRIDGED * usual) | (np.minimum(since, until) <= usual / 10)
    keyframe, left, since, until = keyframe[near], left[near], since[near], until[near]

    slope = np.diff(values**2) / interval
    bend = np.diff(slope) / (time[2:] - time[:-2])
    bend = np.r_[bend[0], bend, bend[-1]]
    chord = values[left] ** 2 + slope[left] * since
    before, after = (np.sqrt(np.maximum(chord - bend[end] * since * until, 0)) for end in (left, left + 1))
    return keyframe, (before + after) / 2, np.abs(before - after) / 2
