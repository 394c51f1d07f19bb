"""Gather a run's streams from its own bag or folder and from any files that stand in for them."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby
from operator import itemgetter, length_hint
from pathlib import Path
from typing import Any

from tdloc_ros.files.points import read_transducers
from tdloc_ros.files.run import Run, by_time, open_run
from tdloc_ros.files.spool import Counted
from tdloc_ros.files.streams import MOUNTS, Watch
from tdloc_ros.files.text import StrPath
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Imu, Input, Mount, Ping

_log = logging.getLogger(__name__)

_MOST_NAMES = 8  # listed in a message


Source = tuple[
    StrPath | bool | None, str | None
]  # a file, or whether to take the run's own (None: if it has one); a topic


class Recording:
    """The `streams` by kind, each checked and ready to read, and the `mounts` of their sensors."""

    def __init__(
        self, run: Run | None, sources: Mapping[type, Source], transducers: StrPath | None, watch: Watch
    ) -> None:
        """Pings come first in `sources`, since they choose among a bag's vehicles."""
        self.streams: dict[type, Iterator[Any]] = {}
        for kind, (source, topic) in sources.items():
            if isinstance(source, str | Path):
                self.streams[kind] = open_run(source, watch).read(kind, topic)
            elif run and (source or (source is None and (topic or run.has(kind)))):
                self.streams[kind] = run.read(kind, topic)
        self.from_ranges: bool = getattr(self.streams.get(Ping), "from_ranges", False)
        self.transducers = read_transducers(Path(transducers)) if transducers else []
        if Ping in self.streams:
            table = list(run.read(Mount)) if run and not transducers and run.has(Mount) else self.transducers
            self.transducers, self.streams[Ping] = _mounted(self.streams[Ping], table, transducers or MOUNTS.file)

    def merged(self) -> Iterator[Any]:
        """The mounts, then all else by time. At one stamp the ping comes last, as its echoes do on a vehicle."""
        of_imu = getattr(self.streams.get(Imu), "mounts", ())
        mounts = {mount.frame: mount for mount in (*self.transducers, *of_imu)}
        items = by_time(*reversed(self.streams.values()))
        return Counted(chain(mounts.values(), items), len(mounts) + length_hint(items))


def _mounted(pings: Iterator[Ping], table: Sequence[Mount], source: object) -> tuple[list[Mount], Iterator[Ping]]:
    """The mounts of the pings' transducers, and the pings. The `table`, read from `source`, wins over their own."""
    frames: Sequence[str] = getattr(pings, "frames", [""])
    listed = {mount.frame: mount for mount in table}
    if table and not listed.keys() & set(frames):
        if list(frames) != [""] or len(table) > 1:
            named = _names(frames) if any(frames) else "none; they need a `transducer` column, or a frame_id"
            raise InputError(f"{source} has the transducers {_names(list(listed))}, but the pings name {named}")
        return [*table], Counted((ping._replace(transducer=table[0].frame) for ping in pings), length_hint(pings))
    mounts = {mount.frame: mount for mount in getattr(pings, "mounts", ())} | listed
    if len(frames) > 1 and (unknown := [frame for frame in frames if frame not in mounts]):
        words = "the pings come from several transducers, and there is no mount for %s; give --transducers FILE"
        _log.warning(words, _names(unknown))
    return list(mounts.values()), pings


def _names(frames: Sequence[str]) -> str:
    return ", ".join(repr(frame[:40]) for frame in frames[:_MOST_NAMES]) + (" and more" if frames[_MOST_NAMES:] else "")


def rounds(inputs: Iterable[Input]) -> Iterator[Iterator[Input]]:
    """A recording's inputs, split wherever its clock restarts. Each round begins with the mounts."""
    mounts: list[Mount] = []

    def numbered() -> Iterator[tuple[int, Input]]:
        number, latest_ns = 0, None
        for item in inputs:
            if isinstance(item, Mount):
                mounts.append(item)
                continue
            number += latest_ns is not None and item.stamp_ns < latest_ns
            latest_ns = item.stamp_ns
            yield number, item

    return (chain(mounts, map(itemgetter(1), items)) for _, items in groupby(numbered(), itemgetter(0)))
