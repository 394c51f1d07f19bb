"""Lines from a serial port that may be missing, or be unplugged at any time. This module imports without ROS."""

import os
import re
import select
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterator
from itertools import cycle
from pathlib import Path

from tdloc_ros.devices.settings import BridgeSettings
from tdloc_ros.model.errors import SettingError

LONGEST_LINE = 4096  # bytes; a DWM1001's have 150
_BITS_PER_BYTE = 10  # on the wire, with the start and stop bits
_POLL = 0.2  # s between tries to open the port, and the longest that `close` waits
_PAUSE = 1.0  # s before each part of `wake`
# A DWM1001's command switches its output off if it was on, and at rest it reports only every 10 s.
_LONGEST_SILENCE = 15.0  # s with no ranges, after which `wake` is sent again


class Port:
    """Reads in a thread of its own, so that a line's time does not depend on what else the node is doing.

    That thread calls `on_line` with each line and the seconds that it took on the wire, to learn whether it held
    ranges; and `on_state` with None when the port opens, or with the reason when it fails.
    """

    def __init__(
        self, settings: BridgeSettings, on_line: Callable[[str, float], bool], on_state: Callable[[str | None], None]
    ) -> None:
        if not (speed := getattr(termios, f"B{settings.baud_rate}", None)):
            raise SettingError(f"baud_rate must be a standard rate such as 9600 or 115200, not {settings.baud_rate}")
        self._settings, self._speed, self._on_line, self._on_state = settings, speed, on_line, on_state
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Let go of the port."""
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                port = os.open(Path(self._settings.port).expanduser(), os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                try:
                    self._configure(port)
                    self._on_state(None)
                    self._read(port)
                finally:
                    os.close(port)
            except PermissionError:
                self._on_state("permission denied; add your user to the port's group, usually dialout")
            except OSError as error:
                self._on_state(error.strerror or str(error))
            except termios.error:
                self._on_state("it is not a serial port")
            self._closing.wait(_POLL)

    def _configure(self, port: int) -> None:
        """Also discards what came before, whose time is unknown."""
        tty.setraw(port)
        inputs, outputs, control, local, _, _, characters = termios.tcgetattr(port)
        control = control & ~(termios.CSTOPB | termios.CRTSCTS) | termios.CLOCAL | termios.CREAD
        termios.tcsetattr(port, termios.TCSANOW, [inputs, outputs, control, local, *[self._speed] * 2, characters])

    def _read(self, port: int) -> None:
        pending, script, due = b"", self._wake_script(), time.monotonic() + _PAUSE
        while not self._closing.is_set():
            if self._settings.wake and time.monotonic() >= due:
                part, wait = next(script)
                os.write(port, part)
                due = time.monotonic() + wait
            if not select.select([port], [], [], _POLL)[0]:
                continue
            if not (data := os.read(port, LONGEST_LINE)):
                raise OSError("it was unplugged")
            *lines, pending = re.split(rb"[\r\n]+", pending + data)
            pending = pending[: LONGEST_LINE + 1]  # enough to know that it is too long
            behind = sum(map(len, lines)) + len(pending)  # bytes from a line's start to the newest
            for line in lines:
                age = behind * _BITS_PER_BYTE / self._settings.baud_rate
                if 0 < len(line) <= LONGEST_LINE and self._on_line(line.decode(errors="replace"), age):
                    script, due = self._wake_script(), time.monotonic() + _LONGEST_SILENCE
                behind -= len(line)

    def _wake_script(self) -> Iterator[tuple[bytes, float]]:
        """Each part of `wake`, with the seconds to wait after it, round and round."""
        parts = self._settings.wake.replace(r"\r", "\r").replace(r"\n", "\n").encode().split(b"|")
        return cycle(zip(parts, [_PAUSE] * (len(parts) - 1) + [_LONGEST_SILENCE], strict=True))
