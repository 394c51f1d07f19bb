"""The process that holds a sound card. It reads a pickled `Request`, and writes pickled answers until the card stops.

It is a process because PortAudio can hang when it closes a card that has gone, lists the cards only as it starts, and
prints pages of ALSA's complaints. The first answer is an `Opened` or a `Refused`, and the others are `Chunk`s.
"""

import os
import pickle
import queue
import sys
import time
from typing import Any, NamedTuple

_BUFFER = 0.02  # s of sound in one exchange with the card
_MOST_CHUNKS = 250  # kept for a reader that has stalled: 5 s
_LONGEST_SILENCE = 3.0  # s with no sound, after which the card counts as gone; a sound server takes 2 s to wake
_SAMPLE_SIZE = 4  # bytes, of a float


class Request(NamedTuple):
    """What to open."""

    name: str  # part of the card's; empty for the default
    rate: int
    channels: int
    loop: bytes  # one channel of floats to play round and round, or none


class Opened(NamedTuple):
    """The card runs."""

    name: str


class Refused(NamedTuple):
    """The card cannot be opened."""

    reason: str


class Chunk(NamedTuple):
    """A stretch of sound."""

    data: bytes  # floats, frame by frame
    arrival_ns: int  # by the steady clock, a little after its last sample
    follows_on: bool  # no sample was lost just before it


def serve() -> None:
    """Never returns, and leaves it to the system to close the card."""
    try:
        answers: queue.Queue[Opened | Refused | Chunk] = queue.Queue()
        _Card(pickle.load(sys.stdin.buffer), answers).start()
        answer = None
        while not isinstance(answer, Refused):
            answer = answers.get(timeout=_LONGEST_SILENCE)
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    finally:
        os._exit(0)


class _Card:
    def __init__(self, request: Request, answers: "queue.Queue[Opened | Refused | Chunk]") -> None:
        import pyaudio

        self._library, self._system = pyaudio, pyaudio.PyAudio()
        self._request, self._answers = request, answers
        self._unplayed = b""
        self._follows_on = False

    def start(self) -> None:
        request = self._request
        try:
            card = self._find()
            self._stream = self._system.open(
                rate=request.rate,
                channels=request.channels,
                format=self._library.paFloat32,
                input=True,
                output=bool(request.loop),
                input_device_index=card["index"],
                output_device_index=card["index"] if request.name else None,
                frames_per_buffer=round(_BUFFER * request.rate),
                stream_callback=self._exchange,
            )
        except OSError as error:
            self._answers.put(Refused(error.strerror or str(error)))
        else:
            self._answers.put(Opened(card["name"]))

    def _find(self) -> Any:
        if not self._request.name:
            return self._system.get_default_input_device_info()
        cards = map(self._system.get_device_info_by_index, range(self._system.get_device_count()))
        listening = [card for card in cards if card["maxInputChannels"]]
        for card in listening:
            if self._request.name.lower() in card["name"].lower():
                return card
        names = ", ".join(card["name"] for card in listening) or "none"
        raise OSError(f"none is named {self._request.name!r}; those with an input are: {names}")

    def _exchange(self, heard: bytes, frames: int, _times: object, status: int) -> tuple[bytes | None, int]:
        """Called in the card's own thread, which must never wait."""
        is_intact = not status & (self._library.paInputOverflow | self._library.paInputUnderflow)
        has_room = self._answers.qsize() < _MOST_CHUNKS
        if has_room:
            self._answers.put(Chunk(heard, time.monotonic_ns(), follows_on=self._follows_on and is_intact))
        self._follows_on = has_room
        if not self._request.loop:
            return None, self._library.paContinue
        size = frames * _SAMPLE_SIZE
        while len(self._unplayed) < size:
            self._unplayed += self._request.loop
        sound, self._unplayed = self._unplayed[:size], self._unplayed[size:]
        return sound, self._library.paContinue
