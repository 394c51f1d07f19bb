"""What sets a site's scale. The best ruler wins: light, a speed of sound that was set, wheels, the default speed."""

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.reckoning import integrate_wheels
from tdloc_ros.model.settings import Settings


def rate_speed(recording: Recording, settings: Settings) -> float:
    """The σ of the propagation speed as a ruler, as a share."""
    if is_radio(2 * recording.to_range):
        return tuning.LIGHT_SIGMA
    if recording.speed_is_sent or settings.propagation_speed != Settings().propagation_speed:
        return min(tuning.SET_SPEED_SIGMA, settings.propagation_speed_spread)
    return settings.propagation_speed_spread


def measure_by_wheels(recording: Recording, track: Track, settings: Settings) -> float | None:
    """How many times as long the wheels make the `track`. None if they say too little, or are plainly wrong.

    They are compared on straight distances between two moments, which need no heading and hardly feel its drift.
    """
    times, vx, vy, yaw_rates = recording.wheels.T
    if len(times) < tuning.LEAST_CHORDS * tuning.CHORD_SAMPLES:
        return None
    path = integrate_wheels(times, vx + 1j * vy, yaw_rates)
    reckoned = path.positions + complex(*recording.arms[0, :2]) * np.exp(1j * path.yaws)

    manoeuvre = settings.max_speed / settings.max_acceleration
    duration = max(tuning.CHORD_MANOEUVRES * manoeuvre, tuning.CHORD_SAMPLES * recording.interval)
    ends = np.unique(recording.times // duration, return_index=True)[1]  # pings
    rolled = np.abs(np.diff(np.interp(recording.times[ends], times, reckoned)))
    tracked = np.linalg.norm(np.diff(track.position[ends, :2], axis=0), axis=1)
    samples = np.diff(np.searchsorted(times, recording.times[ends]))
    usable = (samples >= tuning.CHORD_SAMPLES) & (tracked > tuning.SHORTEST_CHORD * recording.range_sigma)
    if usable.sum() < tuning.LEAST_CHORDS:
        return None
    ratio = float(np.median(rolled[usable] / tracked[usable]))
    return ratio if abs(ratio - 1) < tuning.MOST_SCALE else None
