"""Sort a recording of any length by time, in flat memory."""

import sqlite3
import weakref
from collections.abc import Collection, Iterable, Iterator
from typing import Generic, TypeVar

from tdloc_ros.files.full_disk import working_copy

T = TypeVar("T")


class Spool:
    """Stamped records of several streams in a temporary database, which spills to disk past 2 MB."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        self._database.execute("CREATE TABLE records (stream TEXT, stamp INTEGER, data BLOB)")

    def extend(self, records: Iterable[tuple[str, int, bytes]]) -> int:
        """Add (stream, stamp, data) records, and count them: all or, if the iterable raises, none."""
        with working_copy("the recording"), self._database:
            return self._database.executemany("INSERT INTO records VALUES (?, ?, ?)", records).rowcount

    def count(self, stream: str) -> int:
        """The number of records in a stream."""
        return int(self._database.execute("SELECT count(*) FROM records WHERE stream = ?", (stream,)).fetchone()[0])

    def stamps(self, stream: str) -> Iterator[tuple[int, int]]:
        """Each record's serial number and stamp, in the order added."""
        yield from self._database.execute("SELECT rowid, stamp FROM records WHERE stream = ? ORDER BY rowid", (stream,))

    def in_order(self, stream: str, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, bytes]]:
        """The stamp and data of the records in a range of serial numbers, by stamp and then in the order added."""
        query = "SELECT stamp, data FROM records WHERE stream = ? AND rowid >= ? AND rowid < ? ORDER BY stamp, rowid"
        with working_copy("the recording"):  # sorting spills to disk too
            yield from self._database.execute(query, (stream, start, stop or 2**63 - 1))

    def as_added(self, streams: Collection[str]) -> Iterator[tuple[str, bytes]]:
        """The stream and data of those streams' records, in the order added."""
        query = f"SELECT stream, data FROM records WHERE stream IN ({','.join('?' * len(streams))}) ORDER BY rowid"
        yield from self._database.execute(query, list(streams))


class Counted(Iterator[T], Generic[T]):
    """An iterator whose `operator.length_hint` is about how much it yields in all, for progress bars."""

    def __init__(self, items: Iterable[T], count: int) -> None:
        self._items, self._count = iter(items), count

    def __next__(self) -> T:
        return next(self._items)

    def __length_hint__(self) -> int:
        return self._count
