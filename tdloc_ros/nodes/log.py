"""Warnings that a stream of bad input cannot turn into a flood."""

import logging
import math
import time
import traceback
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from rclpy.node import Node

from tdloc_ros.model.screening import Problem

_QUIET = 5.0  # s between two warnings with one cause
_QUIET_REMINDER = 30.0


class ThrottledLog:
    """Throttles by cause, so that a frequent problem does not hide a rare one."""

    def __init__(self, node: Node, prefix: str = "") -> None:
        self._logger, self._prefix = node.get_logger(), prefix
        self._shown: dict[str, float] = {}  # when, by cause
        self._unshown: Counter[str] = Counter()
        self._noted: set[str] = set()
        self._latest: dict[str, tuple[float, Problem]] = {}
        self.totals: Counter[str] = Counter()

    def warn(self, problem: Problem) -> None:
        """Count something that happened, and log it unless its cause was logged a moment ago."""
        self.totals[problem.cause] += 1
        self._latest[problem.cause] = time.monotonic(), problem
        if self._due(problem.cause, _QUIET):
            more = self._unshown.pop(problem.cause, 0)
            self._logger.warning(self._prefix + problem.message + (f" (and {more} more like it)" if more else ""))
        else:
            self._unshown[problem.cause] += 1

    def remind(self, problem: Problem) -> None:
        """Log a condition that lasts, now and then."""
        if self._due(problem.cause, _QUIET_REMINDER):
            self._logger.warning(self._prefix + problem.message)

    def note(self, problem: Problem) -> None:
        """Log what is only worth knowing, once."""
        if problem.cause not in self._noted:
            self._noted.add(problem.cause)
            self.info(problem.message)

    def info(self, text: str) -> None:
        """Log what happens only now and then."""
        self._logger.info(self._prefix + text)

    def failure(self, error: Exception) -> None:
        """Warn of an exception that nothing expected, on one line that says where it came from."""
        place = traceback.extract_tb(error.__traceback__)[-1]
        self.warn(Problem("failure", f"carrying on after {error!r} at {Path(place.filename).name}:{place.lineno}"))

    def recent(self) -> list[Problem]:
        """What was warned of in the last few seconds: the latest of each cause."""
        return [problem for when, problem in self._latest.values() if time.monotonic() - when < _QUIET]

    def _due(self, cause: str, quiet: float) -> bool:
        now = time.monotonic()
        due = now - self._shown.get(cause, -math.inf) >= quiet
        if due:
            self._shown[cause] = now
        return due


class LogRelay(logging.Handler):
    """Passes what the library logs on to a node's log: each line once, after `reword`."""

    def __init__(self, node: Node, reword: Callable[[str], str]) -> None:
        super().__init__()
        self._logger, self._reword = node.get_logger(), reword
        self._said: set[str] = set()
        library = logging.getLogger("tdloc_ros")
        library.setLevel(logging.INFO)
        library.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if (text := self._reword(record.getMessage())) in self._said:
            return
        self._said.add(text)
        if record.levelno > logging.INFO:  # rclpy binds a severity to each line of code
            self._logger.warning(text)
        else:
            self._logger.info(text)
