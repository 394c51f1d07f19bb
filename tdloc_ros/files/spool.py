"""Sort a recording of any length by time, in flat memory."""

import sqlite3
import weakref
from array import array
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

from tdloc_ros.files.full_disk import working_copy
from tdloc_ros.intake.clock import number_stretches

_END = 2**63 - 1  # past every serial number
_LONGEST_BURST = 10  # records that a stalled link delivers late, which sorting puts right


class Spool:
    """Stamped records of several streams in a temporary database, which spills to disk past 2 MB."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        self._database.execute("CREATE TABLE records (stream TEXT, stamp INTEGER, data BLOB)")
        self._counts: dict[str, int] = {}
        self._latest: dict[str, int] = {}  # each stream's last stamp
        self._disordered: set[str] = set()  # the other streams need no sorting

    def extend(self, records: Iterable[tuple[str, int, bytes]]) -> None:
        """Add (stream, stamp, data) records: all or, if the iterable raises, none."""
        counts, latest = dict(self._counts), dict(self._latest)

        def noted() -> Iterator[tuple[str, int, bytes]]:
            for record in records:
                stream, stamp_ns, _ = record
                if stamp_ns < latest.get(stream, stamp_ns):
                    self._disordered.add(stream)
                latest[stream] = stamp_ns
                counts[stream] = counts.get(stream, 0) + 1
                yield record

        with working_copy("the recording"), self._database:
            self._database.executemany("INSERT INTO records VALUES (?, ?, ?)", noted())
        self._counts, self._latest = counts, latest

    def count(self, stream: str) -> int:
        """The number of records in a stream."""
        return self._counts.get(stream, 0)

    def stamps(self, stream: str) -> Iterator[tuple[int, int]]:
        """Each record's serial number and stamp, in the order added."""
        yield from self._database.execute("SELECT rowid, stamp FROM records WHERE stream = ? ORDER BY rowid", (stream,))

    def runs(self, stream: str) -> list[tuple[int, int]]:
        """The ranges of serial numbers between the jumps back of the stream's clock, for `in_order`."""
        if stream not in self._disordered:
            return [(0, _END)]
        serials, stamps = array("q"), array("q")
        for serial, stamp_ns in self.stamps(stream):
            if not stamps or stamp_ns != stamps[-1]:
                serials.append(serial)
                stamps.append(stamp_ns)
        starts, latest = [0], 0
        for at, run in enumerate(number_stretches(stamps)):
            if run > latest:
                latest = run
                if max(stamps[at : at + _LONGEST_BURST]) <= stamps[at - 1]:  # else they only came late
                    starts.append(serials[at])
        return list(pairwise([*starts, _END]))

    def in_order(self, stream: str, start: int = 0, stop: int = _END) -> Iterator[tuple[int, bytes]]:
        """The stamp and data of the records in a range of serial numbers, by stamp and then in the order added."""
        order = "stamp, rowid" if stream in self._disordered else "rowid"
        query = f"SELECT stamp, data FROM records WHERE stream = ? AND rowid >= ? AND rowid < ? ORDER BY {order}"
        with working_copy("the recording"):  # sorting spills to disk too
            yield from self._database.execute(query, (stream, start, stop))

    def as_added(self, streams: Collection[str]) -> Iterator[tuple[str, bytes]]:
        """The stream and data of those streams' records, in the order added."""
        query = f"SELECT stream, data FROM records WHERE stream IN ({','.join('?' * len(streams))}) ORDER BY rowid"
        yield from self._database.execute(query, list(streams))
