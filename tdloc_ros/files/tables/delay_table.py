"""Read a table of delays or of ranges, in any of its forms, as the plain one with a row for each echo."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from tdloc_ros.files.tables.echo_columns import BEACON, RANGE, Slot, claim_echoes, frame_is_the_id, spreads
from tdloc_ros.files.tables.header import Column
from tdloc_ros.files.tables.layout import Values
from tdloc_ros.files.tables.pings import SPEED, TRANSDUCER
from tdloc_ros.files.tables.table import Block, Row, Table
from tdloc_ros.messages.context import Context
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import FixSettings

_FRAME = Column("frame_id", aliases="header.frame_id .header.frame_id", kind="text", required=False, blank="")


class DelayTable:
    """A range r becomes the delay 2 r / c, at the row's own speed, or else at `range_speed`.

    With neither, c is that of sound in air, and each ping says so: the range then stands whatever the settings.
    """

    def __init__(self, table: Table, range_speed: float | None, context: Context) -> None:
        self._table, self._range_speed, self._context = table, range_speed, context
        self._speed = table.claim(SPEED)
        self._transducer = table.claim(TRANSDUCER)
        self._frame = None if frame_is_the_id(table.header) else table.header.claim(_FRAME)
        self._measure, self._slots = claim_echoes(table)
        if not self._slots:
            raise InputError(f"{table.header.where}: no column holds a beacon's delays or ranges")
        self.from_ranges = self._measure is RANGE
        self._array = _open_array(self._slots, table.header.cells)

    def blocks(self) -> Iterator[Block]:
        """The table's rows, with one for each element of an array of any length."""
        return self._table.blocks(self._elements(*self._array) if self._array else None)

    def read(self, block: Block, keys: Sequence[Sequence[Any]]) -> list[Sequence[Any]]:
        """The block's `keys`, such as its stamps, and then the plain table's columns."""
        speeds, transducers = self._table.read(block, SPEED, self._speed), self._transducers(block)
        scales = None
        if self.from_ranges:
            used = [speed or self._range_speed or FixSettings.propagation_speed for speed in speeds]
            scales = [2 / speed for speed in used]
            speeds = speeds if self._range_speed else used
        slots = self._slots[:1] if self._array else self._slots
        forms = [[*keys, *self._echoes(block, slot, scales), speeds, transducers] for slot in slots]
        if len(forms) == 1:
            return forms[0]
        side_by_side = zip(*(zip(*form, strict=True) for form in forms), strict=True)
        rows = [row for echoes in side_by_side for row in _heard(echoes, beacon_at=len(keys))]
        return list(zip(*rows, strict=True))

    def _transducers(self, block: Block) -> list[str]:
        if self._frame and not self._transducer:
            return list(map(self._context.sensor_frame, self._table.read(block, _FRAME, self._frame)))
        return self._table.read(block, TRANSDUCER, self._transducer)

    def _echoes(self, block: Block, slot: Slot, scales: Sequence[float] | None) -> list[list[Any]]:
        """The slot's ids, delays and variances. In a beacon's own column, a blank is no echo."""
        read, (of_variance, of_sigma) = self._table.read, spreads(self._measure)
        values = read(block, self._measure, slot.value)
        if isinstance(slot.beacon, str):
            beacons = ["" if math.isnan(value) else slot.beacon for value in values]
        else:
            beacons = read(block, BEACON, slot.beacon)
        variances = read(block, of_variance, slot.variance)
        if slot.sigma:  # a negative one stays so, for screening to refuse
            pairs = zip(variances, read(block, of_sigma, slot.sigma), strict=True)
            variances = [variance or sigma * abs(sigma) for variance, sigma in pairs]
        if scales:
            values = [value * scale for value, scale in zip(values, scales, strict=True)]
            variances = [variance * scale * scale for variance, scale in zip(variances, scales, strict=True)]
        return [beacons, values, variances]

    def _elements(self, start: int, stride: int) -> Iterator[Row]:
        """Each element of a row, as if it were the first."""
        for number, cells in self._table.rows(open_ended=True):
            pieces = (cells[at : at + stride] for at in range(start, len(cells), stride))
            elements = [piece for piece in pieces if any(piece)] or [[""] * stride]
            if len(cells) < start or any(len(element) < stride for element in elements):
                raise InputError(f"{self._table.path}, row {number}: it ends part of the way through an echo")
            for element in elements:
                yield number, cells[:start] + element


def _heard(echoes: Sequence[Values], beacon_at: int) -> Sequence[Values]:
    """Those of a row's echoes that have an id or a delay, or else one to stand for a ping that nothing answered."""
    return [echo for echo in echoes if echo[beacon_at] or not math.isnan(echo[beacon_at + 1])] or echoes[:1]


def _open_array(slots: Sequence[Slot], header: Sequence[str]) -> tuple[int, int] | None:
    """The first column and the stride of an array that ends the row, which ROS exports at any length."""
    prefixes = [slot.value.name.text.rpartition(".")[0] for slot in slots if not isinstance(slot.beacon, str)]
    if not prefixes or not prefixes[0][-1:].isdigit():
        return None
    spans = [[index for index, cell in enumerate(header) if cell.startswith(f"{prefix}.")] for prefix in prefixes]
    columns = [index for span in spans for index in span]
    regular = all(len(one) == len(other) for one, other in pairwise(spans))
    return (columns[0], len(spans[0])) if regular and columns == list(range(columns[0], len(header))) else None
