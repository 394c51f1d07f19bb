"""One place that a run is read from: a CSV file, a folder of them, or a bag."""

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from tdloc_ros.files._csv import read_csv
from tdloc_ros.files._streams import Stream, Timed, Watch
from tdloc_ros.files._text import StrPath
from tdloc_ros.files.bag.layout import is_bag
from tdloc_ros.model.errors import InputError


class Source(Protocol):
    """What a bag and CSV files have in common."""

    def has(self, stream: Stream) -> bool:
        """Whether the stream is here under its usual name, beside those already read."""

    def read(self, stream: Stream, topic: str | None = None) -> Iterator[Timed]:
        """The stream's items by time; raises `InputError` if it is not here."""


def open_source(path: StrPath, watch: Watch = iter) -> Source:
    """The source at a path. A folder with a `delays.csv` counts as CSV files, whatever else lies in it."""
    path = Path(path)
    if is_bag(path) and not (path / "delays.csv").is_file():
        from tdloc_ros.files.bag.reader import Bag

        return Bag(path, watch)
    return _Tables(path, watch)


class _Tables:
    def __init__(self, path: Path, watch: Watch) -> None:
        self._path, self._watch = path, watch

    def has(self, stream: Stream) -> bool:
        return (self._path / stream.file).is_file()

    def read(self, stream: Stream, topic: str | None = None) -> Iterator[Timed]:
        if self._path.is_dir() and not self.has(stream):
            raise InputError(f"{self._path}: this folder is not a bag, and has no {stream.file}")
        if topic and self._path.exists():
            raise InputError(f"{self._path} is not a bag, so it has no topic {topic}")
        return read_csv(self._path / stream.file if self._path.is_dir() else self._path, stream, self._watch)
