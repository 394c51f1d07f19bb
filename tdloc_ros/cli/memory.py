"""Stop while a little memory is left. With none, NumPy may crash, or the kernel kills the process without a word."""

import math
import mmap
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PERIOD = 0.1  # s of CPU time between two looks
_RESERVE = 16 << 20  # bytes; several times what a long recording takes up in one period
# These two are address space, which only `ulimit` runs short of. An OpenBLAS that gets none tries again for ever.
BLAS_BUFFERS = 64 << 20  # bytes that NumPy's and SciPy's take between them, at the first ping
LIBRARIES = 224 << 20  # bytes that importing them and our other libraries takes


class MemoryShortage(BaseException):
    """Like an interrupt, it can come at any line, so no handler of ordinary errors may take it."""


@contextmanager
def memory_watched() -> Iterator[None]:
    """Raise `MemoryShortage` within the block, once, if the memory is about to run out."""
    if not hasattr(signal, "setitimer"):  # Windows
        yield
        return

    def look(*_: object) -> None:
        try:
            require_memory()
        except MemoryShortage:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            raise

    before = signal.signal(signal.SIGVTALRM, look)
    signal.setitimer(signal.ITIMER_VIRTUAL, _PERIOD, _PERIOD)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def require_memory(address_space: int = 0) -> None:
    """Raise `MemoryShortage` unless there is memory to spare, and `ulimit` allows that many more bytes."""
    try:
        mmap.mmap(-1, address_space + _RESERVE, access=mmap.ACCESS_COPY).close()  # no page is touched
    except OSError:
        raise MemoryShortage from None
    if _room() <= _RESERVE:
        raise MemoryShortage


def _room() -> float:
    """The bytes that the computer and our container have left, as far as Linux says."""
    computer = _numbers("/proc/meminfo", r"(?:MemAvailable|SwapFree): +(\d+)")
    limits = _numbers("/sys/fs/cgroup/memory.max", r"(\d+)")
    in_use = sum(_numbers("/sys/fs/cgroup/memory.stat", r"(?m)^anon (\d+)"))
    return min([1024 * sum(computer) if computer else math.inf, *(limit - in_use for limit in limits)])


def _numbers(path: str, pattern: str) -> list[int]:
    try:
        return [int(digits) for digits in re.findall(pattern, Path(path).read_text())]
    except OSError:
        return []
