"""One place that a run is read from: a table, a folder of them, a bag, or a WAV file."""

from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from tdloc_ros.audio.wav import is_wav
from tdloc_ros.files.bag.layout import is_bag
from tdloc_ros.files.memory import Data, as_file
from tdloc_ros.files.readings import Readings, Watch
from tdloc_ros.files.streams import MOUNTS_FILE, PINGS, STREAMS, Stream
from tdloc_ros.files.tables.points import read_mounts
from tdloc_ros.files.tables.reader import open_pings, open_stream, read_table
from tdloc_ros.files.tables.table import Table
from tdloc_ros.files.text import TextFile
from tdloc_ros.messages.context import Context
from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.inputs import Mount

T = TypeVar("T")
SOUND_FILE = "sound.wav"  # in a folder


class Run(Protocol):
    """Holds items of some of the kinds in the table of streams.

    Where a bag holds several cars, read the pings first: the other kinds are then taken from the same namespace.
    """

    def has(self, kind: type) -> bool:
        """Whether it holds that kind under a usual name. `Mount` stands for a table of mounts."""

    def read(self, kind: type[T], topic: str | None = None) -> Readings[T]:
        """The items by time. A missing topic or a bad row raises `InputError` before any is given."""


class SoundSetup(NamedTuple):
    """What it takes to find pings in sound."""

    template: Path | None = None  # the pulse; by default template.wav beside the sound
    beacons: Beacons | None = None  # a row for each channel, if there are several
    settings: FixSettings = FixSettings()


def open_run(
    path: Data,
    watch: Watch = iter,
    *,
    topic: str | None = None,
    range_speed: float | None = None,
    base_frame: str = "",
    water: Water | None = None,
    origin: Origin | None = None,
    sound: SoundSetup | None = None,
) -> Run:
    """The run at a path. `watch` wraps each pass over a file, to show progress.

    `topic` is that of the pings, where a bag has several.
    `range_speed` turns a table's ranges into delays; with none, its pings carry the speed of sound in air.
    `base_frame` is the vehicle's frame in a bag's TF, if that is not base_link.
    `water` turns a depth gauge's pressures into depths, and `origin` latitudes and longitudes into the map.
    `sound` is for a WAV file.
    """
    source = as_file(path)
    if isinstance(source, Path) and is_bag(source) and not any((source / each.file).is_file() for each in PINGS):
        from tdloc_ros.files.bag.reader import Bag

        bag = Bag(source, watch, base_frame, water, origin)
        if topic:
            bag.choose_pings(topic)
        return bag
    context, sound = Context(water=water or Water(), origin=origin), sound or SoundSetup()
    if isinstance(source, Path) and source.is_dir():
        folder = _Folder(source, watch, context, range_speed)
        has_pings = any(folder.has(stream.kind) for stream in PINGS)
        if (source / SOUND_FILE).is_file() and (sound.template or not has_pings):
            return SoundRun(source / SOUND_FILE, sound, folder)
        return folder
    if isinstance(source, Path) and is_wav(source):
        return SoundRun(source, sound)
    return _OneTable(source, watch, context, range_speed)


class SoundRun:
    """The pings in a WAV file, and the other streams of the folder that it was found in."""

    def __init__(self, path: Path, setup: SoundSetup, folder: Run | None = None) -> None:
        from tdloc_ros.audio.recording import SoundFile  # SciPy's filters take long to import

        self.sound = SoundFile(path, setup.template, setup.beacons, setup.settings)
        self._path, self._folder = path, folder

    def has(self, kind: type) -> bool:
        """Whether it holds that kind."""
        if STREAMS.get(kind) in PINGS:
            return kind is self.sound.kind
        return bool(self._folder and self._folder.has(kind))

    def read(self, kind: type[T], topic: str | None = None) -> Readings[T]:
        """The items by time."""
        _refuse_topic(self._path, topic)
        if kind is self.sound.kind:
            return cast(Readings[T], Readings(self.sound.pings))
        if not self._folder:
            raise InputError(f"{self._path} is sound, so it has no {STREAMS[kind].what}")
        return self._folder.read(kind)


class _OneTable:
    """Its header shows which kind of ping it holds. Any other kind is the caller's to say."""

    def __init__(self, path: TextFile, watch: Watch, context: Context, range_speed: float | None) -> None:
        self._path, self._watch, self._context, self._range_speed = path, watch, context, range_speed
        self._read: dict[type, Readings[Any]] = {}  # a pipe can be read only once

    def has(self, kind: type) -> bool:
        return STREAMS.get(kind) in PINGS and self._pings[0].kind is kind

    def read(self, kind: type[T], topic: str | None = None) -> Readings[T]:
        if kind not in self._read:
            stream = STREAMS[kind]
            table = self._pings[1] if self.has(kind) else open_stream(self._path, stream)
            _refuse_topic(self._path, topic)
            self._read[kind] = read_table(table, stream, self._watch, self._context, self._range_speed)
        return self._read[kind]

    @cached_property
    def _pings(self) -> tuple[Stream, Table]:
        return open_pings(self._path)


class _Folder:
    def __init__(self, path: Path, watch: Watch, context: Context, range_speed: float | None) -> None:
        self._path = path
        self._tables = {
            kind: _OneTable(path / stream.file, watch, context, range_speed)
            for kind, stream in STREAMS.items()
            if (path / stream.file).is_file()
        }

    def has(self, kind: type) -> bool:
        return (self._path / MOUNTS_FILE).is_file() if kind is Mount else kind in self._tables

    def read(self, kind: type[T], topic: str | None = None) -> Readings[T]:
        _refuse_topic(self._path, topic)
        if kind is Mount:
            mounts: list[Any] = read_mounts(self._path / MOUNTS_FILE)
            return Readings(lambda: mounts, len(mounts))
        if kind not in self._tables:
            raise InputError(f"{self._path}: this folder is not a bag, and has no {STREAMS[kind].file}")
        return self._tables[kind].read(kind)


def _refuse_topic(path: TextFile, topic: str | None) -> None:
    if topic:
        raise InputError(f"{path} is not a bag, so it has no topic {topic}")
