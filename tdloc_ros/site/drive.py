"""Refuse a drive that cannot calibrate anything, and say what it lacks."""

from collections.abc import Iterable

import numpy as np

from tdloc_ros.fit import Recording, Track
from tdloc_ros.model.arrays import Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input, Ping
from tdloc_ros.model.screening import Problem, screen
from tdloc_ros.model.settings import Settings

_LEAST_ECHOES = 20  # of a beacon, to change anything about it
_LEAST_SPREAD = 0.03  # of the usual range: the track's standard deviation in its narrower direction
_ADVICE = "drive loops or a figure of eight over as much of the floor as you can, for a minute or more"
_OUT_OF_RANGE = "; check propagation_speed, that delays are in seconds, and each beacon's rough latency"


def first_problem(inputs: Iterable[Input], beacons: Beacons, settings: Settings) -> Problem | None:
    """Why the first echo that cannot be used was dropped."""
    pings = (item for item in inputs if isinstance(item, Ping))
    return next((problem for ping in pings for problem in screen(ping, beacons, settings)[1]), None)


def refuse_unusable(inputs: Iterable[Input], beacons: Beacons, settings: Settings) -> None:
    """For a recording with no usable echo: raise `InputError` if they were dropped, and say why."""
    if problem := first_problem(inputs, beacons, settings):
        advice = _OUT_OF_RANGE * (problem.cause in ("too short", "too long"))
        raise InputError(f"the recording has no usable echo; the first problem: {problem.message}{advice}")


def well_heard(recording: Recording, settings: Settings) -> Indices:
    """The rows of the beacons that have enough echoes. Raises `InputError` if too few have to check each other."""
    heard = np.flatnonzero(np.bincount(recording.beacon) >= _LEAST_ECHOES)
    if len(heard) <= settings.dimensions:
        raise InputError(
            f"calibration needs {settings.dimensions + 1} beacons with at least {_LEAST_ECHOES} usable echoes each, "
            f"and this recording has {len(heard)}; {_ADVICE}"
        )
    return heard


def check_drive(recording: Recording, track: Track, beacons: Beacons) -> float:
    """Raise `InputError` unless the track sees the beacons from enough directions. Gives their usual distance (m)."""
    sight = track.position[recording.ping] - beacons.positions[recording.beacon]
    usual_range = float(np.nanmedian(np.linalg.norm(sight, axis=1)))
    least, known = _LEAST_SPREAD * usual_range, track.position[np.isfinite(track.position[:, 0])]
    # Each place counts once, so that a long wait does not hide a good drive.
    places = known[np.unique(np.round(known / least), axis=0, return_index=True)[1]]
    along, across = np.sqrt(np.maximum(np.linalg.eigvalsh(np.cov(places.T, bias=True)), 0.0))[:0:-1]
    if along < least:
        raise InputError(f"the vehicle stood still or barely moved, so a latency looks like a shift of it; {_ADVICE}")
    if across < least:
        raise InputError(f"the vehicle kept to a straight line, so errors look like a shift of that line; {_ADVICE}")
    return usual_range


def view_angle(recording: Recording, track: Track, beacons: Beacons) -> float:
    """About the RMS angle (rad) by which the direction from a typical beacon to the vehicle varies."""
    located = np.isfinite(track.position[recording.ping, 0])
    beacon = recording.beacon[located]
    sight = track.position[recording.ping[located]] - beacons.positions[beacon]
    sight /= np.maximum(np.linalg.norm(sight, axis=1, keepdims=True), 1e-9)
    count = np.bincount(beacon)
    mean = np.array([np.bincount(beacon, axis)[count > 0] for axis in sight.T]) / count[count > 0]
    return float(np.sqrt(max(1 - np.median((mean**2).sum(0)), 1e-6)))
