"""What a bag is made of, and how to tell one by its files."""

import re
from pathlib import Path
from typing import NamedTuple

METADATA = "metadata.yaml"
METADATA_KEY = "rosbag2_bagfile_information"
STORAGE_BY_SUFFIX = {".mcap": "mcap", ".db3": "sqlite3"}
MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ROS1_MAGIC = b"#ROSBAG V"

_STORAGE_FILE = re.compile(r"[^.].*\.(mcap|db3)(\.zstd?)?", re.IGNORECASE)
_SIDE_FILE = re.compile(r".*\.db3-(wal|shm|journal)")


class Record(NamedTuple):
    """One message as it is stored."""

    topic: str
    message_type: str
    data: bytes
    received_ns: int = 0
    definition: str = ""  # of its type, if the bag embeds that


def is_bag(path: Path) -> bool:
    """Whether the path is a bag's folder, its metadata file, one storage file under any name, or a ROS 1 bag."""
    if path.is_dir():
        return (path / METADATA).is_file() or bool(storage_files(path))
    if not path.is_file():
        return False
    if path.name == METADATA or _STORAGE_FILE.fullmatch(path.name):
        return True
    with path.open("rb") as file:
        return file.read(len(SQLITE_MAGIC)).startswith((MCAP_MAGIC, SQLITE_MAGIC, ROS1_MAGIC))


def storage_files(folder: Path) -> list[Path]:
    """The parts of a bag in the order recorded: `_9` before `_10`.

    A part that is there both plain and compressed was still being compressed, so the plain one counts.
    """
    parts = {path for path in folder.iterdir() if _STORAGE_FILE.fullmatch(path.name) and path.is_file()}
    return sorted((path for path in parts if path.with_suffix("") not in parts), key=_natural_order)


def holds_only_a_bag(folder: Path) -> bool:
    """Whether the folder is empty or one bag, and nothing else."""
    names = [path.name for path in folder.iterdir()]
    of_a_bag = (name == METADATA or _STORAGE_FILE.fullmatch(name) or _SIDE_FILE.fullmatch(name) for name in names)
    return not names or (METADATA in names and all(of_a_bag))


def _natural_order(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)
