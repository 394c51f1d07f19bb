"""How the localizer is doing, on /diagnostics and in the log."""

import math
import time
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import pairwise
from statistics import median

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.nodes._log import ThrottledLog
from tdloc_ros.nodes._topics import advertise
from tdloc_ros.track.health import BeaconHealth, Health, Summary
from tdloc_ros.track.localizer import Localizer

_KEPT = 100  # pings
_SILENCE = 2.0  # s with no ping before a warning; longer where three pings take longer
_OFF_CLOCK = 60.0  # s of latency that no round trip or queue explains


class Diagnostics:
    """One status for the track, and one for each beacon. `add` is cheap; `publish` does the work."""

    def __init__(self, node: Node, log: ThrottledLog, localizer: Localizer, ping_topic: str) -> None:
        self._node, self._log, self._localizer, self._ping_topic = node, log, localizer, ping_topic
        self._publisher = advertise(node, DiagnosticArray, "/diagnostics")
        self._name = node.get_fully_qualified_name().lstrip("/")
        self._health = Health(localizer.beacons)
        self._arrivals = deque([time.monotonic()], maxlen=_KEPT)
        self._latencies: deque[float] = deque(maxlen=_KEPT)
        self._solve_times: deque[float] = deque(maxlen=_KEPT)
        self._pings = 0
        self._last: Update | None = None
        self._logged_state = TrackState.ACQUIRING

    def add(self, update: Update, now_ns: int, solve_time: float) -> None:
        self._health.add(update)
        self._arrivals.append(time.monotonic())
        self._latencies.append((now_ns - update.stamp_ns) / NANOSECONDS)
        self._solve_times.append(solve_time)
        self._pings += 1
        self._last = update

    def clear(self) -> None:
        self._health.reset()
        self._last = None

    def publish(self, state: TrackState) -> None:
        summary = self._health.summary()
        if state != self._logged_state:
            self._logged_state = state
            self._node.get_logger().info(state.value)
        concerns = self._concerns(state, summary)
        for concern in concerns:
            self._log.remind(concern)
        if self._publisher.get_subscription_count():
            statuses = [self._track_status(state, summary, concerns)]
            statuses += [self._beacon_status(*item, summary.suspects) for item in summary.beacons.items()]
            message = DiagnosticArray(status=statuses)
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)

    def _concerns(self, state: TrackState, summary: Summary) -> list[Problem]:
        """What is wrong now, the most basic first."""
        concerns = []
        silence = time.monotonic() - self._arrivals[-1]
        usual = _median(later - earlier for earlier, later in pairwise(self._arrivals)) if self._pings > 2 else 0.0
        if silence > max(_SILENCE, 3 * usual):
            concerns.append(Problem("silence", f"no ping on {self._ping_topic} for {silence:.0f} s"))
        elif state != TrackState.TRACKING and self._last and (fix := self._last.fix) and not fix.estimate:
            concerns.append(Problem("no fix", f"no fix: {fix.status.value}" + (f" ({fix.reason})" * bool(fix.reason))))
        latency = _median(self._latencies)
        if latency > _OFF_CLOCK or latency < -1:
            gap = f"{abs(latency):.0f} s {'behind' if latency > 0 else 'ahead of'}"
            concerns.append(Problem("off clock", f"stamps are {gap} the clock; check use_sim_time and the driver"))
        if summary.suspects:
            named = "; ".join(f"beacon {name} {reason}" for name, reason in list(summary.suspects.items())[:3])
            concerns.append(Problem("suspect", named))
        return concerns

    def _track_status(self, state: TrackState, summary: Summary, concerns: list[Problem]) -> DiagnosticStatus:
        notes = [problem.message for problem in concerns + self._log.recent()]
        level = DiagnosticStatus.OK if state == TrackState.TRACKING and not notes else DiagnosticStatus.WARN
        values = {
            "state": state.value,
            "pings": self._pings,
            "ping rate (Hz)": summary.ping_rate,
            "latency (s)": _median(self._latencies),
            "solve time (s)": _median(self._solve_times),
            "longest solve time (s)": max(self._solve_times, default=math.nan),
            "share certified": summary.certified,
            "propagation speed (m/s)": (self._last or self._localizer.settings).propagation_speed,
            "suspect beacons": ", ".join(summary.suspects),
        } | {f"problems: {cause}": count for cause, count in self._log.totals.items()}
        level = DiagnosticStatus.ERROR if state == TrackState.LOST else level
        return self._status("track", level, "; ".join([state.value, *notes]), values)

    def _beacon_status(self, name: str, beacon: BeaconHealth, suspects: Mapping[str, str]) -> DiagnosticStatus:
        values = {
            "share heard": beacon.heard,
            "share rejected": beacon.rejected,
            "mean residual (m)": beacon.mean_residual,
        }
        if name in suspects:
            return self._status(f"beacon {name}", DiagnosticStatus.WARN, f"{name} {suspects[name]}", values)
        return self._status(f"beacon {name}", DiagnosticStatus.OK, "ok" if beacon.heard > 0 else "not heard", values)

    def _status(self, subject: str, level: bytes, message: str, values: Mapping[str, object]) -> DiagnosticStatus:
        pairs = [KeyValue(key=key, value=_text(value)) for key, value in values.items()]
        name = f"{self._name}: {subject}"
        return DiagnosticStatus(level=level, name=name, message=message, hardware_id=self._name, values=pairs)


def _median(values: Iterable[float]) -> float:
    return median(list(values) or [math.nan])


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
