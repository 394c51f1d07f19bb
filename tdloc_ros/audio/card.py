"""A sound card, which may be missing, overrun or be unplugged at any time."""

import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tdloc_ros.audio import card_process
from tdloc_ros.audio.card_process import Chunk, Opened, Refused, Request
from tdloc_ros.model.errors import import_extra

_COMMAND = [sys.executable, "-c", f"from {card_process.__name__} import serve; serve()"]
_RETRY = 2.0  # s between tries to open the card


class SoundCard:
    """Listens, and plays the request's loop. It keeps trying to open the card until `close`."""

    def __init__(self, request: Request) -> None:
        import_extra("pyaudio", "A sound card")
        self._request = request
        self._answers: queue.Queue[Opened | Refused | Chunk] = queue.Queue(maxsize=50)
        self._closing = threading.Event()
        self._process = self._start()
        threading.Thread(target=self._run, daemon=True).start()

    def read(self) -> Iterator[Opened | Refused | Chunk]:
        """What has happened since the last call."""
        for _ in range(self._answers.qsize()):
            yield self._answers.get()

    def samples(self, chunk: Chunk) -> np.ndarray:
        """As (N, channels)."""
        return np.frombuffer(chunk.data, np.float32).reshape(-1, self._request.channels)

    def close(self) -> None:
        """Let go of the card."""
        self._closing.set()
        self._process.kill()
        self._process.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        """In a session of its own, so that Ctrl-C does not look like unplugging. It ends when its output closes."""
        pipe = subprocess.PIPE
        return subprocess.Popen(_COMMAND, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True)

    def _run(self) -> None:
        while True:
            answer = None
            with suppress(EOFError, OSError, pickle.UnpicklingError), self._process as process:
                assert process.stdin and process.stdout
                pickle.dump(self._request, process.stdin)
                process.stdin.close()
                while True:
                    answer = pickle.load(process.stdout)
                    self._answers.put(answer)
            if not isinstance(answer, Refused):
                self._answers.put(Refused("it has stopped, as when it is unplugged"))
            if self._closing.wait(_RETRY):
                return
            self._process = self._start()
