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

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_LOSS = -1  # stands for what is missing of a chunk
_RECORD_START = struct.Struct("<BQ")
_BEFORE_MESSAGE_DATA = 22  # bytes: channel, sequence number and two times
_CHUNK_START = struct.Struct("<16xQI")  # two times, the unpacked size and its checksum


def salvage_mcap(path: Path) -> Iterator[Record]:
    """Every whole message, also those in a chunk that is itself cut."""
    types: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    for opcode, body in _file_records(path):
        with suppress(struct.error, UnicodeDecodeError, KeyError):
            (key,) = struct.unpack_from("<H", body)
            if opcode == _SCHEMA:
                types[key] = _string(body, 2)
            elif opcode == _CHANNEL:
                channels[key] = _string(body, 4), types[struct.unpack_from("<H", body, 2)[0]]
            elif opcode == _MESSAGE:
                yield Record(*channels[key], body[_BEFORE_MESSAGE_DATA:])


def mcap_is_whole(path: Path) -> bool:
    """Whether the file reaches its footer with nothing lost on the way."""
    return {opcode for opcode, _ in _file_records(path)} & {_FOOTER, _LOSS} == {_FOOTER}


def _file_records(path: Path) -> Iterator[tuple[int, bytes]]:
    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        yield from _records(file, path.stat().st_size)


def _records(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    while len(start := file.read(_RECORD_START.size)) == _RECORD_START.size:
        opcode, length = _RECORD_START.unpack(start)
        if opcode == 0:  # the zeros of blocks that never reached the disk
            return
        body = file.read(min(length, size))
        if opcode == _CHUNK:
            contents, whole = _chunk_contents(body)
            yield from _records(io.BytesIO(contents), len(contents))
            yield from () if whole else [(_LOSS, b"")]
        elif len(body) == length:
            yield opcode, body


def _chunk_contents(body: bytes) -> tuple[bytes, bool]:
    """What can be trusted of a chunk, and whether that is all. One that fails its checksum gives nothing."""
    try:
        size, checksum = _CHUNK_START.unpack_from(body)
        codec = _string(body, _CHUNK_START.size)
        packed = body[_CHUNK_START.size + 4 + len(codec) + 8 :]
        contents = unpacked(codec, packed) if codec else packed
    except (struct.error, UnicodeDecodeError, KeyError):
        return b"", False
    if len(contents) == size and checksum and zlib.crc32(contents) != checksum:
        return b"", False
    return contents, len(contents) == size


def _string(body: bytes, at: int) -> str:
    (length,) = struct.unpack_from("<I", body, at)
    return body[at + 4 : at + 4 + length].decode()
