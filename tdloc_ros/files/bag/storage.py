"""The serialized messages of one storage file."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tdloc_ros.files.bag.compression import ZSTD_MAGIC, unpack
from tdloc_ros.files.bag.definitions import rosbags
from tdloc_ros.files.bag.layout import ROS1_MAGIC, SQLITE_MAGIC, Record
from tdloc_ros.files.bag.salvage_mcap import Scan
from tdloc_ros.files.bag.salvage_sqlite import ends_within_a_page, salvage_sqlite
from tdloc_ros.files.full_disk import working_copy


class RefusedError(Exception):
    """A storage file cannot be read to its end."""


@contextmanager
def prepared(part: Path) -> Iterator[Path]:
    """The file unpacked, and under a plain name that shows its storage. It is never changed."""
    with tempfile.TemporaryDirectory(prefix="tdloc-") as scratch:
        plain, log = Path(scratch, "part"), part.with_name(part.name + "-wal")
        with working_copy(part, Path(scratch)):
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
        suffix = ".db3" if _starts_with(plain, SQLITE_MAGIC) else ".bag" if _starts_with(plain, ROS1_MAGIC) else ".mcap"
        yield plain.rename(plain.with_suffix(suffix))


def read_whole(path: Path, types: set[str], topics: dict[str, str]) -> Iterator[Record]:
    """The messages of those types in the order recorded, from a `prepared` file; adds all its topics to `topics`.

    Raises `RefusedError`.
    """
    return {".db3": _read_sqlite, ".bag": _read_ros1}.get(path.suffix, _read_mcap)(path, types, topics)


def _read_mcap(path: Path, types: set[str], topics: dict[str, str]) -> Iterator[Record]:
    scan = Scan(path)
    yield from (record for record in scan if record.message_type in types)
    topics.update(scan.topics)
    if not scan.whole:
        raise RefusedError


def _read_sqlite(path: Path, types: set[str], topics: dict[str, str]) -> Iterator[Record]:
    if ends_within_a_page(path):
        raise RefusedError
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
            listed = database.execute("SELECT id, name, type FROM topics")
            known = {int(key): (str(name), str(kind)) for key, name, kind in listed}
            topics.update(known.values())
            definitions = {}
            with suppress(sqlite3.OperationalError):  # Humble has no such table
                query = "SELECT topic_type, CAST(encoded_message_definition AS TEXT) FROM message_definitions"
                definitions = dict(database.execute(query))
            wanted = ",".join(str(key) for key, (_, kind) in known.items() if kind in types)
            query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({wanted}) ORDER BY id"
            for key, received_ns, data in database.execute(query):
                name, kind = known[key]
                yield Record(name, kind, bytes(memoryview(data)), int(received_ns), definitions.get(kind) or "")
    except (sqlite3.Error, TypeError, ValueError, KeyError, OverflowError, MemoryError) as error:
        raise RefusedError from error


def _read_ros1(path: Path, types: set[str], topics: dict[str, str]) -> Iterator[Record]:
    rosbag1 = rosbags("rosbag1")
    try:
        with rosbag1.Reader(path) as reader:
            topics.update((each.topic, each.msgtype) for each in reader.connections)
            wanted = [each for each in reader.connections if each.msgtype in types]
            for each, received_ns, data in reader.messages(wanted) if wanted else ():
                yield Record(each.topic, each.msgtype, bytes(data), received_ns, each.msgdef.data)
    except Exception as error:  # damage surfaces as the errors of a codec, of struct, and more
        raise RefusedError from error


def read_remains(path: Path, types: set[str], topics: dict[str, str]) -> Iterator[Record]:
    """The same, from whatever is intact in a ROS 2 file that is refused."""
    for record in salvage_sqlite(path) if path.suffix == ".db3" else Scan(path):
        topics[record.topic] = record.message_type
        if record.message_type in types:
            yield record


def _starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(magic)) == magic
