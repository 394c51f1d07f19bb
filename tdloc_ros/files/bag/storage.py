"""The serialized messages of one storage file."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tdloc_ros.files.bag.compression import ZSTD_MAGIC, unpack
from tdloc_ros.files.bag.definitions import rosbags
from tdloc_ros.files.bag.layout import MCAP_MAGIC, SQLITE_MAGIC, Record
from tdloc_ros.files.bag.salvage_mcap import salvage_mcap
from tdloc_ros.files.bag.salvage_sqlite import salvage_sqlite


class DamagedError(Exception):
    """A storage file cannot be read the usual way."""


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
    """The messages of those types, from a `prepared` file; adds all its topics to `topics`. Raises `DamagedError`."""
    rosbag2 = rosbags("rosbag2")
    try:
        with rosbag2.Reader(path) as reader:
            topics.update((each.topic, each.msgtype) for each in reader.connections)
            wanted = [each for each in reader.connections if each.msgtype in types]
            for connection, _, data in reader.messages(wanted) if wanted else ():
                yield Record(connection.topic, connection.msgtype, bytes(data))
    except Exception as error:  # damage surfaces as the errors of SQLite, of a codec, of struct, and more
        raise DamagedError from error


def read_remains(path: Path, types: set[str], topics: dict[str, str]) -> Iterator[Record]:
    """The same, from whatever is intact in a damaged file."""
    for magic, salvage in ((MCAP_MAGIC, salvage_mcap), (SQLITE_MAGIC, salvage_sqlite)):
        for record in salvage(path) if _starts_with(path, magic) else ():
            topics[record.topic] = record.message_type
            if record.message_type in types:
                yield record


def _starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(magic)) == magic
