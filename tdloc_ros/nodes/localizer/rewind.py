"""Start over when the clock jumps back, as it does when a bag loops."""

import time
from collections import deque
from collections.abc import Callable
from itertools import takewhile

from rclpy.clock import Clock, JumpThreshold, TimeJump
from rclpy.duration import Duration

_SMALLEST = Duration(seconds=-0.5)
_KEPT = 256  # inputs
_STRAGGLING = 1.0  # s after a restart in which inputs of the old round may still come


class Rewind:
    """Puts the restart between the last input of one round and the first of the next.

    /clock and the inputs are separate topics, so near a jump either may overtake the other. The stamps settle it:
    an input belongs to the new round if it is from before the middle of the jump.
    """

    def __init__(self, clock: Clock, start_over: Callable[[], None]) -> None:
        self._clock, self._start_over = clock, start_over
        self._recent: deque[tuple[int, Callable[[], None]]] = deque(maxlen=_KEPT)
        self._middle_ns: int | None = None  # of a jump that no input has followed yet
        self._half_ns = 0  # of the last jump
        self._straggling_until = 0.0
        threshold = JumpThreshold(min_forward=None, min_backward=_SMALLEST, on_clock_change=False)
        self._handle = clock.create_jump_callback(threshold, post_callback=self._on_jump)

    def take(self, stamp_ns: int, use: Callable[[], None]) -> None:
        """Call `use`, which handles the input with that stamp, unless it is left over from a finished round."""
        if self._middle_ns is not None and stamp_ns < self._middle_ns:
            self._restart(self._middle_ns)
        elif time.monotonic() < self._straggling_until and stamp_ns > self._now() + self._half_ns:
            return
        self._recent.append((stamp_ns, use))
        use()

    def _on_jump(self, jump: TimeJump) -> None:
        self._half_ns = -jump.delta.nanoseconds // 2
        self._middle_ns, self._straggling_until = self._now() + self._half_ns, 0.0

    def _restart(self, middle_ns: int) -> None:
        early = list(takewhile(lambda item: item[0] < middle_ns, reversed(self._recent)))
        if len(early) == len(self._recent):  # no step back among them: the old round just fell silent early
            early.clear()
        self._middle_ns, self._straggling_until = None, time.monotonic() + _STRAGGLING
        self._recent.clear()
        self._start_over()
        for _, use in reversed(early):
            use()

    def _now(self) -> int:
        return self._clock.now().nanoseconds
