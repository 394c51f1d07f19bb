"""Put a whole recording in order of stamp. A backward jump of time starts a new session."""

import math

import numpy as np

from tdloc_ros.model.inputs import NANOSECONDS, Imu, Input, Mount, Ping, PoseHint, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.order.timeline import is_out_of_line

_ORDER = {WheelOdometry: 0, Imu: 1, PoseHint: 2, Ping: 3}  # among inputs of one stamp


def sessions_of(inputs: list[Input], settings: Settings) -> list[list[Input]]:
    """Each sorted, without repeats, and after all the mounts. A ping with a lone wild stamp is left out."""
    pings = [item for item in inputs if isinstance(item, Ping)]
    if not pings:
        return []
    delays = [echo.delay for ping in pings for echo in ping.echoes if 0 < echo.delay < math.inf]
    lag = (settings.max_lag + (float(np.quantile(delays, 0.9)) if delays else 0.0)) * NANOSECONDS
    following, early_ns = (
        iter([*(ping.stamp_ns for ping in pings[1:]), None]),
        round(settings.stamp_delay * NANOSECONDS),
    )

    sessions: list[dict[tuple[int, int, str], Input]] = [{}]
    last = pings[0].stamp_ns
    for item in inputs:
        if isinstance(item, Mount):
            continue
        key = item.stamp_ns, _ORDER[type(item)], ""
        if isinstance(item, Ping):
            after = next(following)
            if after is not None and is_out_of_line(last, item.stamp_ns, after, lag):
                continue
            if item.stamp_ns < last - lag:
                sessions.append({})
            last, key = item.stamp_ns, (item.stamp_ns - early_ns, _ORDER[Ping], item.transducer)
        sessions[-1][key] = _joined(sessions[-1].get(key), item)
    mounts = [item for item in inputs if isinstance(item, Mount)]
    return [[*mounts, *(session[key] for key in sorted(session))] for session in sessions]


def _joined(earlier: Input | None, item: Input) -> Input:
    """Of two inputs with one stamp. As in the localizer, a ping may come in parts, and a repeat is ignored."""
    if not (isinstance(earlier, Ping) and isinstance(item, Ping)):
        return earlier or item
    is_new = {echo.beacon for echo in earlier.echoes}.isdisjoint(echo.beacon for echo in item.echoes)
    return earlier._replace(echoes=[*earlier.echoes, *item.echoes]) if is_new else earlier
