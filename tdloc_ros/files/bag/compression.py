"""Undo compression, as far as the data goes. Both codecs are installed with `rosbags`."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, BinaryIO

from tdloc_ros.model.errors import MissingExtraError, import_extra

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
LARGEST_BLOCK = 1 << 30  # bytes of a chunk or a message, which is held whole; rosbag2's chunks are under 1 MB

_CODECS = {"zstd": "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", "lz4": "lz4.frame"}


def unpack(codec: str, source: BinaryIO, target: BinaryIO) -> None:
    """Decompress until the source ends or turns bad. What reads the result notices if it is short."""
    target.writelines(_blocks(codec, source))


def unpacked(codec: str, data: bytes) -> bytes:
    """The same, in memory, and so no further than `LARGEST_BLOCK`."""
    plain = io.BytesIO()
    for block in _blocks(codec, io.BytesIO(data)):
        plain.write(block)
        if plain.tell() >= LARGEST_BLOCK:
            break
    return plain.getvalue()


def _blocks(codec: str, source: BinaryIO) -> Iterator[bytes]:
    open_packed = _opener(codec)
    with suppress(Exception), open_packed(source) as plain:  # each codec has its own errors
        while block := plain.read1(1 << 16):
            yield block


@cache
def _opener(codec: str) -> Callable[[BinaryIO], Any]:
    try:
        return import_extra(_CODECS[codec], "Reading a compressed bag").open  # type: ignore[no-any-return]
    except MissingExtraError:
        if codec != "zstd":
            raise
    zstandard = import_extra("zstandard", "Reading a compressed bag")  # the one that apt has
    return lambda source: zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
