"""Write a bag that rosbag2 plays from Humble on."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import yaml

from tdloc_ros.files.bag.definitions import rosbags, typestore
from tdloc_ros.files.bag.encoder import Encoder
from tdloc_ros.files.bag.layout import METADATA, METADATA_KEY, STORAGE_BY_SUFFIX, storage_files
from tdloc_ros.files.full_disk import working_copy
from tdloc_ros.files.output import atomic_output, is_stream
from tdloc_ros.files.readings import Tagged
from tdloc_ros.files.streams import MOUNTS_TOPIC, STREAMS, Item
from tdloc_ros.messages.pressure import Water
from tdloc_ros.messages.transforms import TF_TYPE
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Mount


def write_bag(path: Path, items: Iterable[Item | Tagged], storage: str, water: Water | None) -> None:
    """Write one storage file if `path` is named like one, or else a folder with its metadata."""
    if is_stream(path):
        raise InputError(f"a bag cannot be written to {path}; name a file or a folder")
    # rosbags opens a database by URI without quoting, so the user's path, which may hold # or ?, is kept from it.
    with atomic_output(path) as temporary, tempfile.TemporaryDirectory(prefix="tdloc-") as scratch:
        draft = Path(scratch, "bag")
        with working_copy(path, Path(scratch)):
            _write_messages(draft, items, storage, water)
            [part] = storage_files(draft)
            if storage == "sqlite3":
                _drop_inner_metadata(part)
        if path.suffix.lower() in STORAGE_BY_SUFFIX:
            shutil.move(part, temporary)
        else:
            name = f"{temporary.name.lstrip('.')}_0{part.suffix}"
            temporary.mkdir()
            shutil.move(part, temporary / name)
            metadata = _as_version_5(yaml.safe_load((draft / METADATA).read_bytes())[METADATA_KEY], name)
            (temporary / METADATA).write_text(yaml.safe_dump({METADATA_KEY: metadata}, sort_keys=False))


def _write_messages(folder: Path, items: Iterable[Item | Tagged], storage: str, water: Water | None) -> None:
    rosbag2, store, encoder = rosbags("rosbag2"), typestore(), Encoder(water)
    connections: dict[str, Any] = {}
    received_ns = shift_ns = 0
    with rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]) as writer:
        for item in _mounts_stamped(items):
            kind = type(item.item if isinstance(item, Tagged) else item)
            topic = MOUNTS_TOPIC if kind is Mount else STREAMS[kind].topic
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    f"/{topic}",
                    TF_TYPE if kind is Mount else STREAMS[kind].message_types[0],
                    typestore=store,
                    offered_qos_profiles=[_latched()] if kind is Mount else [],
                )
            # A message is received at its stamp, except that a bag's own time is never negative and never runs back.
            shift_ns = max(shift_ns, received_ns - item.stamp_ns)
            received_ns = item.stamp_ns + shift_ns
            writer.write(connections[topic], received_ns, encoder.message(item))


def _mounts_stamped(items: Iterable[Item | Tagged]) -> Iterator[Item | Tagged]:
    """Each mount takes the stamp of the next reading, or a player would wait from 1970 until the first."""
    waiting: list[Mount] = []
    stamp_ns = 0
    for item in items:
        if isinstance(item, Mount):
            waiting.append(item)
            continue
        stamp_ns = item.stamp_ns
        while waiting:
            yield waiting.pop(0)._replace(stamp_ns=stamp_ns)
        yield item
    yield from (mount._replace(stamp_ns=stamp_ns) for mount in waiting)


def _latched() -> Any:
    """The quality of service of /tf_static. Its listeners do not match a player that offers less."""
    qos = rosbags("interfaces")
    unlimited = qos.QosTime(0, 0)
    kept = qos.QosHistory.KEEP_LAST, 1, qos.QosReliability.RELIABLE, qos.QosDurability.TRANSIENT_LOCAL
    return qos.Qos(*kept, unlimited, unlimited, qos.QosLiveliness.AUTOMATIC, unlimited, False)


def _drop_inner_metadata(database: Path) -> None:
    """Leave that table empty, as Humble does. Later releases would trust the draft's file name in it."""
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("DELETE FROM metadata")


def _as_version_5(metadata: dict[str, Any], file_name: str) -> dict[str, Any]:
    """The form that Humble writes, and that every later release reads."""
    for topic in metadata["topics_with_message_count"]:
        del topic["topic_metadata"]["type_description_hash"]
    metadata["files"][0]["path"] = file_name
    kept = {key: value for key, value in metadata.items() if key not in ("version", "custom_data", "ros_distro")}
    return {"version": 5, **kept, "relative_file_paths": [file_name]}
