"""Open a text file in whichever Unicode encoding it was saved."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from tdloc_ros.files.bag.layout import MCAP_MAGIC, ROS1_MAGIC, SQLITE_MAGIC
from tdloc_ros.model.errors import InputError

StrPath = str | Path

LONGEST_LINE = 100_000  # characters; ROS's export of a ping with 256 echoes has a header of 20,000
_LONGEST_GAP = 1 << 24  # zeros in a row, which a power loss leaves for blocks that never reached the disk

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    **dict.fromkeys((MCAP_MAGIC, SQLITE_MAGIC, ROS1_MAGIC), "a bag, where a text file is needed"),
}


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """The file's text, with any line ending as a newline. It is read once, so a pipe will do.

    Bytes of a legacy code page are let through, since they do no harm in a comment: see `is_garbled`.
    """
    try:
        binary = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    with binary:
        start = binary.peek(4)
        for magic, what in _NOT_TEXT.items():
            if start.startswith(magic):
                raise InputError(f"{path}: this is {what}")
        encoding = _encoding(start)
        errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
        with io.TextIOWrapper(binary, encoding, errors) as text:
            yield text


def lines(path: Path) -> Generator[tuple[int, str], None, None]:
    """Each line of the file, after its number. One that is past the limit raises `InputError`."""
    with open_text(path) as text:
        number = 0
        while line := text.readline(LONGEST_LINE + 2):
            number += 1
            if len(line) > LONGEST_LINE + 1:
                rest = text.readline(_LONGEST_GAP) if line.endswith("\0") else None
                if rest is not None and len(rest) < _LONGEST_GAP:
                    line = re.sub("\0+", "\0", line + rest)
                if rest is None or len(line) > LONGEST_LINE:
                    raise InputError(f"{path}, row {number}: the line is past the limit of {LONGEST_LINE:,} characters")
            yield number, line


def readable(text: str) -> str:
    """Text from `open_text`, with a replacement mark for each byte that was not UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def is_garbled(text: str) -> bool:
    """Whether any of the text was not Unicode."""
    return not text.isascii() and "\ufffd" in readable(text)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start[:4]]  # with no mark, UTF-16 shows as every other byte being zero
    return "utf-16-le" if zeros == [False, True] * 2 else "utf-16-be" if zeros == [True, False] * 2 else "utf-8-sig"
