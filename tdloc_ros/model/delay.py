"""The range equation.

A signal leaves the transducer at one place, reaches the beacon at s, and is heard t later at another place. Of the
delay t, ℓ is the beacon's reply latency. Once t has been measured, both places belong to known times, and

    range = c (t - ℓ) / 2 = (‖sent - s‖ + ‖heard - s‖) / 2

holds exactly, however the vehicle moves. A one-way signal never comes back, and its delay is stated as twice the
time of flight, so its range is ‖sent - s‖.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes

_ONES = np.ones(3)
LEG_SHARES = {1: np.ones(1), 2: np.full(2, 0.5)}  # by the number of a range's legs, of which it is the mean
_TINY = 1e-18  # m², keeps a direction finite when the vehicle is on a beacon
_SETTLED = 1e-13  # of a delay: some hundred times its rounding
_MAX_ITERATIONS = 60  # enough to settle at half the speed of the signal


class Ranges(NamedTuple):
    """The ranges to expect, and their derivatives. That by a beacon's position is `-by_position`."""

    distance: Floats  # (...) m
    by_sent: Floats  # (..., 3), by the place of sending
    by_heard: Floats  # (..., 3), by the place of hearing

    @property
    def by_position(self) -> Floats:
        """(..., 3), by a shift of both places: the mean line of sight, from the beacon to the vehicle."""
        return self.by_sent + self.by_heard


def sight(position: Floats, anchor: Floats) -> tuple[Floats, Floats]:
    """Distances (...) and unit lines of sight (..., 3) from anchors to positions, which broadcast together."""
    leg = position - anchor
    distance = np.sqrt((leg * leg) @ _ONES + _TINY)  # on small arrays, twice as fast as sum(-1)
    return distance, leg / distance[..., None]


def predict_ranges(sent: Floats, heard: Floats | None, anchor: Floats) -> Ranges:
    """The range equation, for places (..., 3) that broadcast together. `heard` is None for a one-way signal."""
    outbound, by_sent = sight(sent, anchor)
    if heard is None:
        return Ranges(outbound, by_sent, np.zeros(by_sent.shape))
    inbound, by_heard = sight(heard, anchor)
    return Ranges(0.5 * (outbound + inbound), 0.5 * by_sent, 0.5 * by_heard)


def predict_steady_ranges(position: Floats, velocity: Floats, echoes: Echoes) -> Ranges:
    """The ranges that `echoes` should show, for a steady velocity and a position (..., 3) at their stamp."""
    position, velocity = position[..., None, :], velocity[..., None, :]
    sent = position + velocity * echoes.offset[:, None]
    heard = None if echoes.one_way else position + velocity * echoes.heard_offset[:, None]
    return predict_ranges(sent, heard, echoes.anchor)


def solve_delays(
    path: Callable[[Floats], Floats], anchor: Floats, speed: float, latency: float | Floats = 0.0, one_way: bool = False
) -> Floats:
    """The delays (M,) that a vehicle would measure from anchors (M, 3), for those who simulate one.

    `path` gives the transducer's places (M, 3) at times (M,), in seconds after sending.
    """
    sent = path(np.zeros(len(anchor)))
    delay = latency + 2 / speed * predict_ranges(sent, None, anchor).distance
    if one_way:
        return delay
    for _ in range(_MAX_ITERATIONS):
        previous = delay
        delay = latency + 2 / speed * predict_ranges(sent, path(previous), anchor).distance
        if (np.abs(delay - previous) <= _SETTLED * delay).all():
            break
    return delay


def steady_path(position: Floats, velocity: Floats) -> Callable[[Floats], Floats]:
    """The path, for `solve_delays`, of a vehicle that sends at `position` (3,) and keeps its velocity."""
    return lambda times: position + velocity * times[:, None]
