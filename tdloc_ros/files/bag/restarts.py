"""Find where a recorded clock started again, as it does after a reboot or in each round of a looped replay."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

_EVIDENCE = 10  # messages either side of a step back; a late burst or a run of wild stamps is shorter
_SHORTEST_ROUND = 3  # messages; fewer that come again are just duplicates


def restarts(stamps: Iterable[tuple[int, int]]) -> Iterator[int]:
    """Of serial numbers and stamps in the order recorded, the number of each message that begins a new run."""
    rest = iter(stamps)
    ahead = deque(islice(rest, _EVIDENCE))
    behind: deque[int] = deque(maxlen=_EVIDENCE)
    opening: set[int] = set()  # the run's first stamps
    for following in chain(rest, [None] * len(ahead)):
        serial, stamp_ns = ahead[0]
        if behind and stamp_ns < behind[-1]:
            coming = [each for _, each in ahead]
            goes_on_earlier = len(behind) == len(coming) == _EVIDENCE and max(coming) < min(behind)
            again = set(coming[: len(opening)])
            if goes_on_earlier or (len(opening) >= _SHORTEST_ROUND and len(again) > 1 and again <= opening):
                yield serial
                behind.clear()
                opening.clear()
        behind.append(stamp_ns)
        if len(opening) < 2 * _EVIDENCE:
            opening.add(stamp_ns)
        ahead.popleft()
        if following:
            ahead.append(following)
