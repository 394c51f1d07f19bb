"""A whole recording as arrays on one clock that only runs forward."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import NANOSECONDS, Ping, WheelOdometry
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.track._timeline import is_out_of_line


class Recording(NamedTuple):
    """P pings with E usable echoes, and W samples of wheel odometry. A backward jump of time starts a new session."""

    sessions: list[list[Ping | WheelOdometry]]  # each sorted, without repeats
    times: Floats  # (P,) s
    session: Indices  # (P,)
    speed: Floats  # (P,) m/s, as configured or sent
    ping: Indices  # (E,) rising
    beacon: Indices  # (E,)
    delay: Floats  # (E,) s
    sigma: Floats  # (E,) s
    wheels: Floats  # (W, 4) time, vx, vy, yaw rate

    @property
    def pings(self) -> list[Ping]:
        """The P pings, as they came."""
        return [item for session in self.sessions for item in session if isinstance(item, Ping)]

    @property
    def interval(self) -> float:
        """Seconds that most pings are no further apart than."""
        return float(np.quantile(np.diff(self.times), 0.75)) if len(self.times) > 1 else 1.0

    @property
    def to_range(self) -> float:
        """Metres of range in a second of delay."""
        return float(np.median(self.speed) / 2)

    @property
    def range_sigma(self) -> float:
        """Metres of noise in a typical echo, as configured or sent."""
        return float(np.median(self.sigma)) * self.to_range


def gather(inputs: Iterable[Ping | WheelOdometry], beacons: Beacons, settings: Settings) -> Recording:
    """Sort and screen the inputs."""
    sessions = _sessions(list(inputs), settings)
    pings, wheels, echoes = [], [], [np.zeros((3, 0))]
    clock = 0.0
    for number, items in enumerate(sessions):
        stamps = [item.stamp_ns for item in items if isinstance(item, Ping)]
        end = clock + (stamps[-1] - stamps[0]) / NANOSECONDS
        for item in items:
            time = clock + (item.stamp_ns - stamps[0]) / NANOSECONDS
            if isinstance(item, Ping):
                heard, _ = screen(item, beacons, settings)
                pings.append((time, number, heard.speed, heard.size))
                echoes.append(np.array([heard.beacon, heard.delay, heard.sigma]))
            elif clock <= time <= end and all(map(math.isfinite, item[1:])):
                wheels.append((time, *item[1:]))
        clock = end + 1.0
    times, session, speed, sizes = np.array(pings).reshape(-1, 4).T
    beacon, delay, sigma = np.hstack(echoes)
    ping = np.repeat(np.arange(len(times)), sizes.astype(np.intp))
    indices = session.astype(np.intp), beacon.astype(np.intp)
    return Recording(sessions, times, indices[0], speed, ping, indices[1], delay, sigma, np.reshape(wheels, (-1, 4)))


def _sessions(inputs: list[Ping | WheelOdometry], settings: Settings) -> list[list[Ping | WheelOdometry]]:
    """Split where time jumps back. A lone wild stamp splits nothing, and its ping is left out."""
    pings = [item for item in inputs if isinstance(item, Ping)]
    if not pings:
        return []
    delays = [echo.delay for ping in pings for echo in ping.echoes if 0 < echo.delay < math.inf]
    lag = (settings.max_lag + (float(np.quantile(delays, 0.9)) if delays else 0.0)) * NANOSECONDS
    following = iter([*(ping.stamp_ns for ping in pings[1:]), None])

    sessions: list[dict[tuple[int, bool], Ping | WheelOdometry]] = [{}]
    last = pings[0].stamp_ns
    for item in inputs:
        if isinstance(item, Ping):
            after = next(following)
            if after is not None and is_out_of_line(last, item.stamp_ns, after, lag):
                continue
            if item.stamp_ns < last - lag:
                sessions.append({})
            last = item.stamp_ns
        key = item.stamp_ns, isinstance(item, Ping)
        sessions[-1][key] = _joined(sessions[-1].get(key), item)
    return [[session[key] for key in sorted(session)] for session in sessions]


def _joined(earlier: Ping | WheelOdometry | None, item: Ping | WheelOdometry) -> Ping | WheelOdometry:
    """Of two inputs with one stamp. As in the localizer, a ping may come in parts, and a repeat is ignored."""
    if not (isinstance(earlier, Ping) and isinstance(item, Ping)):
        return earlier or item
    is_new = {echo.beacon for echo in earlier.echoes}.isdisjoint(echo.beacon for echo in item.echoes)
    return earlier._replace(echoes=[*earlier.echoes, *item.echoes]) if is_new else earlier
