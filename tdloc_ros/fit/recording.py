"""Drives as arrays, on one clock that only runs forward."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.fit import tuning
from tdloc_ros.fit.excerpts import Excerpt
from tdloc_ros.intake.events import Heard, Reading
from tdloc_ros.intake.recording import Stretch, take_recording
from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Differences, Imu, Ping, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings

_ECHO_FIELDS = "ping", "beacon", "delay", "sigma", "sent", "flight", "clock"
_PAUSE = 1.0  # s on the common clock, between one session and the next


class Recording(NamedTuple):
    """P pings with E usable echoes. A session ends with its excerpt, or where time jumps back."""

    stamps_ns: list[int]  # (P,) as the intake gives them
    times: Floats  # (P,) s
    session: Indices  # (P,)
    drive: Indices  # (P,)
    speed: Floats  # (P,) m/s, as configured or sent
    transducer: Indices  # (P,) rows of `arms`; 0 is the main one, which has the most echoes
    arms: Floats  # (T, 3) m, each transducer in base_link
    ping: Indices  # (E,) rising
    beacon: Indices  # (E,)
    delay: Floats  # (E,) s
    sigma: Floats  # (E,) s
    sent: Floats  # (E,) s after its ping's time
    flight: Floats  # (E,) s from then until it is heard; 0 for a one-way signal
    clock: Indices  # (E,) echoes with one label share an unknown transmit time; -1 for a delay
    wheels: Floats  # (W, 4) time, vx, vy and yaw rate
    imu: Floats  # (N, 7) time, specific force and rate of turn, in base_link's axes
    speed_is_sent: bool  # with most pings, so that the setting does not count
    is_differences: bool  # each measurement is then two echoes, with half its variance each
    problems: Sequence[Problem]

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

    @property
    def is_relative(self) -> bool:
        """Whether it has only time differences, which show nothing that is common to all beacons."""
        return bool((self.clock >= 0).all())

    def ranges(self, beacons: Beacons) -> Floats:
        """(E,) m, with the table's latencies taken off."""
        return (self.delay - beacons.latencies[self.beacon]) * self.speed[self.ping] / 2

    def at_speed(self, new: Settings, old: Settings) -> "Recording":
        """As it reads under `new` settings in place of the `old`."""
        return self._replace(speed=self.speed * (new.propagation_speed / old.propagation_speed))

    def with_echoes(self, kept: Mask) -> "Recording":
        """The same pings, with only the `kept` (E,) echoes."""
        return self._replace(**{name: getattr(self, name)[kept] for name in _ECHO_FIELDS})


def gather(excerpts: Sequence[Excerpt], beacons: Beacons, settings: Settings) -> Recording:
    """Pass the excerpts through the intake. Raises `InputError`, with the cause, if no echo is left."""
    pings: list[Heard] = []
    times: list[float] = []
    sessions, drives, problems = [], [], []
    wheels: list[Floats] = []
    imu: list[Floats] = []
    for excerpt in excerpts:
        taken = take_recording(excerpt.inputs, beacons, settings)
        problems += taken.problems
        for stretch in taken.stretches:
            if not (heard := [event for event in stretch if isinstance(event, Heard) and event.echoes.size]):
                continue
            start = times[-1] + _PAUSE if times else 0.0
            first_ns, last_ns = heard[0].stamp_ns, heard[-1].stamp_ns
            sessions += [len(wheels)] * len(heard)
            drives += [excerpt.drive] * len(heard)
            pings += heard
            times += [start + (each.stamp_ns - first_ns) / NANOSECONDS for each in heard]
            rolled, felt = _tabulate_readings(stretch, first_ns, last_ns, start)
            wheels.append(rolled)
            imu.append(felt)

    given = [item for excerpt in excerpts for item in excerpt.inputs if isinstance(item, AnyPing)]
    if not pings:
        raise InputError(_explain_silence(given, problems))
    echoes = [each.echoes for each in pings]
    ping = np.repeat(np.arange(len(pings)), [each.size for each in echoes])
    transducer, arms = _number_transducers(pings)
    recording = Recording(
        stamps_ns=[each.stamp_ns for each in pings],
        times=np.array(times),
        session=np.array(sessions),
        drive=np.array(drives),
        speed=np.array([each.speed for each in echoes]),
        transducer=transducer,
        arms=arms,
        ping=ping,
        beacon=np.concatenate([each.beacon for each in echoes]),
        delay=np.concatenate([each.delay for each in echoes]),
        sigma=np.concatenate([each.sigma for each in echoes]),
        sent=np.concatenate([each.offset for each in echoes]),
        flight=np.concatenate([each.heard_offset - each.offset for each in echoes]),
        clock=_label_clocks(pings),
        wheels=np.vstack(wheels),
        imu=np.vstack(imu),
        speed_is_sent=2 * sum(each.propagation_speed > 0 for each in given) > len(given),
        is_differences=2 * sum(isinstance(each, Differences) for each in given) > len(given),
        problems=problems,
    )
    return recording.with_echoes(_thin_pairs(recording) if recording.is_differences else _is_news(recording))


