"""How the localizer is doing, on /diagnostics and in the log."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from statistics import median

from rclpy.node import Node

from tdloc_ros.diagnose import Finding
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.status import ERROR, OK, WARN, Status, StatusOutput
from tdloc_ros.track.health import BeaconHealth, Health, Summary
from tdloc_ros.track.localizer import Localizer

_KEPT = 100  # pings
_SILENCE = 2.0  # s with no ping before a warning; longer where three pings take longer
_FIRST_SILENCE = 5.0  # s, before the first ping: discovery alone can take 3
_OFF_CLOCK = 60.0  # s of latency that no round trip or queue explains


class Diagnostics:
    """One status for the track, and one for each beacon. `add` is cheap; `publish` does the work."""

    def __init__(self, node: Node, log: ThrottledLog, localizer: Localizer) -> None:
        self._node, self._log, self._output = node, log, StatusOutput(node)
        self._silence = _Silence(node)
        self._latencies: deque[float] = deque(maxlen=_KEPT)
        self._solve_times: deque[float] = deque(maxlen=_KEPT)
        self._pings = 0
        self._last: Update | None = None
        self._logged_state = TrackState.ACQUIRING
        self.follow(localizer)

    def follow(self, localizer: Localizer) -> None:
        self._localizer, self._health = localizer, Health(localizer.beacons)

    def add(self, update: Update, now_ns: int, solve_time: float) -> None:
        self._health.add(update)
        self._silence.end()
        self._latencies.append((now_ns - update.stamp_ns) / NANOSECONDS)
        self._solve_times.append(solve_time)
        self._pings += 1
        self._last = update

    def clear(self) -> None:
        self._health.reset()
        self._last = None

    def publish(self, state: TrackState) -> None:
        if state != self._logged_state:
            self._logged_state = state
            self._node.get_logger().info(state.value)
        warnings = [finding for finding in self._localizer.findings if finding.warning]
        for finding in self._localizer.findings:
            if not finding.warning:
                self._log.note(finding.problem)
        concerns = [*self._stream_concerns(), *(finding.problem for finding in warnings)]
        for concern in concerns:
            self._log.remind(concern)
        if self._output.wanted:
            summary = self._health.summary()
            blamed = {name: each for each in warnings for name in each.beacons}
            beacons = [self._beacon_status(name, health, blamed.get(name)) for name, health in summary.beacons.items()]
            self._output.publish([self._track_status(state, summary, concerns, blamed), *beacons])

    def _stream_concerns(self) -> Iterator[Problem]:
        """What only a live node can see. All other verdicts are the localizer's findings, as in `tdloc locate`."""
        if silence := self._silence.problem():
            yield silence
        latency = _median(self._latencies)
        if latency > _OFF_CLOCK or latency < -1:
            gap = f"{abs(latency):.0f} s {'behind' if latency > 0 else 'ahead of'}"
            yield Problem("off clock", f"stamps are {gap} the clock; check use_sim_time and the driver")

    def _track_status(
        self, state: TrackState, summary: Summary, concerns: list[Problem], suspects: Iterable[str]
    ) -> Status:
        notes = [problem.message for problem in concerns + self._log.recent()]
        notes += ["waiting for /clock"] * (not self._node.get_clock().now().nanoseconds)
        level = OK if state == TrackState.TRACKING and not notes else WARN
        figures = {
            "state": state.value,
            "pings": self._pings,
            "ping rate (Hz)": summary.ping_rate,
            "latency (s)": _median(self._latencies),
            "solve time (s)": _median(self._solve_times),
            "longest solve time (s)": max(self._solve_times, default=math.nan),
            "share certified": summary.certified,
            "propagation speed (m/s)": (self._last or self._localizer.settings).propagation_speed,
            "suspect beacons": ", ".join(suspects),
        }
        if errors := self._last and self._last.errors:
            figures |= {
                "range offset (m)": errors.offset,
                "range offset σ (m)": errors.offset_sigma,
                "range scale error": errors.scale,
                "range scale error σ": errors.scale_sigma,
                "range noise σ (m)": errors.sizes.noise,
                "lasting error σ (m)": errors.sizes.lasting,
            }
        figures |= {f"problems: {cause}": count for cause, count in self._log.totals.items()}
        return "track", ERROR if state == TrackState.LOST else level, "; ".join([state.value, *notes]), figures

    def _beacon_status(self, name: str, beacon: BeaconHealth, finding: Finding | None) -> Status:
        figures = {
            "share heard": beacon.heard,
            "share rejected": beacon.rejected,
            "mean residual (m)": beacon.mean_residual,
        }
        if (errors := self._last and self._last.errors) and name in errors.constants:
            figures["range constant (m)"] = errors.constants[name]
        if finding:
            return f"beacon {name}", WARN, finding.message, figures
        return f"beacon {name}", OK, "ok" if beacon.heard > 0 else "not heard", figures


class _Silence:
    """The time since the last ping. On /clock it is counted in that time: a bag that has yet to start is no fault."""

    def __init__(self, node: Node) -> None:
        self._node, self._topic = node, node.resolve_topic_name("time_delays")
        self._since = self._now()
        self._intervals: deque[float] = deque(maxlen=_KEPT)
        self._heard = False

    def end(self) -> None:
        now = self._now()
        if self._heard:
            self._intervals.append(now - self._since)
        self._since, self._heard = now, True

    def problem(self) -> Problem | None:
        now = self._now()
        self._since = min(self._since or now, now)  # the clock may only now have been set, or have gone back
        allowed = max(_SILENCE, 3 * median(self._intervals or [0.0])) if self._heard else _FIRST_SILENCE
        if now - self._since > allowed:
            return Problem("silence", f"no ping on {self._topic} for {now - self._since:.0f} s")
        return None

    def _now(self) -> float:
        if self._node.get_parameter("use_sim_time").value:
            return self._node.get_clock().now().nanoseconds / NANOSECONDS
        return time.monotonic()


def _median(values: Iterable[float]) -> float:
    return median(list(values) or [math.nan])
