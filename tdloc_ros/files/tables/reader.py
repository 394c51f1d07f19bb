"""Read a stream from a table."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from tdloc_ros.files.readings import Lazy, Readings, Tagged, Watch
from tdloc_ros.files.streams import ARRIVALS, DELAYS, DIFFERENCES, PINGS, SENSORS, Stream
from tdloc_ros.files.tables import pings
from tdloc_ros.files.tables.delay_table import DelayTable
from tdloc_ros.files.tables.echo_columns import has_echoes, has_echoes_without_ids
from tdloc_ros.files.tables.find_header import open_table
from tdloc_ros.files.tables.header import Column, Header
from tdloc_ros.files.tables.layout import Layout, Values
from tdloc_ros.files.tables.order import OrderedRows
from tdloc_ros.files.tables.sensors import MOUNT_COLUMNS
from tdloc_ros.files.tables.stamp_column import STAMP
from tdloc_ros.files.tables.table import BLOCK, Block, Table
from tdloc_ros.files.text import TextFile, estimate_lines
from tdloc_ros.messages.context import Context
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Mount

_log = logging.getLogger(__name__)

TAG = Column("tag", aliases="tag_id", kind="text")
MOST_TAGS = 1000
_MOST_TRANSDUCERS = 256  # more than that are values of some other column
_ADVICE = "; range may stand for delay, and a driver's own log needs --device NAME"


def open_pings(path: TextFile) -> tuple[Stream, Table]:
    """A table of any kind of ping, and the stream that its header shows it to be."""

    def is_of_pings(header: Header, row: Sequence[str]) -> bool:
        return (
            any(_fits(header, stream.layout) for stream in (DIFFERENCES, ARRIVALS))
            or has_echoes(header, row)
            or has_echoes_without_ids(header, [TAG, pings.SPEED, pings.TRANSDUCER])
        )

    table = open_table(path, [STAMP, *DELAYS.layout.required], is_of_pings, _ADVICE)
    return next((stream for stream in PINGS if _fits(table.header, stream.layout)), DELAYS), table


def open_stream(path: TextFile, stream: Stream) -> Table:
    """A table of that stream, in any of its forms."""
    other = stream.layout.other
    advice = f", or stamp,{','.join(column.name for column in other.required)}" if other else ""
    return open_table(path, [STAMP, *stream.layout.required], lambda header, _: _fits(header, other), advice)


def read_table(
    table: Table, stream: Stream, watch: Watch, context: Context, range_speed: float | None = None
) -> Readings[Any]:
    """The table's items by time. The whole file is checked before this returns."""
    layout = stream.layout
    if layout.other and not _fits(table.header, layout):
        layout = layout.other
    stamp, tag = table.claim(STAMP), table.header.claim(TAG)
    delays = DelayTable(table, range_speed, context) if stream is DELAYS else None
    read_columns = delays.read if delays else _plain_columns(table, [*layout.columns, *layout.extra])
    mount = [table.claim(column) for column in MOUNT_COLUMNS] if stream in SENSORS else []

    rows = OrderedRows()
    tags: set[str] = set()
    transducers: set[str] = set()
    places: set[Any] = set()
    for block in watch(Lazy(delays.blocks if delays else table.blocks, math.ceil(estimate_lines(table.path) / BLOCK))):
        keys = [table.read(block, STAMP, stamp)]
        if tag:
            keys.append(table.read(block, TAG, tag))
            _gather(tags, keys[-1], MOST_TAGS, f"{table.path}: its rows name over {MOST_TAGS} tags")
        columns = read_columns(block, keys)
        rows.add(columns)
        if stream in PINGS:
            too_many = f"{table.path}: its rows name over {_MOST_TRANSDUCERS} transducers"
            _gather(transducers, columns[-1], _MOST_TRANSDUCERS, too_many)
        if any(mount):
            axes = (table.read(block, column, place) for column, place in zip(MOUNT_COLUMNS, mount, strict=True))
            _gather(places, zip(*axes, strict=True), 1, f"{table.path}: its rows name more than one mount")
    if not rows.stamp_count:
        raise InputError(f"{table.path}: there are no rows of {stream.what} below the header")
    if (runs := rows.sort()) > 1:
        _log.warning("%s: its clock jumps back, so it holds %d runs", table.path, runs)

    def tagged() -> Iterator[Tagged]:
        for name, own in _by_tag(rows):
            yield from (Tagged(name, item) for item in layout.to_items(own, context))

    def items() -> Iterable[Any]:
        return (item for _, item in tagged()) if tags else layout.to_items(rows, context)

    return Readings(
        items,
        rows.stamp_count,
        frames=sorted(transducers) or [""],
        mounts=[Mount(stream.name, place) for place in places if any(place)],
        from_ranges=bool(delays and delays.from_ranges),
        tags=sorted(tags),
        tagged=tagged,
    )


def _fits(header: Header, layout: Layout | None) -> bool:
    return layout is not None and all(map(header.matches, [STAMP, *layout.required]))


def _plain_columns(table: Table, columns: Sequence[Column]) -> Callable[[Block, list[Any]], list[Sequence[Any]]]:
    """Claim the columns. Returns what reads them from a block, after the given ones."""
    claimed = [(column, table.claim(column)) for column in columns]
    return lambda block, keys: [*keys, *(table.read(block, column, place) for column, place in claimed)]


def _gather(known: set[Any], more: Iterable[Any], most: int, refusal: str) -> None:
    known.update(more)
    if len(known) > most:
        raise InputError(refusal)


def _by_tag(rows: Iterable[Values]) -> Iterator[tuple[str, list[Values]]]:
    """The rows that share a stamp and a tag, without that tag."""
    for _, of_stamp in groupby(rows, itemgetter(0)):
        by_tag: dict[str, list[Values]] = {}
        for stamp_ns, tag, *values in of_stamp:
            by_tag.setdefault(tag, []).append((stamp_ns, *values))
        yield from by_tag.items()
