"""A whole recording as arrays on one clock that only runs forward."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import NANOSECONDS, Imu, Input, Mount, Ping, WheelOdometry
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings


class Recording(NamedTuple):
    """P pings with E usable echoes, and W samples of wheel odometry. A backward jump of time starts a new session."""

    sessions: list[list[Input]]  # each sorted, without repeats, and led by the mounts
    times: Floats  # (P,) s
    session: Indices  # (P,)
    speed: Floats  # (P,) m/s, as configured or sent
    transducer: Indices  # (P,) rows of `arms`; 0 is the main one, which has the most echoes
    arms: Floats  # (T, 3) m, each transducer in base_link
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
        gaps = np.diff(self.times)
        return float(np.quantile(gaps[gaps > 0], 0.75)) if gaps.any() else 1.0

    @property
    def to_range(self) -> float:
        """Metres of range in a second of delay."""
        return float(np.median(self.speed) / 2)

    @property
    def range_sigma(self) -> float:
        """Metres of noise in a typical echo, as configured or sent."""
        return float(np.median(self.sigma)) * self.to_range

    def with_echoes(self, kept: Mask) -> "Recording":
        """The same pings, with only the `kept` (E,) echoes."""
        return self._replace(**{name: getattr(self, name)[kept] for name in ("ping", "beacon", "delay", "sigma")})


def gather(inputs: Iterable[Input], beacons: Beacons, settings: Settings) -> Recording:
    """Sort and screen the inputs."""
    given = list(inputs)
    mounts = {item.frame: item for item in given if isinstance(item, Mount)}
    sessions = _sessions([item for item in given if not isinstance(item, Mount)], settings)
    pings, wheels, echoes, frames = [], [], [np.zeros((3, 0))], []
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
                frames.append(item.transducer)
            elif isinstance(item, WheelOdometry):
                sample = time + settings.stamp_delay, *item[1:4]
                if clock <= sample[0] <= end and all(map(math.isfinite, sample)):
                    wheels.append(sample)
        clock = end + 1.0
    times, session, speed, sizes = np.array(pings).reshape(-1, 4).T
    beacon, delay, sigma = np.hstack(echoes)
    return Recording(
        [[*mounts.values(), *items] for items in sessions],
        times,
        session.astype(np.intp),
        speed,
        *_transducers(frames, sizes, mounts, settings),
        np.repeat(np.arange(len(times)), sizes.astype(np.intp)),
        beacon.astype(np.intp),
        delay,
        sigma,
        np.reshape(wheels, (-1, 4)),
    )


def _transducers(
    frames: list[str], sizes: Floats, mounts: dict[str, Mount], settings: Settings
) -> tuple[Indices, Floats]:
    """Each ping's transducer, and their arms. Frames with no mount are one transducer, at the `offset_*` settings."""
    offset = settings.offset_x, settings.offset_y, settings.offset_z
    arms = {frame: mount.position for frame, mount in mounts.items() if np.isfinite(mount.position).all()}
    if any(offset) and len(set(frames)) == 1:  # a setting that is given wins
        arms = {}
    places, transducer = np.unique(
        np.reshape([arms.get(frame, offset) for frame in frames], (-1, 3)), axis=0, return_inverse=True
    )
    order = np.argsort(-np.bincount(transducer.ravel(), sizes), kind="stable")
    return np.argsort(order)[transducer.ravel()], places[order]


def _sessions(inputs: list[Input], settings: Settings) -> list[list[Input]]:
    """Split where time jumps back. A lone wild stamp splits nothing, and its ping is left out."""
    pings = [item for item in inputs if isinstance(item, Ping)]
    if not pings:
        return []
    delays = [echo.delay for ping in pings for echo in ping.echoes if 0 < echo.delay < math.inf]
    lag = (settings.max_lag + (float(np.quantile(delays, 0.9)) if delays else 0.0)) * NANOSECONDS
    following = iter([*(ping.stamp_ns for ping in pings[1:]), None])

    sessions: list[dict[tuple[int, bool, str, str], Input]] = [{}]
    last = pings[0].stamp_ns
    for item in inputs:
        frame = item.frame if isinstance(item, Imu) else ""
        if isinstance(item, Ping):
            after, frame = next(following), item.transducer
            if after is not None and last - lag <= after and not last - lag <= item.stamp_ns <= after + lag:
                continue
            if item.stamp_ns < last - lag:
                sessions.append({})
            last = item.stamp_ns
        key = item.stamp_ns, isinstance(item, Ping), type(item).__name__, frame
        sessions[-1][key] = _joined(sessions[-1].get(key), item)
    ordered = ([session[key] for key in sorted(session)] for session in sessions)
    return [items for items in ordered if any(isinstance(item, Ping) for item in items)]


def _joined(earlier: Input | None, item: Input) -> Input:
    """Of two inputs with one stamp. As in the localizer, a ping may come in parts, and a repeat is ignored."""
    if not (isinstance(earlier, Ping) and isinstance(item, Ping)):
        return earlier or item
    is_new = {echo.beacon for echo in earlier.echoes}.isdisjoint(echo.beacon for echo in item.echoes)
    return earlier._replace(echoes=[*earlier.echoes, *item.echoes]) if is_new else earlier
