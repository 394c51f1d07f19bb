"""The fields of a serialized message. Building its Python objects would cost ten times as much as reading them here.

ROS 2 sends plain CDR: four bytes that give the byte order, then the fields in turn, each number at a multiple of its
own size. A text is its length, its bytes and a zero. ROS 1 has no such start, gaps or zero, and a serial number
begins each header. Numbers are named by the codes of `struct`.

>>> writer = Writer(1_500_000_000, "sonar")
>>> writer.write("2d", 343.0, 0.5)
>>> reader = Reader(writer.data())
>>> reader.header(), reader.read("2d")
((1500000000, 'sonar'), (343.0, 0.5))
"""

import struct
from functools import cache
from typing import Any

from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS

AFTER_STAMP = 12  # bytes, in a message that begins with a header
_LITTLE_ENDIAN = b"\0\1\0\0"
_START = len(_LITTLE_ENDIAN)
_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}


class DamagedError(InputError):
    """The bytes are not a message of that type."""


class Reader:
    """Gives a message's fields in their order. Raises `DamagedError`."""

    def __init__(self, data: bytes, message_type: str = "", ros1: bool = False) -> None:
        """`message_type` is for a stream that may come in several types."""
        if not (ros1 or data[:2] in _BYTE_ORDERS):
            raise DamagedError("it is not in plain CDR")
        self.message_type = message_type
        self._order = "<" if ros1 else _BYTE_ORDERS[data[:2]]
        self._data, self._ros1 = data, ros1
        self.position = self._start = 0 if ros1 else _START

    def read(self, codes: str) -> tuple[Any, ...]:
        """The next numbers, which must all be of one size."""
        layout, size = _compile(self._order, codes)
        start = self.position if self._ros1 else self.position + (_START - self.position) % size
        self.position = start + layout.size
        try:
            return layout.unpack_from(self._data, start)
        except struct.error:
            raise DamagedError("it is cut short") from None

    def count(self) -> int:
        """The length of the array that follows."""
        return int(self.read("I")[0])

    def text(self) -> str:
        (length,) = self.read("I")
        start, self.position = self.position, self.position + length
        if self.position > len(self._data):
            raise DamagedError("it is cut short")
        return self._data[start : self.position].rstrip(b"\0").decode(errors="replace")

    def header(self) -> tuple[int, str]:
        """The stamp in nanoseconds, and the frame."""
        seconds, rest = self.read("4xiI" if self._ros1 else "iI")
        return seconds * NANOSECONDS + rest, self.text()

    def rewind(self) -> None:
        self.position = self._start

    @property
    def is_finished(self) -> bool:
        """Whether no more than padding is left."""
        return len(self._data) - self.position < 4


class Writer:
    """Takes a message's fields in their order, after its header if it begins with one."""

    def __init__(self, stamp_ns: int | None = None, frame: str = "") -> None:
        self._body = bytearray()
        if stamp_ns is not None:
            self.header(stamp_ns, frame)

    def write(self, codes: str, *numbers: float) -> None:
        """They must all be of one size."""
        layout, size = _compile("<", codes)
        self._body += bytes(-len(self._body) % size) + layout.pack(*numbers)

    def text(self, text: str) -> None:
        encoded = text.encode() + b"\0"
        self.write("I", len(encoded))
        self._body += encoded

    def header(self, stamp_ns: int, frame: str) -> None:
        seconds, rest = divmod(stamp_ns, NANOSECONDS)
        if not -(2**31) <= seconds < 2**31:
            raise InputError(f"the stamp {seconds} s does not fit a ROS message, whose time ends in 2038")
        self.write("iI", seconds, rest)
        self.text(frame)

    def data(self) -> bytes:
        """The serialized message."""
        return _LITTLE_ENDIAN + self._body


def header_stamp(data: bytes, ros1: bool = False) -> int:
    """The stamp of a message that begins with a header, or 0 if it is too short."""
    if len(data) < AFTER_STAMP:
        return 0
    seconds, rest = struct.unpack_from("<iI" if ros1 or data[1] else ">iI", data, 4)
    return int(seconds * NANOSECONDS + rest)


@cache
def _compile(order: str, codes: str) -> tuple[struct.Struct, int]:
    """The numbers' layout, and the size of one."""
    return struct.Struct(order + codes), struct.calcsize(order + codes[-1])
