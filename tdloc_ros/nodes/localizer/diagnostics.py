"""How a vehicle's track is doing, on /diagnostics and in the log."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from statistics import median

from tdloc_ros.diagnose import Finding
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.nodes.localizer.timing import Timing
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.status import ERROR, OK, WARN, Status
from tdloc_ros.track.health import BeaconHealth, Health, Summary
from tdloc_ros.track.localizer import Localizer

_KEPT = 100  # pings


class Diagnostics:
    """One status for the track and, except in a fleet, one for each beacon. `add` is cheap."""

    def __init__(self, log: ThrottledLog, localizer: Localizer, timing: Timing, tag: str) -> None:
        self._log, self._timing, self._tag = log, timing, tag
        self._solve_times: deque[float] = deque(maxlen=_KEPT)
        self._pings = 0
        self._logged_state = TrackState.ACQUIRING
        self.follow(localizer)

    def follow(self, localizer: Localizer) -> None:
        self._localizer = localizer
        self.clear()

    def clear(self) -> None:
        self._health = Health(self._localizer.beacons)
        self._last: Update | None = None

    def add(self, update: Update, solve_time: float) -> None:
        self._health.add(update)
        self._solve_times.append(solve_time)
        self._pings += 1
        self._last = update

    def review(self, state: TrackState, concerns: list[Problem]) -> Iterator[Status]:
        """Log at once, and give the statuses lazily. `concerns` are what only a running node can see."""
        if state != self._logged_state:
            self._logged_state = state
            self._log.info(state.value)
        findings = self._localizer.findings
        warnings = [finding for finding in findings if finding.warning]
        for finding in findings:
            if not finding.warning:
                self._log.note(finding.problem)
        concerns = [*concerns, *(finding.problem for finding in warnings)]
        for concern in concerns:
            self._log.remind(concern)
        return self._statuses(state, concerns, {name: each for each in warnings for name in each.beacons})

    def _statuses(self, state: TrackState, concerns: list[Problem], blamed: dict[str, Finding]) -> Iterator[Status]:
        summary = self._health.summary()
        yield self._track_status(state, summary, concerns, blamed)
        if not self._tag:
            for name, health in summary.beacons.items():
                yield self._beacon_status(name, health, blamed.get(name))

    def _track_status(
        self, state: TrackState, summary: Summary, concerns: list[Problem], suspects: Iterable[str]
    ) -> Status:
        notes = [problem.message for problem in concerns + self._log.recent()]
        if not self._timing.now_ns():
            notes.append("waiting for /clock")
        level = OK if state == TrackState.TRACKING and not notes else WARN
        figures = {
            "state": state.value,
            "pings": self._pings,
            "ping rate (Hz)": summary.ping_rate,
            "latency (s)": self._timing.latency,
            "solve time (s)": median(self._solve_times or [math.nan]),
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
        subject = f"tag {self._tag}" if self._tag else "track"
        return subject, ERROR if state == TrackState.LOST else level, "; ".join([state.value, *notes]), figures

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
