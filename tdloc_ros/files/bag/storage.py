"""The serialized messages of one storage file."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tdloc_ros.files.bag.compression import ZSTD_MAGIC, unpack
from tdloc_ros.files.bag.definitions import rosbags
from tdloc_ros.files.bag.layout import SQLITE_MAGIC, Record
from tdloc_ros.files.bag.salvage_mcap import mcap_is_whole, salvage_mcap
from tdloc_ros.files.bag.salvage_sqlite import ends_within_a_page, salvage_sqlite, sqlite_is_whole


class RefusedError(Exception):
    """`rosbags` cannot read a storage file: it is damaged, or just has a type with no usable definition."""


@contextmanager
def prepared(part: Path) -> Iterator[Path]:
    """The file as `rosbags` needs it: unpacked, and under a plain name that shows its storage. It is never changed."""
    with tempfile.TemporaryDirectory(prefix="tdloc-") as scratch:
        plain, log = Path(scratch, "part"), part.with_name(part.name + "-wal")
        if _starts_with(part, ZSTD_MAGIC):
            with part.open("rb") as source, plain.open("wb") as target:
                unpack("zstd", source, target)
        elif log.is_file() and log.stat().st_size:  # a recorder that died left its last messages in the log
            shutil.copyfile(part, plain)
            shutil.copyfile(log, f"{plain}-wal")
            with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(plain)) as database:
                database.execute("PRAGMA wal_checkpoint")
        else:
            plain.symlink_to(part.resolve())
        yield plain.rename(plain.with_suffix(".db3" if _starts_with(plain, SQLITE_MAGIC) else ".mcap"))


def read_whole(path: Path, types: set[str], topics: dict[str, str]) -> Iterator[Record]:
    """The messages of those types, from a `prepared` file; adds all its topics to `topics`. Raises `RefusedError`."""
    rosbag2 = rosbags("rosbag2")
    if path.suffix == ".db3" and ends_within_a_page(path):
        raise RefusedError
    try:
        with rosbag2.Reader(path) as reader:
            topics.update((each.topic, each.msgtype) for each in reader.connections)
            wanted = [each for each in reader.connections if each.msgtype in types]
            for connection, _, data in reader.messages(wanted) if wanted else ():
                yield Record(connection.topic, connection.msgtype, bytes(data))
    except Exception as error:  # damage surfaces as the errors of SQLite, of a codec, of struct, and more
        raise RefusedError from error


def read_remains(path: Path, types: set[str], topics: dict[str, str]) -> Iterator[Record]:
    """The same, from whatever is intact in a file that `rosbags` refuses."""
    for record in (salvage_sqlite if path.suffix == ".db3" else salvage_mcap)(path):
        topics[record.topic] = record.message_type
        if record.message_type in types:
            yield record


def is_whole(path: Path) -> bool:
    """Whether a `prepared` file is undamaged."""
    return (sqlite_is_whole if path.suffix == ".db3" else mcap_is_whole)(path)


def _starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(magic)) == magic
