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
_PIECE = 1 << 13  # characters that are read at once; of the lines that end in them, only the first can be too long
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
        number, unfinished, gap = 1, "", 0
        while piece := text.read(_PIECE):
            # Padding, DOS's end-of-file mark, and byte-order marks, which joined files have in their middle too.
            clean = piece.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
            *whole, unfinished = (unfinished + clean).split("\n")
            gap = 0 if whole else gap + len(piece)
            if len(whole[0] if whole else unfinished) > LONGEST_LINE or gap > _LONGEST_GAP:
                raise InputError(f"{path}, row {number}: the line is past the limit of {LONGEST_LINE:,} characters")
            yield from enumerate([line + "\n" for line in whole], number)
            number += len(whole)
        if unfinished:
            yield number, unfinished


def estimate_lines(path: TextFile) -> int:
    """About how many it has, for a progress bar. 0 for a pipe, which must be left unread."""
    if isinstance(path, MemoryFile) or not (path.is_file() and os.access(path, os.R_OK)):
        return 0
    with path.open("rb") as file:
        sample = file.read(_SAMPLE)
    return path.stat().st_size * sample.count(b"\n") // max(len(sample), 1)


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
