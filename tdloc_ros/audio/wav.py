"""WAV files, a block at a time.

SciPy reads 24-bit files only whole, and `wave` reads neither floats nor, before Python 3.12, most multichannel files.
"""

import os
import struct
import wave
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError

TEMPLATE_FILE = "template.wav"  # beside the sound, unless another is named
_CHUNK = struct.Struct("<4sI")  # name, size
_FORMAT = struct.Struct("<HHIIH")  # encoding, channels, rate, bytes a second, bytes a frame
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WIDTHS = {_INTEGER: (1, 2, 3, 4), _FLOAT: (4, 8)}  # bytes a sample
_UNKNOWN_SIZE = 0x7FFF_0000  # from here up, a size is the placeholder of a recorder that was killed, or has overflowed


def is_wav(path: Path) -> bool:
    """By its name, or by its first bytes. A pipe is left unread."""
    if path.suffix.lower() == ".wav":
        return True
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return _begins_as_wav(file)


class Wav:
    """Uncompressed sound, of which nothing is held in memory. Raises `InputError`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path}: " + ("sound must be in a file" if path.exists() else "there is no such file"))
        with path.open("rb") as file:
            if not _begins_as_wav(file):
                raise InputError(f"{path}: this is not a WAV file")
            try:
                self._read_format(file.read(_find_chunk(file, b"fmt ")))
                size = _find_chunk(file, b"data")
            except struct.error:
                raise InputError(f"{path}: the WAV file is cut short before its sound begins") from None
            self._start = file.tell()
        present = path.stat().st_size - self._start
        self.frames = (size if 0 < size < min(present, _UNKNOWN_SIZE) else present) // self._frame_size

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.frames / self.rate

    def read(self, start: int, stop: int) -> Floats:
        """Those frames, as (stop - start, channels) within ±1. Outside the file there is silence."""
        samples = np.zeros((stop - start, self.channels))
        first, last = max(start, 0), min(stop, self.frames)
        if first < last:
            offset, count = self._start + first * self._frame_size, (last - first) * self._frame_size
            data = np.fromfile(self.path, np.uint8, count, offset=offset)
            samples[first - start : last - start] = self._decode(data).reshape(-1, self.channels)
        return samples

    def _read_format(self, chunk: bytes) -> None:
        self._encoding, self.channels, self.rate, _, self._frame_size = _FORMAT.unpack_from(chunk)
        if self._encoding == _EXTENSIBLE:
            [self._encoding] = struct.unpack_from("<H", chunk, offset=24)
        if not (self.channels and self.rate and self._frame_size / self.channels in _WIDTHS.get(self._encoding, ())):
            raise InputError(f"{self.path}: the sound is compressed or damaged; save it as a WAV file of plain PCM")

    def _decode(self, data: np.ndarray) -> Floats:
        width = self._frame_size // self.channels
        if self._encoding == _FLOAT:
            return np.nan_to_num(data.view(f"<f{width}"), posinf=0, neginf=0)
        if width == 1:  # which alone is unsigned
            return data / 128 - 1
        widened = np.zeros((len(data) // width, 4), np.uint8)
        widened[:, -width:] = data.reshape(-1, width)
        return widened.view("<i4") / 2**31


def write_wav(target: BinaryIO | Path, blocks: Iterable[Floats], rate: int) -> None:
    """Write blocks of shape (N,) or (N, channels) in 16 bits. What lies beyond ±1 is clipped."""
    rest = iter(blocks)
    first = next(rest, np.zeros(0))
    with wave.open(str(target) if isinstance(target, Path) else target, "wb") as file:
        file.setnchannels(first.shape[1] if first.ndim > 1 else 1)
        file.setsampwidth(2)
        file.setframerate(rate)
        for block in chain([first], rest):
            file.writeframesraw(np.round(32767 * np.clip(block, -1, 1)).astype(np.int16).tobytes())


def _begins_as_wav(file: BinaryIO) -> bool:
    start = file.read(12)
    return start[:4] in (b"RIFF", b"RF64") and start[8:] == b"WAVE"


def _find_chunk(file: BinaryIO, wanted: bytes) -> int:
    """Move to the content of the next chunk of that name, and give its size."""
    while True:
        name, size = _CHUNK.unpack(file.read(_CHUNK.size))
        if name == wanted:
            return int(size)
        file.seek(size + size % 2, os.SEEK_CUR)
