"""Refuse a drive that cannot calibrate anything."""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError

_LEAST_SPREAD = 0.03  # of the usual range: the track's standard deviation in its narrower direction
ADVICE = "drive loops or a figure of eight over as much of the floor as you can, for a minute or more"


def check_drive(track: Floats, usual_range: float, noise: float) -> None:
    """Raise `InputError` unless `track` (N, 3) sees the beacons from enough directions. Lengths are metres."""
    least = max(_LEAST_SPREAD * usual_range, noise)
    # Each place counts once, so that a long wait does not hide a good drive.
    places = track[np.unique(np.round(track / least), axis=0, return_index=True)[1]]
    along, across = np.sqrt(np.maximum(np.linalg.eigvalsh(np.cov(places.T, bias=True)), 0.0))[:0:-1]
    if along < least:
        raise InputError(f"the vehicle stood still or barely moved, so a latency looks like a shift of it; {ADVICE}")
    if across < least:
        raise InputError(f"the vehicle kept to a straight line, so errors look like a shift of that line; {ADVICE}")
