"""The lines of a text file, in whichever encoding it was saved."""

import io
import logging
import os
from collections.abc import Generator
from pathlib import Path

from bs4 import UnicodeDammit

from tdloc_ros.files.bag.layout import MCAP_MAGIC, ROS1_MAGIC, SQLITE_MAGIC
from tdloc_ros.model.errors import InputError

logging.getLogger("bs4.dammit").addHandler(logging.NullHandler())  # a reader says where a damaged character is

StrPath = str | os.PathLike[str]

LONGEST_LINE = 100_000  # characters; ROS's export of a ping with 256 echoes has a header of 20,000
_LONGEST_GAP = 1 << 24  # zeros in a row, which a power loss leaves for blocks that never reached the disk
_SAMPLE = 1 << 20  # bytes at the start of a file that show its encoding; the file itself is never held whole
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    **dict.fromkeys((MCAP_MAGIC, SQLITE_MAGIC, ROS1_MAGIC), "a bag, where a text file is needed"),
}


class MemoryFile:
    """Contents that stand in for a file."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name, self.data = name, data
        self.suffix = Path(name).suffix

    def __str__(self) -> str:
        return self.name


TextFile = Path | MemoryFile


def lines(path: TextFile) -> Generator[tuple[int, str], None, None]:
    """Each line of the file, after its number. It is read once, so a pipe will do. Raises `InputError`."""
    with _open_text(path) as text:
        number = 0
        while line := text.readline(LONGEST_LINE + 2):
            number += 1
            if len(line) > LONGEST_LINE + 1:
                line = _past_a_gap(line, text, f"{path}, row {number}")
            # Padding, DOS's end-of-file mark, and byte-order marks, which joined files have in their middle too.
            yield number, line.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")


def _open_text(path: TextFile) -> io.TextIOWrapper:
    try:
        raw = io.BytesIO(path.data) if isinstance(path, MemoryFile) else io.FileIO(path)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    binary = io.BufferedReader(raw, _SAMPLE)
    start = binary.peek()
    for magic, what in _NOT_TEXT.items():
        if start.startswith(magic):
            binary.close()
            raise InputError(f"{path}: this is {what}")
    if len(start) == _SAMPLE:  # end the sample between characters, whether they have one byte or two
        start = start[: start.rfind(b"\n") + 1]
        start += b"\0" * (len(start) % 2)
    encoding = UnicodeDammit(start, user_encodings=["utf-8", "windows-1252"]).original_encoding
    return io.TextIOWrapper(binary, encoding or "utf-8", errors="replace")


def _past_a_gap(start: str, text: io.TextIOWrapper, where: str) -> str:
    """The whole of a line that is too long, if only zeros make it so."""
    if start.endswith("\0") and len(rest := text.readline(_LONGEST_GAP)) < _LONGEST_GAP:
        line = (start + rest).replace("\0", "")
        if len(line) <= LONGEST_LINE:
            return line
    raise InputError(f"{where}: the line is past the limit of {LONGEST_LINE:,} characters")
