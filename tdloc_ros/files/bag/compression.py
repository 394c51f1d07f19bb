"""Undo compression, as far as the data goes. Both codecs are installed with `rosbags`."""

import io
import sys
from typing import BinaryIO

from tdloc_ros.model.errors import import_extra

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_CODECS = {"zstd": "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", "lz4": "lz4.frame"}


def unpack(codec: str, source: BinaryIO, target: BinaryIO) -> None:
    """Decompress until the source ends or turns bad. What reads the result notices if it is short."""
    with import_extra(_CODECS[codec], "Reading a compressed bag").open(source) as plain:
        while True:
            try:
                block = plain.read1(1 << 16)
            except Exception:  # each codec has its own errors
                return
            if not block:
                return
            target.write(block)


def unpacked(codec: str, data: bytes) -> bytes:
    """The same, in memory."""
    plain = io.BytesIO()
    unpack(codec, io.BytesIO(data), plain)
    return plain.getvalue()
