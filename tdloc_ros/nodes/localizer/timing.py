"""The pings' stamps against the node's clock, which only a running node can compare."""

import math
import time
from collections import deque
from collections.abc import Iterator
from statistics import median

import numpy as np
from rclpy.node import Node

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import Problem

_KEPT = 20  # pings
_SILENCE = 2.0  # s with no ping before a warning; longer where three pings take longer
_FIRST_SILENCE = 5.0  # s, before the first ping: discovery alone can take 3
_FAR_BEHIND = 60.0  # s of latency that no round trip or queue explains
_SLACK = 0.005  # s by which stamps may lead the system's clock, as between two machines on NTP
_SIMULATED_SLACK = 0.1  # s; the same for /clock, which Gazebo Classic sends ten times a second
_TRANSIT_SIGMA = 0.1  # s; a ping's way to the node, which hides that much of a lead
_STOPPED = 1.5  # s for which /clock may stand still


class Timing:
    """Silence is counted on the node's clock: a bag that has yet to start is no fault."""

    def __init__(self, node: Node, topic: str) -> None:
        self.topic = topic  # of the last ping
        self._clock = node.get_clock()
        self._slack = _SIMULATED_SLACK if node.get_parameter("use_sim_time").value else _SLACK
        self._latencies_ns: deque[int] = deque(maxlen=_KEPT)
        self._intervals_ns: deque[int] = deque(maxlen=_KEPT)
        self._silent_since_ns = self.now_ns()
        self._stamp_ns: int | None = None  # of the last ping

    def now_ns(self) -> int:
        return self._clock.now().nanoseconds

    def add_ping(self, stamp_ns: int, topic: str) -> None:
        now_ns = self.now_ns()
        if now_ns:  # it is 0 until /clock is heard
            self._latencies_ns.append(now_ns - stamp_ns)
        if self._stamp_ns is not None:
            self._intervals_ns.append(now_ns - self._silent_since_ns)
        self._silent_since_ns, self._stamp_ns, self.topic = now_ns, stamp_ns, topic

    @property
    def has_pings(self) -> bool:
        return self._stamp_ns is not None

    @property
    def latency(self) -> float:
        """The usual time from a ping's stamp to its answer, in seconds. NaN before the first."""
        return median(self._latencies_ns or [math.nan]) / NANOSECONDS

    @property
    def interval(self) -> float:
        """The usual time between two pings, in seconds."""
        return median(self._intervals_ns or [0]) / NANOSECONDS

    @property
    def lead_ns(self) -> int:
        """How far the pings' clock is at least ahead of the node's. No ping can arrive before it was sent."""
        lead = -self.latency
        return round(lead * NANOSECONDS) if lead > self._slack else 0

    @property
    def silence(self) -> float:
        """Seconds since the last ping came."""
        now_ns = self.now_ns()
        # The clock may only now have been set, or have gone back.
        self._silent_since_ns = min(self._silent_since_ns or now_ns, now_ns)
        return (now_ns - self._silent_since_ns) / NANOSECONDS

    def due_stamp_ns(self) -> int:
        """The stamp of a ping that came now. It holds even if the stamps are on another clock."""
        return (self._stamp_ns or 0) + round(self.silence * NANOSECONDS)

    def concerns(self) -> Iterator[Problem]:
        if self.silence > (max(_SILENCE, 3 * self.interval) if self.has_pings else _FIRST_SILENCE):
            yield Problem("silence", f"no ping on {self.topic} for {self.silence:.0f} s")
        if self.lead_ns or self.latency > _FAR_BEHIND:
            gap = f"{abs(self.latency):.3g} s {'ahead of' if self.lead_ns else 'behind'}"
            yield Problem("off clock", f"stamps are {gap} the clock; check use_sim_time, and the driver's clock")


class ClockWatch:
    """Notices a /clock that has stopped, and with it every timer that predicts."""

    def __init__(self, node: Node) -> None:
        self._clock = node.get_clock()
        self._last_ns, self._moved = 0, time.monotonic()

    def concerns(self, has_pings: bool) -> Iterator[Problem]:
        """Ask about once a second. Before any ping it is no fault, as a bag may have yet to start."""
        now_ns = self._clock.now().nanoseconds
        if now_ns != self._last_ns or not has_pings:
            self._last_ns, self._moved = now_ns, time.monotonic()
        elif time.monotonic() - self._moved > _STOPPED:
            yield Problem("stopped clock", "/clock stands still; start its publisher, or set use_sim_time to false")


def on_node_clock(prediction: Estimate, lead_ns: int) -> Estimate:
    """A prediction by the pings' clock, stamped by the node's. The doubt about the lead is one along the path."""
    if not lead_ns:
        return prediction
    covariance, slip = prediction.covariance.copy(), _TRANSIT_SIGMA * prediction.velocity
    covariance[:3, :3] += np.outer(slip, slip)
    return prediction._replace(stamp_ns=prediction.stamp_ns - lead_ns, covariance=covariance)
