"""A run's time axis: seconds since the first ping. Where the clock restarts, the parts are laid end to end."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.track.order.timeline import is_out_of_line

JUMP_NS = NANOSECONDS  # a longer step back is a clock that restarted
_REMOTE_NS = 86_400 * NANOSECONDS  # sorting puts a wild stamp at one end, at least this far from the rest


def time_axis(stamps_ns: Sequence[int]) -> tuple[list[int], Floats]:
    """The stamp of time zero in each part, and each ping's time. That is NaN for a lone stamp that is out of line."""
    runs = [(stamp_ns, len(list(same))) for stamp_ns, same in groupby(stamps_ns)]
    starts_ns: list[int] = []
    times, latest_ns = [], None
    for (stamp_ns, _), next_ns in zip(runs, [*(stamp_ns for stamp_ns, _ in runs[1:]), None], strict=True):
        if _is_stray(latest_ns, stamp_ns, next_ns):
            times.append(math.nan)
            continue
        if latest_ns is None:
            starts_ns.append(stamp_ns)
        elif stamp_ns < latest_ns - JUMP_NS:
            starts_ns.append(stamp_ns - (latest_ns - starts_ns[-1]) - JUMP_NS)
        latest_ns = stamp_ns
        times.append((stamp_ns - starts_ns[-1]) / NANOSECONDS)
    return starts_ns, np.repeat(times, [count for _, count in runs])


def _is_stray(before_ns: int | None, stamp_ns: int, after_ns: int | None) -> bool:
    if before_ns is None or after_ns is None:
        return any(abs(stamp_ns - other_ns) > _REMOTE_NS for other_ns in (before_ns, after_ns) if other_ns is not None)
    return is_out_of_line(before_ns, stamp_ns, after_ns, JUMP_NS)
