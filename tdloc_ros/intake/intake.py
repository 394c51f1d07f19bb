"""Inputs as they arrive, in; checked events on one clock, out."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from tdloc_ros.intake.clock import DAWN_NS, Clock, Timing
from tdloc_ros.intake.events import Event, Heard, Reading, Restart, Retraction
from tdloc_ros.intake.mounts import Mounts
from tdloc_ros.intake.no_reply import NoReply
from tdloc_ros.intake.sensors import make_checks
from tdloc_ros.intake.stale import Repeats, links_of
from tdloc_ros.intake.stream import Stream
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Input, Mount, Ping, PoseHint, SensorInput, WheelOdometry
from tdloc_ros.model.screening import MAX_ECHOES, Problem, screen, screen_unlabelled
from tdloc_ros.model.settings import Settings

_REMEMBERED = 1024  # stamps, among which a repeat is recognised
_MOST_STREAMS = 64  # sensors that are told apart by their frames
_REPEAT = Problem("repeat", "ignored a ping that repeats the stamp and a beacon of an earlier one")


class Taken(NamedTuple):
    """What one input has led to."""

    events: Sequence[Event] = ()  # in order; a ping's own `Heard` comes last
    problems: Sequence[Problem] = ()
    refused: Heard | None = None  # a ping that is a repeat or too late, in place of its event


class Intake:
    """Give it every input, in the order of arrival. No data makes it raise.

    >>> from tdloc_ros.model.inputs import Echo
    >>> intake = Intake(Beacons("ab", [(0, 0), (6, 0)]), Settings(offset_x=0.2))
    >>> (heard,), (problem,), _ = intake.take(Ping(0, [Echo("a", 0.02), Echo("c", 0.03)]))
    >>> heard.echoes.ranges.tolist(), heard.arm, problem.cause
    ([3.43], (0.2, 0.0, 0.0), 'unknown beacon')
    """

    def __init__(self, beacons: Beacons, settings: Settings) -> None:
        self.beacons = beacons
        self.settings = settings  # may be replaced at any time
        self._mounts = Mounts()
        self.reset()

    def reset(self) -> None:
        """Start over, as if nothing had been heard. Mounts stay known."""
        self._clock = Clock(round(self.settings.max_lag * NANOSECONDS))
        self._round_trip = 0.0  # s, the longest delay yet: a ping cannot arrive sooner after its stamp
        self._recent: dict[int, list[Heard]] = {}  # by stamp
        self._too_late: list[Heard] = []  # the latest pings, if they all were
        self._repeats: dict[str, Repeats] = {}  # by transducer
        self._streams: dict[tuple[type, str], Stream] = {}  # by kind and frame
        self._wheels: Stream | None = None
        self._no_reply = NoReply()

    @property
    def newest_ns(self) -> int:
        """The stamp of the newest ping."""
        return self._clock.newest_ns

    def take(self, item: Input) -> Taken:
        """The events that are due now. A reading may wait for the next ping, and come out before that."""
        if isinstance(item, SensorInput):
            return self._take_reading(item)
        if isinstance(item, Mount):
            return Taken(problems=self._mounts.add(item))
        if isinstance(item, PoseHint):
            if math.hypot(*item[1:]) < 1e12:
                return Taken([item])
            return Taken(problems=[Problem("hint", "ignored an initial pose that is not finite")])
        return self._take_ping(item)

    def _take_ping(self, ping: AnyPing) -> Taken:
        heard, problems = self._screen(ping)
        clock, stamp_ns = self._clock, heard.stamp_ns
        if not heard.echoes.size and not heard.unlabelled:  # it leaves no trace, so drivers need not send those
            late = stamp_ns < clock.settled_ns - clock.lag_ns
            return Taken((), problems, heard) if late else Taken([heard], problems)
        if stamp_ns <= clock.newest_ns and self._is_repeat(heard):
            return Taken((), [*problems, _REPEAT], heard)

        newest_ns, settled_ns = clock.newest_ns, clock.settled_ns
        timing, behind = clock.judge(stamp_ns), (newest_ns - stamp_ns) / NANOSECONDS
        if timing is Timing.TOO_LATE:
            self._too_late = [*(each for each in self._too_late[-_REMEMBERED:] if each.stamp_ns in clock.run), heard]
            message = f"a ping came {behind:.3g} s out of order, which is beyond max_lag"
            return Taken((), [*problems, Problem("too late", message)], heard)

        events: list[Event] = []
        pings = [heard]
        if timing is Timing.AFTER_WILD:
            problems.append(Problem("wild stamp", f"took back a ping that was stamped {behind:.3g} s after the next"))
            events.append(Retraction(newest_ns))
            self._recent.pop(newest_ns, None)
            self._repeats.clear()
        elif timing is Timing.JUMPED:
            problems.append(Problem("time jump", f"time jumped back by {behind:.3g} s; starting over"))
            events.append(Restart())
            pings = [*(each for each in self._too_late if each.stamp_ns in clock.run), heard]
            settled_ns = DAWN_NS
            self._rewind()
        self._too_late.clear()

        for stream in self._streams.values():
            readings, astray = stream.release(pings[0].stamp_ns if settled_ns == DAWN_NS else settled_ns, clock)
            events += readings
            problems += astray
        for each in pings:
            events.append(self._accept(each, problems))
        return Taken(events, problems)

    def _screen(self, ping: AnyPing) -> tuple[Heard, list[Problem]]:
        settings, unlabelled = self.settings, None
        if settings.stamp_delay:
            ping = ping._replace(stamp_ns=int(ping.stamp_ns) - round(settings.stamp_delay * NANOSECONDS))
        echoes, problems = screen(ping, self.beacons, settings)
        if isinstance(ping, Ping) and echoes.size < len(ping.echoes):
            unlabelled, more = screen_unlabelled(ping, self.beacons, settings)
            problems += more
        if isinstance(ping, Ping) and echoes.size and self.beacons.width:
            echoes = self._no_reply.sift(echoes, problems)
        transducer, arm = self._mounts.place_transducer(ping.transducer, settings)
        return Heard(echoes, transducer, arm, unlabelled=unlabelled), problems

    def _is_repeat(self, heard: Heard) -> bool:
        """One ping may come in several parts, but each beacon only once."""
        if heard.stamp_ns < self._clock.newest_ns - self._clock.lag_ns:
            return False
        others = [other for other in self._recent.get(heard.stamp_ns, ()) if other.transducer == heard.transducer]
        return bool(others) and not all(map(_name_links(heard).isdisjoint, map(_name_links, others)))

    def _accept(self, heard: Heard, problems: list[Problem]) -> Heard:
        """Remember a ping, and take its stale repeats out."""
        parts = self._recent.setdefault(heard.stamp_ns, [])
        parts.append(heard)
        del parts[:-MAX_ECHOES]
        too_old_ns = min(self._clock.settled_ns, heard.stamp_ns) - self._clock.lag_ns
        while (oldest_ns := next(iter(self._recent))) < too_old_ns or len(self._recent) > _REMEMBERED:
            del self._recent[oldest_ns]
        self._round_trip = max(self._round_trip, *(heard.unlabelled or heard.echoes).delay.tolist())
        self._clock.lag_ns = round((self.settings.max_lag + self._round_trip) * NANOSECONDS)
        if not heard.echoes.size:
            return heard
        repeats = self._repeats.get(heard.transducer) or self._repeats.setdefault(heard.transducer, Repeats())
        heard, stale = repeats.sift(heard, self._wheel_speed(heard.stamp_ns), self.settings)
        problems += stale
        return heard

    def _wheel_speed(self, stamp_ns: int) -> float | None:
        """In m/s, if the wheels have said lately that the vehicle moves. A twist of 0 may just never be filled."""
        latest = self._wheels and self._wheels.latest
        if latest and isinstance(latest.value, WheelOdometry) and abs(stamp_ns - latest.stamp_ns) < NANOSECONDS:
            return math.hypot(latest.value.vx, latest.value.vy) or None
        return None

    def _rewind(self) -> None:
        self._recent.clear()
        self._repeats.clear()
        for stream in self._streams.values():
            stream.rewind()

    def _take_reading(self, value: SensorInput) -> Taken:
        if type(value.stamp_ns) is not int:
            value = value._replace(stamp_ns=int(value.stamp_ns))
        stream = self._streams.get((type(value), value.frame)) or self._open_stream(value)
        if stream.is_repeat(value.stamp_ns, self._clock):
            return Taken()
        checked = stream.checks.check(value, self._mounts.place(value.frame), self.settings)
        if not isinstance(checked, Reading):
            return Taken(problems=[checked] if checked else ())
        if stream.admit(checked, self._clock):
            return Taken([checked])
        if stream.is_ahead(value.stamp_ns, self._clock):
            return Taken(problems=stream.name_clock(value.stamp_ns, self._clock))
        return Taken()

    def _open_stream(self, value: SensorInput) -> Stream:
        key = type(value), value.frame if len(self._streams) < _MOST_STREAMS else ""
        stream = self._streams.get(key) or self._streams.setdefault(key, Stream(make_checks(type(value))))
        if isinstance(value, WheelOdometry):
            self._wheels = stream
        return stream


def _name_links(heard: Heard) -> set[Hashable]:
    """What was measured. Only its delay tells an echo with no id from another."""
    return {*links_of(heard.echoes)[0], *(heard.unlabelled.delay.tolist() if heard.unlabelled else ())}
