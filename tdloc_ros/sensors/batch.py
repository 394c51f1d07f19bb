"""The echoes that one step uses: of one ping, of a short span of pings, or of a start's window."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.intake.events import Heard
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.inputs import Vector
from tdloc_ros.solve.window import join_pings

Link = tuple[str, int]  # a transducer's name and a beacon's row


class Batch(NamedTuple):
    """Each echo is one measurement, but for differences: there it is two."""

    echoes: Echoes
    links: tuple[Link, ...]  # of each echo
    arms: dict[str, Vector]  # of the transducers among those
    repeated: bool = False  # some are a parked vehicle's repeats, which say nothing about the noise
    resolution: float = 0.0  # m, the steps that the ranges come in
    pairs: tuple[Indices, Indices] | None = None  # the echoes of which each measurement is the difference

    @classmethod
    def of(cls, pings: Sequence[Heard]) -> "Batch":
        """At the last one's stamp."""
        echoes = pings[0].echoes if len(pings) == 1 else join_pings([ping.echoes for ping in pings])
        return cls(
            echoes=echoes,
            links=tuple([(ping.transducer, row) for ping in pings for row in ping.echoes.beacon.tolist()]),
            arms={ping.transducer: ping.arm for ping in pings},
            repeated=any(ping.repeated for ping in pings),
            resolution=pings[-1].resolution,
            pairs=None if echoes.clock is None else _pairs(echoes.clock.tolist()),
        )

    @property
    def size(self) -> int:
        """M, the number of measurements."""
        return self.echoes.size if self.pairs is None else len(self.pairs[0])

    @property
    def has_clock(self) -> bool:
        """Whether all the measurements share an unknown transmit time."""
        return self.echoes.clock is not None and self.pairs is None

    @property
    def sigmas(self) -> Floats:
        """(M,) m, as stated."""
        sigmas = self.echoes.range_sigma
        return sigmas if self.pairs is None else np.hypot(sigmas[self.pairs[0]], sigmas[self.pairs[1]])

    def to_measurements(self, trusted: Mask) -> Mask:
        """(M,), those that rest on trusted echoes alone."""
        return trusted if self.pairs is None else trusted[self.pairs[0]] & trusted[self.pairs[1]]

    def to_echoes(self, residuals: Floats, used: Mask) -> tuple[Floats, Mask]:
        """The same for each echo. The two of a difference share its residual."""
        if self.pairs is None:
            return residuals, used
        shares, kept = np.zeros(self.echoes.size), np.zeros(self.echoes.size, bool)
        shares[self.pairs[0]], shares[self.pairs[1]] = residuals / 2, -residuals / 2
        kept[self.pairs[0]] = kept[self.pairs[1]] = used
        return shares, kept


def _pairs(clocks: list[int]) -> tuple[Indices, Indices] | None:
    """Each echo against the last one of its clock. None for one pulse's arrivals, whose clock is estimated instead."""
    last = {clock: row for row, clock in enumerate(clocks)}
    if len(last) == 1 and len(clocks) > 2:
        return None
    rows = [row for row, clock in enumerate(clocks) if row != last[clock]]
    return np.array(rows, dtype=np.intp), np.array([last[clocks[row]] for row in rows], dtype=np.intp)
