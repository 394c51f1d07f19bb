"""Track every vehicle of a fleet, on as many cores as there are."""

import io
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from itertools import chain
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

from tdloc_ros.cli import options
from tdloc_ros.files.full_disk import working_copy
from tdloc_ros.files.readings import Lazy, Tagged, by_time
from tdloc_ros.files.sources import Recording
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Input

_log = logging.getLogger(__name__)

Locate = Callable[[Iterable[Input]], Iterable[Estimate]]  # one vehicle's track; it must be picklable
_BATCH = 100  # items of each vehicle in memory at once


class Pile:
    """Items in a scratch file, which another process can read. It is open only for a moment, as there may be many."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._waiting: list[Any] = []
        self._starts: list[int] = []  # of each batch in the file
        self.count = 0

    def add(self, item: Any) -> None:
        self._waiting.append(item)
        self.count += 1
        if len(self._waiting) == _BATCH:
            with working_copy("the recording", self._path.parent), self._path.open("ab") as file:
                self._starts.append(file.tell())
                pickle.dump(self._waiting, file)
            self._waiting = []

    def __iter__(self) -> Iterator[Any]:
        return chain(chain.from_iterable(map(self._batch, self._starts)), self._waiting)

    def _batch(self, start: int) -> Any:
        with self._path.open("rb") as file:
            file.seek(start)
            return pickle.load(file)


class _Outcome(NamedTuple):
    """Of one vehicle."""

    track: Pile | None
    said: list[tuple[int, str]]  # the level and the text of each message


@contextmanager
def fleet_tracks(recording: Recording, locate: Locate) -> Iterator[Lazy[Tagged]]:
    """All the vehicles' estimates by time. One that fails gets a warning, and does not disturb the others."""
    with tempfile.TemporaryDirectory(prefix="tdloc-") as scratch:
        inputs = split_fleet(recording, Path(scratch))
        tracks = {}
        with _workers(len(inputs)) as pool:
            jobs = {
                tag: pool.submit(_track, locate, pile, Path(scratch, f"track{number}"))
                for number, (tag, pile) in enumerate(inputs.items())
            }
            for tag, job in options.progress(jobs.items(), "locating the tags"):
                outcome = job.result()
                for level, text in outcome.said:
                    _log.log(level, "tag %s: %s", tag, text)
                if outcome.track:
                    tracks[tag] = outcome.track
        if not tracks:
            raise InputError(f"none of the {len(inputs)} tags has a track")
        yield by_time(*(_with_tag(tag, track) for tag, track in tracks.items()))


def split_fleet(recording: Recording, folder: Path) -> dict[str, Pile]:
    """Each vehicle's mounts and inputs, in scratch files in that folder."""
    piles = {tag: Pile(folder / f"inputs{number}") for number, tag in enumerate(recording.tags)}
    for pile in piles.values():
        for mount in recording.mounts:
            pile.add(mount)
    for tag, item in options.watch_reading(recording.tagged()):
        if tag in piles:
            piles[tag].add(item)
    return piles


def _with_tag(tag: str, track: Pile) -> Lazy[Tagged]:
    return Lazy(lambda: (Tagged(tag, estimate) for estimate in track), track.count)


@contextmanager
def _workers(most: int) -> Iterator[ProcessPoolExecutor]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(cores, most), initializer=_start_worker) as pool:
        try:
            yield pool
        except BrokenExecutor:
            raise InputError("a worker was killed, perhaps for want of memory; try one --tag at a time") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()  # or leaving would wait for every track
            raise


def _start_worker() -> None:
    """Only the command itself answers Ctrl-C, or writes to the terminal."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stderr = io.StringIO()


def _track(locate: Locate, inputs: Pile, path: Path) -> _Outcome:
    logger, records = logging.getLogger("tdloc_ros"), BufferingHandler(capacity=sys.maxsize)
    logger.handlers = [records]
    logger.setLevel(logging.INFO)
    track, failed = Pile(path), False
    try:
        for estimate in locate(inputs):
            track.add(estimate)
    except InputError as error:
        _log.warning("it is left out: %s", error)
        failed = True
    return _Outcome(None if failed else track, [(each.levelno, each.getMessage()) for each in records.buffer])
