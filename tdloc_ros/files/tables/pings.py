"""The tables of what the beacons give. A row is one measurement, and a ping's rows share a stamp and a transducer."""

import decimal
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from operator import itemgetter
from typing import Any

from tdloc_ros.files.tables import units
from tdloc_ros.files.tables.echo_columns import BEACON, DELAY, RANGE, spreads
from tdloc_ros.files.tables.header import Column
from tdloc_ros.files.tables.layout import Layout, Values, needed
from tdloc_ros.messages.context import Context
from tdloc_ros.model.inputs import AnyPing, Arrival, Arrivals, Difference, Differences, Echo, Ping

_SPEEDS = "sound_speed speed_of_sound .propagation_speed"
SPEED = Column("propagation_speed", units.SPEED, _SPEEDS, required=False, blank=0.0, akin="speed|^c$")
_VEHICLE_PARTS = r"\btag|hedge|antenna|^sensor"  # which may as well tell vehicles apart as transducers
TRANSDUCER = Column("transducer", aliases="transducer_id", kind="text", required=False, blank="", akin=_VEHICLE_PARTS)
_REFERENCE = Column("reference", aliases="reference_id ref ref_id", kind="text", blank="")
_DIFFERENCE = needed("difference", units.METRES, "range_difference distance_difference")
_ARRIVAL = Column("arrival", units.SECONDS, "arrival_time toa", kind="exact", blank=math.nan)
_DELAY_VARIANCE, _ = spreads(DELAY)
_RANGE_VARIANCE, _ = spreads(RANGE)

_EXACT = decimal.Context(prec=60, traps=[])  # digits enough for a date and a float's fraction of a second
_OTHER_CLOCK = 1000  # s from the stamp; further off, a float would lose an arrival's picoseconds


def _by_ping(rows: Iterable[Values]) -> Iterator[tuple[int, list[Values], float, str]]:
    """Each ping's stamp, rows, propagation speed and transducer. The last two end each row."""
    for stamp_ns, of_stamp in groupby(rows, itemgetter(0)):
        by_transducer = defaultdict(list)
        for row in of_stamp:
            by_transducer[row[-1]].append(row)
        for transducer, own in by_transducer.items():
            yield stamp_ns, own, next((row[-2] for row in own if row[-2]), 0.0), transducer


def _pings(rows: Iterable[Values], _context: Context) -> Iterator[Ping]:
    for stamp_ns, own, speed, transducer in _by_ping(rows):
        echoes = [Echo(name, time, variance) for _, name, time, variance, _, _ in own if name or not math.isnan(time)]
        yield Ping(stamp_ns, echoes, speed, transducer)


def _differences(rows: Iterable[Values], _context: Context) -> Iterator[Differences]:
    for stamp_ns, own, speed, transducer in _by_ping(rows):
        pairs = [
            Difference(name, reference, metres, variance)
            for _, name, reference, metres, variance, _, _ in own
            if name or not math.isnan(metres)
        ]
        yield Differences(stamp_ns, pairs, speed, transducer)


def _arrivals(rows: Iterable[Values], _context: Context) -> Iterator[Arrivals]:
    for stamp_ns, own, speed, transducer in _by_ping(rows):
        origin = _origin(stamp_ns, [time for _, _, time, *_ in own])
        arrivals = [
            Arrival(name, float(_EXACT.subtract(Decimal(time), origin)), variance)
            for _, name, time, variance, _, _ in own
            if name or not math.isnan(time)
        ]
        yield Arrivals(stamp_ns, arrivals, speed, transducer)


def _origin(stamp_ns: int, times: Sequence[Decimal]) -> Decimal:
    """What a pulse's arrivals count from: its stamp, or the first of them if the receivers keep another clock."""
    stamp, known = _seconds(stamp_ns), [time for time in times if math.isfinite(time)]
    return min(known) if known and all(abs(time - stamp) > _OTHER_CLOCK for time in known) else stamp


def _seconds(stamp_ns: int) -> Decimal:
    return Decimal(int(stamp_ns)).scaleb(-9)


def _rows(ping: AnyPing, measurements: Sequence[Sequence[Any]], nothing: Sequence[Any]) -> list[list[Any]]:
    """A ping that nothing answered has one blank row."""
    return [[*cells, ping.propagation_speed, ping.transducer] for cells in measurements or [nothing]]


def _arrival_rows(ping: Arrivals) -> list[list[Any]]:
    stamp = _seconds(ping.stamp_ns)
    arrivals = [
        (each.beacon, _EXACT.add(stamp, Decimal(repr(float(each.time)))), each.variance) for each in ping.arrivals
    ]
    return _rows(ping, arrivals, ("", None, None))


DELAYS = Layout(
    columns=[BEACON, DELAY, _DELAY_VARIANCE, SPEED, TRANSDUCER],
    to_items=_pings,
    to_rows=lambda ping: _rows(ping, ping.echoes, ("", None, None)),
)
DIFFERENCES = Layout(
    columns=[BEACON, _REFERENCE, _DIFFERENCE, _RANGE_VARIANCE, SPEED, TRANSDUCER],
    to_items=_differences,
    to_rows=lambda ping: _rows(ping, ping.differences, ("", "", None, None)),
)
ARRIVALS = Layout([BEACON, _ARRIVAL, _DELAY_VARIANCE, SPEED, TRANSDUCER], _arrivals, _arrival_rows)
