"""Reports from a serial port that may be missing, or be unplugged at any time."""

import errno
import os
import re
import time
from collections.abc import Callable, Iterator
from itertools import cycle
from pathlib import Path

import serial

from tdloc_ros.devices.lines import line_reader
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import BridgeSettings
from tdloc_ros.model.display import printable
from tdloc_ros.model.inputs import NANOSECONDS

LONGEST_LINE = 4096  # bytes; a DWM1001's have 150
POSITION_REPEATS = 3  # a line has no checksum, so a beacon's position counts only when it has come this often
_BITS_PER_BYTE = 10  # on the wire, with the start and stop bits
_POLL = 0.1  # s, the longest that `poll` waits
_PAUSE = 1.0  # s before each part of `wake`
# A DWM1001's command switches its output off if it was on, and at rest it reports only every 10 s.
_LONGEST_SILENCE = 15.0  # s with no ranges, after which `wake` is sent again


class Port:
    """A line's stamp is when it began, by `now_ns`. That holds only while `poll` is called without a pause."""

    def __init__(self, settings: BridgeSettings, line_format: str, now_ns: Callable[[], int] = time.time_ns) -> None:
        self._settings, self._read_line, self._now_ns = settings, line_reader(line_format), now_ns
        self._serial: serial.Serial | None = None
        self._pending = b""
        self._restart_wake(_PAUSE)
        self.failure = ""  # why the port is not open
        self._unread = ""  # the latest line, if it was not understood

    @property
    def is_open(self) -> bool:
        """Whether the latest `poll` could read the port."""
        return self._serial is not None

    @property
    def trouble(self) -> str:
        """Why no ranges may be coming."""
        name = self._settings.port
        if self.failure:
            return f"cannot read {name}: {self.failure}; trying again"
        if self._unread:
            return f"check baud_rate and line_format, as {name} sends: {printable(self._unread, 60)}"
        return f"{name} is silent"

    def poll(self) -> list[Report]:
        """Wait a moment for lines, and open or wake the port if need be."""
        try:
            port = self._serial or self._open()
            self._wake(port)
            data = port.read(port.in_waiting or 1)
        except Exception as error:  # pyserial lets through whatever the system raises, and not all of it is OSError
            self.failure = "it was unplugged" if self.is_open else _explain(error)
            self.close()
            time.sleep(_POLL)
            return []
        return self._take(data)

    def close(self) -> None:
        """Let go of the port."""
        if self._serial:
            self._serial.close()
        self._serial = None

    def _open(self) -> serial.Serial:
        """This also discards what came before, whose time is unknown."""
        path = str(Path(self._settings.port).expanduser())
        self._serial = serial.Serial(path, self._settings.baud_rate, timeout=_POLL, write_timeout=_PAUSE)
        self._pending, self.failure = b"", ""
        self._restart_wake(_PAUSE)
        return self._serial

    def _take(self, data: bytes) -> list[Report]:
        now_ns = self._now_ns()
        *lines, rest = re.split(rb"[\r\n]+", self._pending + data)
        self._pending = rest[: LONGEST_LINE + 1]  # enough to know that it is too long
        behind = sum(map(len, lines)) + len(self._pending)  # bytes from a line's start to the newest
        reports = []
        for line in lines:
            stamp_ns = now_ns - behind * _BITS_PER_BYTE * NANOSECONDS // self._settings.baud_rate
            behind -= len(line)
            if 0 < len(line) <= LONGEST_LINE:
                text = line.decode(errors="replace")
                report = self._read_line(text, stamp_ns)
                self._unread = "" if report else text
                if report:
                    reports.append(report)
        if any(report.readings for report in reports):
            self._restart_wake(_LONGEST_SILENCE)
        return reports

    def _restart_wake(self, wait: float) -> None:
        """The script is each part of `wake`, with the seconds to wait after it, round and round."""
        parts = self._settings.wake.replace(r"\r", "\r").replace(r"\n", "\n").encode().split(b"|")
        waits = [_PAUSE] * (len(parts) - 1) + [_LONGEST_SILENCE]
        self._script: Iterator[tuple[bytes, float]] = cycle(zip(parts, waits, strict=True))
        self._wake_due = time.monotonic() + wait

    def _wake(self, port: serial.Serial) -> None:
        if self._settings.wake and time.monotonic() >= self._wake_due:
            part, wait = next(self._script)
            port.write(part)
            self._wake_due = time.monotonic() + wait


def _explain(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EACCES:
        return "permission denied; add your user to the port's group, usually dialout"
    return os.strerror(number) if number else f"it is not a serial port that runs at this baud_rate ({error})"