def _explain_silence(pings: list[AnyPing], problems: list[Problem]) -> str:
    if any(isinstance(ping, Ping) and any(echo.beacon == "" for echo in ping.echoes) for ping in pings):
        return "the echoes have no ids, and a site can only be fitted to echoes that name their beacon"
    if not problems:
        return "the recording has no echo"
    message = f"the recording has no usable echo; the first problem: {problems[0].message}"
    if problems[0].cause in ("too short", "too long"):
        message += "; check propagation_speed, that delays are in seconds, and each beacon's rough latency"
    return message


def _tabulate_readings(stretch: Stretch, first_ns: int, last_ns: int, start: float) -> tuple[Floats, Floats]:
    """The wheels' and the busiest IMU's readings between two stamps, of which the first is `start` on the clock."""
    readings = [each for each in stretch if isinstance(each, Reading) and first_ns <= each.stamp_ns <= last_ns]
    frames = Counter(each.value.frame for each in readings if isinstance(each.value, Imu))
    busiest = max(frames, key=frames.__getitem__, default="")
    wheels, imu = [], []
    for reading in readings:
        time, value = start + (reading.stamp_ns - first_ns) / NANOSECONDS, reading.value
        if isinstance(value, WheelOdometry):
            wheels.append((time, value.vx, value.vy, value.yaw_rate))
        elif isinstance(value, Imu) and value.frame == busiest:
            imu.append((time, *value.acceleration, *value.angular_velocity))
    return np.reshape(wheels, (-1, 4)), np.reshape(imu, (-1, 7))


def _number_transducers(pings: list[Heard]) -> tuple[Indices, Floats]:
    """Each ping's transducer, and their arms, in order of how many echoes they have."""
    arms, transducer = np.unique([each.arm for each in pings], axis=0, return_inverse=True)
    order = np.argsort(-np.bincount(transducer.ravel(), [each.echoes.size for each in pings]), kind="stable")
    return np.argsort(order)[transducer.ravel()], arms[order]


def _label_clocks(pings: list[Heard]) -> Indices:
    """Each ping's clock labels, made distinct from those of all the others."""
    labels, used = [], 0
    for echoes in (each.echoes for each in pings):
        if echoes.clock is None:
            labels.append(np.full(echoes.size, -1))
        else:
            labels.append(used + echoes.clock)
            used += int(echoes.clock.max()) + 1
    return np.concatenate(labels)


def _is_news(recording: Recording) -> Mask:
    """(E,) false where a delay equals its link's last. A parked vehicle's honest repeats would pass for no noise."""
    link = recording.beacon * len(recording.arms) + recording.transducer[recording.ping]
    order = np.argsort(link, kind="stable")
    changed = np.r_[True, (np.diff(link[order]) != 0) | (np.diff(recording.delay[order]) != 0)]
    return changed[np.argsort(order)] | (recording.clock >= 0)


def _thin_pairs(recording: Recording) -> Mask:
    """(E,) one difference of each pair of beacons in each period. Quicker ones repeat its error, and add nothing."""
    labels, first, number = np.unique(recording.clock, return_index=True, return_inverse=True)
    period = recording.times[recording.ping[first]] // tuning.PAIR_PERIOD
    pairs = np.column_stack([period, recording.beacon[first], np.bincount(number, recording.beacon)])
    return np.isin(number, np.unique(pairs, axis=0, return_index=True)[1]) | (labels[number] < 0)
