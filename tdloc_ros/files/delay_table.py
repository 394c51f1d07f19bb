"""Read a table of delays, or of ranges, as pings."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from tdloc_ros.files.bag.decode import sensor_frame
from tdloc_ros.files.echo_columns import BEACON, DELAY, RANGE, Slot, claim_echoes, frame_is_the_id, has_echoes, spreads
from tdloc_ros.files.find_header import open_table
from tdloc_ros.files.header import Column
from tdloc_ros.files.stamp_column import STAMP
from tdloc_ros.files.units import SPEED
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import Echo, Ping

PROPAGATION_SPEED = Column(
    "propagation_speed",
    SPEED,
    "sound_speed speed_of_sound .propagation_speed",
    required=False,
    blank=0.0,
    akin="speed|^c$",
)
_VEHICLE_PARTS = r"\btag|hedge|antenna|^sensor"  # which may as well tell vehicles apart as transducers
TRANSDUCER = Column("transducer", aliases="transducer_id", kind="text", required=False, blank="", akin=_VEHICLE_PARTS)
_FRAME = Column("frame_id", aliases="header.frame_id .header.frame_id", kind="text", required=False, blank="")
_ADVICE = "; range may stand for delay, and a driver's own log needs --device NAME"

EchoRow = tuple[int, str, float, float, float, str]  # stamp, beacon, delay, variance, propagation speed, transducer


class DelayTable:
    """A range r becomes the delay 2 r / c, at the row's own speed, or else at `speed`.

    With neither, c is that of sound in air, and each ping says so: the range then stands whatever the settings.
    """

    def __init__(self, path: Path, speed: float | None) -> None:
        self._table = table = open_table(path, (STAMP, BEACON, DELAY), has_echoes, _ADVICE)
        self._stamp = table.reader(STAMP, table.claim(STAMP))
        self._speed = table.reader(PROPAGATION_SPEED, table.claim(PROPAGATION_SPEED))
        transducer = table.claim(TRANSDUCER)
        frame = None if frame_is_the_id(table.header) else table.header.claim(_FRAME)
        self._transducer = table.reader(TRANSDUCER, transducer or frame)
        self._from_frames = bool(frame and not transducer)
        self._measure, slots = claim_echoes(table)
        if not slots:
            raise InputError(f"{table.header.where}: no column holds a beacon's delays or ranges")
        self.from_ranges, self._given_speed = self._measure is RANGE, speed
        self._echoes = [self._echo_reader(slot) for slot in slots]
        self._array = _open_array(slots, table.header.cells)

    def rows(self) -> Iterator[EchoRow]:
        """A row for each echo, and one with no beacon for a ping that nothing answered."""
        for number, cells in self._table.rows(open_ended=bool(self._array)):
            echoes = self._in_array(number, cells) if self._array else [read(number, cells) for read in self._echoes]
            stamp_ns, frame = self._stamp(number, cells), self._transducer(number, cells)
            speed, scale = self._speed(number, cells), 1.0
            if self.from_ranges:
                used = speed or self._given_speed or FixSettings.propagation_speed
                scale, speed = 2 / used, speed if self._given_speed else used
            transducer = sensor_frame(frame) if self._from_frames else frame
            for beacon, value, variance in [echo for echo in echoes if echo] or [("", math.nan, 0.0)]:
                yield stamp_ns, beacon, value * scale, variance * scale * scale, speed, transducer

    def _echo_reader(self, slot: Slot) -> Callable[[int, Sequence[str]], Any]:
        """What gives a row's id, value and variance, or None. In a beacon's own column, a blank is no echo."""
        table, (of_variance, of_sigma) = self._table, spreads(self._measure)
        value = table.reader(self._measure, slot.value)
        if isinstance(slot.beacon, str):
            return lambda *row: None if math.isnan(heard := value(*row)) else (slot.beacon, heard, 0.0)
        beacon, variance = table.reader(BEACON, slot.beacon), table.reader(of_variance, slot.variance)
        sigma = table.reader(of_sigma, slot.sigma)

        def read(number: int, cells: Sequence[str]) -> tuple[str, float, float] | None:
            name, heard, spread = beacon(number, cells), value(number, cells), sigma(number, cells)
            if not name and math.isnan(heard):
                return None
            return name, heard, variance(number, cells) or spread * abs(spread)  # screening refuses a negative one

        return read

    def _in_array(self, number: int, cells: list[str]) -> list[Any]:
        """Each element is read as if it were the first."""
        assert self._array
        start, stride = self._array
        elements = [cells[at : at + stride] for at in range(start, len(cells), stride) if any(cells[at : at + stride])]
        if len(cells) < start or any(len(element) < stride for element in elements):
            raise InputError(f"{self._table.path}, row {number}: it ends part of the way through an echo")
        return [self._echoes[0](number, cells[:start] + element) for element in elements]


def _open_array(slots: Sequence[Slot], header: Sequence[str]) -> tuple[int, int] | None:
    """The first column and the stride of an array that ends the row, which ROS exports at any length."""
    prefixes = [slot.value.name.text.rpartition(".")[0] for slot in slots if not isinstance(slot.beacon, str)]
    if not prefixes or not prefixes[0][-1:].isdigit():
        return None
    spans = [[index for index, cell in enumerate(header) if cell.startswith(f"{prefix}.")] for prefix in prefixes]
    columns = [index for span in spans for index in span]
    regular = all(len(one) == len(other) for one, other in pairwise(spans))
    return (columns[0], len(spans[0])) if regular and columns == list(range(columns[0], len(header))) else None


def pings(stamp_ns: int, rows: Sequence[Sequence[Any]]) -> Iterator[Ping]:
    """The pings of the rows that share a stamp, each less that stamp: one for each transducer."""
    by_transducer = defaultdict(list)
    for row in rows:
        by_transducer[row[-1]].append(row)
    for transducer, own in by_transducer.items():
        echoes = [
            Echo(beacon, delay, variance) for beacon, delay, variance, *_ in own if beacon or not math.isnan(delay)
        ]
        yield Ping(stamp_ns, echoes, next((speed for *_, speed, _ in own if speed), 0.0), transducer)
