"""Read an MCAP file from its start, with no use of its index.

An index is optional, is lost when the file is cut short, and would shuffle together the rounds of a clock that looped.
The file is a run of records, each an opcode, a length and a body; a chunk's body holds more records.
See https://mcap.dev/spec.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from tdloc_ros.files.bag.compression import LARGEST_BLOCK, unpacked
from tdloc_ros.files.bag.layout import MCAP_MAGIC, Record

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_LOSS = -1  # stands for what is missing of a chunk
_RECORD_START = struct.Struct("<BQ")
_MESSAGE_START = struct.Struct("<H4xQ8x")  # channel, sequence number, times of reception and of publication
_CHUNK_START = struct.Struct("<16xQI")  # two times, the unpacked size and its checksum


class Scan:
    """One pass over a file's messages, in the order recorded, also those in a chunk that is itself cut.

    After it, `topics` and `whole` hold.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.topics: dict[str, str] = {}  # name: message type
        self.whole = False

    def __iter__(self) -> Iterator[Record]:
        schemas = {0: ("", "")}  # type and definition; 0 stands for none
        channels: dict[int, tuple[str, str, str]] = {}
        lost = False
        for opcode, body in _file_records(self._path):
            try:
                if opcode == _MESSAGE:
                    key, received_ns = _MESSAGE_START.unpack_from(body)
                    topic, message_type, definition = channels[key]
                    yield Record(topic, message_type, body[_MESSAGE_START.size :], received_ns, definition)
                elif opcode == _SCHEMA:
                    message_type, _, definition = _strings(body, 2, 3)
                    schemas[struct.unpack_from("<H", body)[0]] = message_type, definition
                elif opcode == _CHANNEL:
                    (key, schema), [topic] = struct.unpack_from("<HH", body), _strings(body, 4, 1)
                    channels[key] = topic, *schemas[schema]
                    self.topics[topic] = schemas[schema][0]
            except (struct.error, KeyError):
                lost = True
            lost = lost or opcode == _LOSS
            if opcode == _FOOTER:
                self.whole = not lost


def _file_records(path: Path) -> Iterator[tuple[int, bytes]]:
    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        for opcode, body, complete in _records(file, path.stat().st_size):
            if opcode == _CHUNK:
                contents, whole = _chunk_contents(body)
                for inner, piece, whole_piece in _records(io.BytesIO(contents), len(contents)):
                    yield inner if whole_piece else _LOSS, piece
                if not whole:
                    yield _LOSS, b""
            elif complete:
                yield opcode, body


def _records(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes, bool]]:
    """Each record's opcode and body, and whether the body is all there."""
    while len(start := file.read(_RECORD_START.size)) == _RECORD_START.size:
        opcode, length = _RECORD_START.unpack(start)
        if opcode == 0:  # the zeros of blocks that never reached the disk
            return
        body = file.read(min(length, size, LARGEST_BLOCK))
        yield opcode, body, len(body) == length


def _chunk_contents(body: bytes) -> tuple[bytes, bool]:
    """What can be trusted of a chunk, and whether that is all. One that fails its checksum gives nothing."""
    try:
        size, checksum = _CHUNK_START.unpack_from(body)
        [codec] = _strings(body, _CHUNK_START.size, 1)
        packed = body[_CHUNK_START.size + 4 + len(codec) + 8 :]
        contents = unpacked(codec, packed) if codec else packed
    except (struct.error, KeyError):
        return b"", False
    if len(contents) == size and checksum and zlib.crc32(contents) != checksum:
        return b"", False
    return contents, len(contents) == size


def _strings(body: bytes, at: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, at)
        strings.append(body[at + 4 : at + 4 + length].decode(errors="replace"))
        at += 4 + length
    return strings
