"""Checked echoes, joined with their beacons, in the arrays that the estimators work on."""

from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask


class Echoes(NamedTuple):
    """M echoes of one ping, or of a short window of pings. `screening.screen` makes them from a `Ping`."""

    stamp_ns: int  # the time that position and velocity refer to
    speed: float  # m/s, the propagation speed c
    beacon: Indices  # (M,) rows of the beacon table
    anchor: Floats  # (M, 3) m, where those beacons are
    latency: Floats  # (M,) s, their reply latency ℓ
    delay: Floats  # (M,) s, the measured round trip t
    sigma: Floats  # (M,) s, its standard deviation
    offset: Floats  # (M,) s, τ: transmit time less the stamp; negative for earlier pings of a window
    one_way: bool = False  # the signal goes out only, and the delay is twice its time of flight
    # (M,) for time differences of arrival: echoes with one label share an unknown error, their transmit time.
    # A pulse's arrivals all have one label. A difference is two one-way echoes with a label of their own.
    clock: Indices | None = None

    @property
    def size(self) -> int:
        """M, the number of echoes."""
        return len(self.delay)

    @property
    def beacon_count(self) -> int:
        """How many different beacons they come from."""
        return len(set(self.beacon.tolist()))

    @property
    def clock_count(self) -> int:
        """L, the number of unknown transmit times."""
        return 0 if self.clock is None else len(set(self.clock.tolist()))

    @property
    def clock_members(self) -> Mask:
        """(M, L): which echoes share each unknown transmit time."""
        if self.clock is None:
            return np.zeros((self.size, 0), dtype=bool)
        return self.clock[:, None] == sorted(set(self.clock.tolist()))

    @property
    def measurement_count(self) -> int:
        """The echoes, less one for each unknown transmit time."""
        return self.size - self.clock_count

    @property
    def ranges(self) -> Floats:
        """(M,) m, the measured side of the range equation. With a `clock`, each holds its label's unknown error."""
        return (self.delay - self.latency) * (self.speed / 2)

    @property
    def range_sigma(self) -> Floats:
        """(M,) m, the standard deviation of each range."""
        return self.sigma * (self.speed / 2)

    @property
    def heard_offset(self) -> Floats:
        """(M,) s after the stamp at which each flight ends for the vehicle: when it is sent, if it is one-way."""
        return self.offset if self.one_way else self.offset + self.delay

    @property
    def leg_offsets(self) -> Floats:
        """(L, M) s after the stamp at which the vehicle is at its end of each leg: out and, unless one-way, back."""
        return np.array([self.offset] if self.one_way else [self.offset, self.heard_offset])

    def with_ranges(self, ranges: Floats) -> "Echoes":
        """The same echoes, with the delays that give other ranges (M,)."""
        return self._replace(delay=self.latency + ranges * (2 / self.speed))

    def take(self, rows: Indices | Mask) -> "Echoes":
        """Only the given echoes."""
        return Echoes(
            stamp_ns=self.stamp_ns,
            speed=self.speed,
            beacon=self.beacon[rows],
            anchor=self.anchor[rows],
            latency=self.latency[rows],
            delay=self.delay[rows],
            sigma=self.sigma[rows],
            offset=self.offset[rows],
            one_way=self.one_way,
            clock=None if self.clock is None else self.clock[rows],
        )
