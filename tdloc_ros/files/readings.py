"""One stream's items as a source gives them: in order of time, as often as asked, and never all in memory."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter, length_hint
from typing import Any, Generic, NamedTuple, TypeVar

from tdloc_ros.model.inputs import Mount

T = TypeVar("T")
Watch = Callable[[Iterable[Any]], Iterable[Any]]  # passes items through, to show progress

_BATCH = 500


class Tagged(NamedTuple):
    """An item of one vehicle among several."""

    tag: str
    item: Any

    @property
    def stamp_ns(self) -> int:
        return int(self.item.stamp_ns)


@dataclass(frozen=True)
class Lazy(Generic[T]):
    """Items that are made afresh for each loop over them."""

    make: Callable[[], Iterable[T]]
    count: int = 0  # about how many, for progress bars

    def __iter__(self) -> Iterator[T]:
        return iter(self.make())

    def __length_hint__(self) -> int:
        return self.count


@dataclass(frozen=True)
class Readings(Lazy[T]):
    """One stream's items, with what the pass that checked them found out."""

    frames: Sequence[str] = ("",)  # of the sensors; "" is the vehicle's own
    mounts: Sequence[Mount] = ()  # of those frames, as far as the source says
    from_ranges: bool = False  # pings whose delays were worked out from distances
    tags: Sequence[str] = ()  # the vehicles, where the source tells them apart
    tagged: Callable[[], Iterable[Tagged]] = tuple  # then, the same items with their tags

    def changed(self, change: Callable[[T], T]) -> "Readings[T]":
        """With each item passed through a function."""
        return replace(
            self,
            make=lambda: map(change, self),
            tagged=lambda: (Tagged(tag, change(item)) for tag, item in self.tagged()),
        )


def in_batches(items: Iterable[T]) -> Iterator[T]:
    """The same items, made some hundreds ahead. Stages that take turns item by item evict each other from the CPU's
    caches, which triples the cost of reading and writing.
    """
    rest = iter(items)
    while batch := list(islice(rest, _BATCH)):
        yield from batch


def by_time(*streams: Iterable[Any]) -> Lazy[Any]:
    """Merge streams that are each in order of time. At one stamp, that given first comes first."""

    def merge() -> Iterable[Any]:
        if len(streams) == 1:
            return streams[0]
        return map(itemgetter(-1), heapq.merge(*map(_keyed, streams, range(len(streams)))))

    return Lazy(merge, sum(map(length_hint, streams)))


def _keyed(stream: Iterable[Any], rank: int) -> Iterator[tuple[int, int, int, Any]]:
    """A source gives each run of a clock that restarted in turn, so a step back begins the next."""
    run, latest_ns = 0, -math.inf
    for item in stream:
        stamp_ns = item.stamp_ns
        if stamp_ns < latest_ns:
            run += 1
        latest_ns = stamp_ns
        yield run, stamp_ns, rank, item
