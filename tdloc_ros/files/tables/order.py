"""Keep a table's rows on disk, and give them back in order of time."""

import pickle
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from operator import le
from typing import Any

from tdloc_ros.files.spool import Spool
from tdloc_ros.files.tables.layout import Values
from tdloc_ros.model.inputs import NANOSECONDS

_BLOCKS, _ROWS = "blocks", "rows"
_SHUFFLED = 0.02  # a table in which more than this share of the rows step back by a second is in no order at all


class OrderedRows:
    """Rows that begin with their stamp. If the clock restarted, as when a board reboots, each run comes in turn."""

    def __init__(self) -> None:
        self._spool = Spool()
        self._latest_ns: int | None = None
        self._in_order = True
        self._runs: Sequence[Sequence[int]] = [()]  # ranges of serial numbers in the spool; this one is all
        self.stamp_count = 0  # about how many different stamps there are

    def add(self, columns: Sequence[Sequence[Any]]) -> None:
        """Keep a block of rows, given by column."""
        stamps = columns[0]
        before = stamps[0] if self._latest_ns is None else self._latest_ns
        self._in_order = self._in_order and all(map(le, chain([before], stamps), stamps))
        self.stamp_count += len(set(stamps) - {self._latest_ns})
        self._latest_ns = stamps[-1]
        self._spool.extend([(_BLOCKS, 0, pickle.dumps(columns))])

    def sort(self) -> int:
        """Call this after the last block. Returns the number of runs."""
        if self._in_order:
            return 1
        self._spool.extend((_ROWS, row[0], pickle.dumps(row)) for row in self._as_added())
        runs = [] if self._is_shuffled() else self._spool.runs(_ROWS)
        if any(self._cover_the_same_time(*pair) for pair in pairwise(runs)):
            self._runs = runs
        return len(self._runs)

    def __iter__(self) -> Iterator[Values]:
        return self._as_added() if self._in_order else chain.from_iterable(map(self._sorted, self._runs))

    def _as_added(self) -> Iterator[Values]:
        blocks = (pickle.loads(data) for _, data in self._spool.as_added([_BLOCKS]))
        return chain.from_iterable(zip(*columns, strict=True) for columns in blocks)

    def _sorted(self, span: Sequence[int]) -> Iterator[Values]:
        return (pickle.loads(data) for _, data in self._spool.in_order(_ROWS, *span))

    def _is_shuffled(self) -> bool:
        stamps = (stamp_ns for _, stamp_ns in self._spool.stamps(_ROWS))
        steps_back = sum(before - after > NANOSECONDS for before, after in pairwise(stamps))
        return steps_back > _SHUFFLED * self._spool.count(_ROWS)

    def _cover_the_same_time(self, first: tuple[int, int], second: tuple[int, int]) -> bool:
        """Whether both have rows of the same beacons in the same seconds, as a table sorted by beacon has not."""
        ones, others = ({_moment(row) for row in self._sorted(span)} for span in (first, second))
        return len(ones & others) > min(len(ones), len(others)) / 2


def _moment(row: Values) -> tuple[Any, ...]:
    """The row's second, and its ids."""
    return row[0] // NANOSECONDS, *(value for value in row if isinstance(value, str))
