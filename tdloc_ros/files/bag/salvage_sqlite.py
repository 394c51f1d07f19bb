"""Read a SQLite bag that was cut short, page by page.

SQLite refuses such a file whole, and the pages that lead to its rows may be among those lost. The rows themselves lie
in leaf pages that can be read alone. See https://www.sqlite.org/fileformat2.html.
"""

import mmap
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tdloc_ros.files.bag.layout import Record

_TABLE_LEAF = 13
_FILE_HEADER = 100  # bytes
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # by serial type; 12 and up are blobs and text

_Field = int | str | bytes


def salvage_sqlite(path: Path) -> Iterator[Record]:
    """Every whole message. A row's table is known by its shape."""
    if path.stat().st_size < _FILE_HEADER:
        return
    topics: dict[int, tuple[str, str]] = {}
    definitions: dict[str, str] = {}
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for row_id, fields in _rows(data):
            match fields:
                case [_, str(name), str(message_type), "cdr", *_]:
                    topics[row_id] = name, message_type
                case [_, str(message_type), "ros2msg" | "ros2idl", str(definition), *_]:
                    definitions[message_type] = definition
        for _, fields in _rows(data):
            match fields:
                case [_, int(topic_id), int(received_ns), bytes(message)] if topic_id in topics:
                    name, message_type = topics[topic_id]
                    yield Record(name, message_type, message, received_ns, definitions.get(message_type, ""))


def ends_within_a_page(path: Path) -> bool:
    """Whether the last page is cut. SQLite would not notice, and would fill it with zeros."""
    with path.open("rb") as file:
        return path.stat().st_size % _page_size(file.read(_FILE_HEADER)) > 0


def _page_size(data: bytes | mmap.mmap) -> int:
    size = int.from_bytes(data[16:18], "big")
    return 65536 if size == 1 else max(size, 512)


def _rows(data: mmap.mmap) -> Iterator[tuple[int, list[_Field]]]:
    page_size = _page_size(data)
    for page in range(page_size, len(data), page_size):  # the first page holds only the schema
        if data[page] == _TABLE_LEAF:
            for cell in range(int.from_bytes(data[page + 3 : page + 5], "big")):
                with suppress(struct.error, IndexError, ValueError):
                    (offset,) = struct.unpack_from(">H", data, page + 8 + 2 * cell)
                    size, at = _varint(data, page + offset)
                    row_id, at = _varint(data, at)
                    yield row_id, _fields(_payload(data, at, size, page_size))


def _payload(data: mmap.mmap, at: int, size: int, page_size: int) -> bytes:
    """A row's bytes. A long row goes on in a chain of overflow pages."""
    usable = page_size - data[20]
    local, most, least = size, usable - 35, (usable - 12) * 32 // 255 - 23
    if size > most:
        local = least + (size - least) % (usable - 4)
        local = local if local <= most else least
    pieces, missing, link = [data[at : at + local]], size - local, at + local
    while 0 < missing <= len(data):
        link = (struct.unpack_from(">I", data, link)[0] - 1) * page_size
        if link < page_size:
            break
        pieces.append(data[link + 4 : link + 4 + min(missing, usable - 4)])
        missing -= usable - 4
    payload = b"".join(pieces)
    if len(payload) != size:
        raise ValueError("the row is cut short")
    return payload


def _fields(payload: bytes) -> list[_Field]:
    body, at = _varint(payload, 0)
    header_end = body
    fields: list[_Field] = []
    while at < header_end:
        serial_type, at = _varint(payload, at)
        size = _INTEGER_BYTES[serial_type] if serial_type < 12 else (serial_type - 12) // 2
        value, body = payload[body : body + size], body + size
        if serial_type < 12:
            fields.append(1 if serial_type == 9 else int.from_bytes(value, "big", signed=True))
        else:
            fields.append(value.decode() if serial_type % 2 else value)
    return fields


def _varint(data: bytes | mmap.mmap, at: int) -> tuple[int, int]:
    """A number of seven bits a byte, and the place after it."""
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | data[place] & 0x7F
        if data[place] < 0x80:
            return value, place + 1
    return value << 8 | data[at + 8], at + 9
