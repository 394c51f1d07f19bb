"""Read an MCAP file that was cut short, from its start, since its index would have come last.

The file is a run of records, each an opcode, a length and a body; a chunk's body holds more records.
See https://mcap.dev/spec.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from tdloc_ros.files.bag.compression import unpacked
from tdloc_ros.files.bag.layout import MCAP_MAGIC, Record

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 3, 4, 5, 6
_RECORD_START = struct.Struct("<BQ")
_BEFORE_MESSAGE_DATA = 22  # bytes: channel, sequence number and two times
_BEFORE_CHUNK_CHECKSUM = 24  # bytes: two times and the unpacked size


def salvage_mcap(path: Path) -> Iterator[Record]:
    """Every whole message, also those in a chunk that is itself cut."""
    types: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        for opcode, body in _records(file, path.stat().st_size):
            with suppress(struct.error, UnicodeDecodeError, KeyError):
                (key,) = struct.unpack_from("<H", body)
                if opcode == _SCHEMA:
                    types[key] = _string(body, 2)
                elif opcode == _CHANNEL:
                    channels[key] = _string(body, 4), types[struct.unpack_from("<H", body, 2)[0]]
                elif opcode == _MESSAGE:
                    yield Record(*channels[key], body[_BEFORE_MESSAGE_DATA:])


def _records(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    while len(start := file.read(_RECORD_START.size)) == _RECORD_START.size:
        opcode, length = _RECORD_START.unpack(start)
        if opcode == 0:  # the zeros of blocks that never reached the disk
            return
        body = file.read(min(length, size))
        if opcode == _CHUNK:
            with suppress(struct.error, UnicodeDecodeError, KeyError):
                inside = _chunk_contents(body, whole=len(body) == length)
                yield from _records(io.BytesIO(inside), len(inside))
        elif len(body) == length:
            yield opcode, body


def _chunk_contents(body: bytes, whole: bool) -> bytes:
    """Nothing, if the chunk is all there and fails its checksum."""
    (checksum,) = struct.unpack_from("<I", body, _BEFORE_CHUNK_CHECKSUM)
    codec = _string(body, _BEFORE_CHUNK_CHECKSUM + 4)
    packed = body[_BEFORE_CHUNK_CHECKSUM + 8 + len(codec) + 8 :]
    contents = unpacked(codec, packed) if codec else packed
    return b"" if whole and checksum and zlib.crc32(contents) != checksum else contents


def _string(body: bytes, at: int) -> str:
    (length,) = struct.unpack_from("<I", body, at)
    return body[at + 4 : at + 4 + length].decode()
