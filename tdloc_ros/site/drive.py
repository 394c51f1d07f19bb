"""Refuse a drive that cannot calibrate anything, and say what it lacks."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.recording import Recording
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.arrays import Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import sight
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings
from tdloc_ros.numerics.rigid import principal_axes

DRIVE_ADVICE = "drive loops or a figure of eight over as much of the floor as you can, for a minute or more"

_FEW = 0.01  # problems for each echo, under which they are not worth a warning


def describe_problems(recording: Recording, but: Collection[str] = ()) -> list[str]:
    """A warning for each cause, `but` those, for which many inputs were not used."""
    counts = Counter(problem.cause for problem in recording.problems if problem.cause not in but)
    first = {problem.cause: problem.message for problem in reversed(recording.problems)}
    least = max(_FEW * len(recording.delay), 1)
    return [f"{cause}, {count:,} times, first: {first[cause]}" for cause, count in counts.items() if count > least]


def well_heard(recording: Recording, settings: Settings) -> Indices:
    """The rows of the beacons that have enough echoes. Raises `InputError` if too few have to check each other."""
    heard = np.flatnonzero(np.bincount(recording.beacon) >= tuning.LEAST_ECHOES)
    needed = settings.dimensions + (2 if recording.is_relative else 1)
    if len(heard) < needed:
        raise InputError(
            f"calibration needs {needed} beacons with at least {tuning.LEAST_ECHOES} usable echoes each, "
            f"and this recording has {len(heard)}; " + "; ".join([*describe_problems(recording), DRIVE_ADVICE])
        )
    return heard


def measure_usual_range(recording: Recording, track: Track, beacons: Beacons) -> float:
    """The median distance (m) to the beacons that were heard."""
    return float(np.nanmedian(sight(track.position[recording.ping], beacons.positions[recording.beacon])[0]))


def check_drive(track: Track, usual_range: float) -> None:
    """Raise `InputError` unless the track sees the beacons from enough directions."""
    least, known = tuning.LEAST_SPREAD * usual_range, track.position[np.isfinite(track.position[:, 0])]
    # Each place counts once, so that a long wait does not hide a good drive.
    places = known[np.unique(np.round(known / least), axis=0, return_index=True)[1]]
    _, across, along = principal_axes(places)[0]
    if along < least:
        raise InputError(f"the vehicle stood still or barely moved, so a latency looks like a shift; {DRIVE_ADVICE}")
    if across < least:
        raise InputError(f"the vehicle kept to a straight line, so errors look like a shift of it; {DRIVE_ADVICE}")


def measure_narrowness(recording: Recording, track: Track, beacons: Beacons) -> float:
    """How many times narrower than a wide one the angle is within which a typical beacon sees the drive; at least 1."""
    located = recording.with_echoes(np.isfinite(track.position[recording.ping, 0]))
    _, lines = sight(track.position[located.ping], beacons.positions[located.beacon])
    count = np.bincount(located.beacon)
    mean = np.array([np.bincount(located.beacon, axis)[count > 0] for axis in lines.T]) / count[count > 0]
    angle = float(np.sqrt(max(1 - np.median((mean**2).sum(0)), 1e-6)))  # rad RMS
    return max(tuning.WIDE_VIEW / angle, 1.0)
