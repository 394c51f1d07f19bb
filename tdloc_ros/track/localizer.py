"""Pings in, estimates out."""

import math
from collections.abc import Sequence

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, Ping, WheelOdometry
from tdloc_ros.model.screening import Problem, screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import EchoOutcome, TrackState, Update
from tdloc_ros.solve.backends import require
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.window import EchoWindow


class Localizer:
    """What the node and the command both feed."""

    def __init__(self, beacons: Beacons, settings: Settings = Settings()) -> None:  # noqa: B008
        self.beacons = beacons
        self.configure(settings)
        self.reset()

    def configure(self, settings: Settings) -> None:
        """Use other settings from now on."""
        require(settings.backend)
        self.settings = settings

    def reset(self) -> None:
        """Start over."""
        self._window = EchoWindow()
        self._last: Update | None = None

    def add_ping(self, ping: Ping) -> Update:
        """The answer to one ping."""
        echoes, problems = screen(ping, self.beacons, self.settings)
        last = self._last
        if last and last.stamp_ns == ping.stamp_ns:
            return Update(ping.stamp_ns, last.state, None, None, [], [Problem("repeat", "repeated ping")], echoes.speed)
        if last and ping.stamp_ns < last.stamp_ns:
            self._window.clear()
        fix = solve_fix(self._window.add(echoes, self.settings), self.settings)
        outcomes = [EchoOutcome(self.beacons.ids[row], math.nan, False) for row in echoes.beacon]
        if fix.estimate and fix.evidence:
            rows = zip(fix.echoes.beacon, fix.evidence.residuals, fix.evidence.rejected, fix.echoes.offset, strict=True)
            outcomes = [EchoOutcome(self.beacons.ids[b], float(r), not no) for b, r, no, tau in rows if tau == 0]
        state = TrackState.TRACKING if fix.estimate else TrackState.ACQUIRING
        self._last = Update(ping.stamp_ns, state, fix.estimate, fix, outcomes, problems, echoes.speed)
        return self._last

    def add_odometry(self, odometry: WheelOdometry) -> Sequence[Problem]:
        """Take one sample of wheel odometry."""
        return ()

    def predict(self, stamp_ns: int) -> Estimate | None:
        """The estimate at a time between or after pings."""
        return None

    def state_at(self, stamp_ns: int) -> TrackState:
        """The state at that time, if no more pings come."""
        if self._last is None:
            return TrackState.ACQUIRING
        return self._last.state if stamp_ns - self._last.stamp_ns < NANOSECONDS else TrackState.LOST
