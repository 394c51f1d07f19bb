"""Pings and wheel odometry in, estimates out: what the node and the command both feed."""

import math
from collections.abc import Sequence
from functools import partial

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import LazyFix
from tdloc_ros.model.inputs import NANOSECONDS, Ping, WheelOdometry
from tdloc_ros.model.screening import Problem, screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import EchoOutcome, TrackState, Update
from tdloc_ros.solve.backends import require
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.window import EchoWindow
from tdloc_ros.track._history import History
from tdloc_ros.track._odometry import screen_odometry
from tdloc_ros.track._timeline import Arrival

_JUMP = 3  # pings in a row from the past, before time is taken to have jumped back
_REPEAT = Problem("repeat", "ignored a ping that repeats the stamp and a beacon of an earlier one")
_RESTART = Problem("restart", "fixes kept disagreeing with the track, so it was restarted from them")
_ASTRAY = Problem("odometry time", "wheel odometry is arriving, but its stamps are not near those of the pings")


class Localizer:
    """Feed it data as it arrives, in any order within `max_lag`. No data makes it raise.

    >>> from tdloc_ros.model.inputs import Echo
    >>> localizer = Localizer(Beacons("abc", [(0, 0), (6, 0), (0, 8)]))
    >>> update = localizer.add_ping(Ping(0, [Echo(name, 2 * 5 / 343) for name in "abc"]))
    >>> update.estimate.position.round(2).tolist()
    [3.0, 4.0, 0.0]
    """

    def __init__(self, beacons: Beacons, settings: Settings | None = None) -> None:
        self.beacons, self.settings = beacons, settings or Settings()
        require(self.settings.backend)
        self.reset()

    def reset(self) -> None:
        """Start over, as if nothing had been heard."""
        self._history, self._window = History(self.beacons, self.settings), EchoWindow()
        self._stale: list[Echoes] = []  # the latest pings, if they all came from the past
        self._fixed_ns: int | None = None  # with tracking off, the stamp of the last estimate

    def configure(self, settings: Settings) -> None:
        """Use other settings from now on. The track goes on, unless one that is not `live` has changed."""
        require(settings.backend)
        old, self.settings = self.settings, settings
        fixed = [name for name, spec in Settings.specs().items() if not spec.live]
        if all(getattr(old, name) == getattr(settings, name) for name in fixed):
            self._history.configure(settings)
        else:
            self.reset()

    def add_ping(self, ping: Ping) -> Update:
        """The answer to one ping, at the ping's own stamp even if that is not the newest."""
        echoes, problems = screen(ping, self.beacons, self.settings)
        if not echoes.size:
            return self._unheard(echoes, problems)

        timeline = self._history.timeline
        arrival, behind = timeline.classify(echoes), (timeline.newest_ns - ping.stamp_ns) / NANOSECONDS
        if arrival is Arrival.REPEAT:
            return self._unused(echoes, None, [*problems, _REPEAT])
        if arrival is Arrival.AFTER_WILD:
            problems.append(Problem("wild stamp", f"took back a ping that was stamped {behind:.3g} s after the next"))
            timeline.drop_newest()
        elif arrival is Arrival.TOO_LATE:
            self._stale = [*(stale for stale in self._stale if stale.stamp_ns < ping.stamp_ns), echoes]
            if len(self._stale) < _JUMP:
                return self._too_late(echoes, behind, problems)
            problems.append(Problem("time jump", f"time jumped back by {behind:.3g} s; starting over"))
            self._jump_back()
        self._stale.clear()
        return self._apply(echoes, problems)

    def add_odometry(self, odometry: WheelOdometry) -> Sequence[Problem]:
        """Keep a reading for the pings and predictions that follow it. Returns why not, if it cannot be used."""
        problems = screen_odometry(odometry, self.settings)
        if self.settings.tracking and not problems:
            self._history.add_odometry(odometry)
        return problems

    def predict(self, stamp_ns: int) -> Estimate | None:
        """The estimate at a time between or after pings. None when lost, and with tracking off."""
        return self._history.predict(stamp_ns)

    def state_at(self, stamp_ns: int) -> TrackState:
        """The state at that time, going by the pings so far."""
        if self._fixed_ns is None:
            return self._history.state_at(stamp_ns)
        overdue = stamp_ns - self._fixed_ns > self._history.timeline.patience_ns()
        return TrackState.LOST if overdue else TrackState.TRACKING

    def _apply(self, echoes: Echoes, problems: list[Problem]) -> Update:
        fix = self._lazy_fix(self._window.add(echoes, self.settings))
        tracks, estimate, correction, restarted = self._history.add_ping(echoes, fix)
        if not self.settings.tracking:
            return self._untracked(echoes, fix, problems)
        if restarted:
            problems.append(_RESTART)
        if self._history.odometry_is_astray(echoes.stamp_ns):
            problems.append(_ASTRAY)
        state = TrackState(estimate.status) if estimate else self.state_at(echoes.stamp_ns)
        outcomes = self._outcomes(echoes, (correction.residuals, correction.used) if correction else None)
        speed = tracks.track.propagation_speed if tracks.track else echoes.speed
        return Update(echoes.stamp_ns, state, estimate, fix, outcomes, problems, speed)

    def _lazy_fix(self, echoes: Echoes) -> LazyFix:
        return LazyFix(partial(solve_fix, echoes, self.settings))

    def _untracked(self, echoes: Echoes, lazy_fix: LazyFix, problems: list[Problem]) -> Update:
        """The fix as the answer."""
        fix, verdict = lazy_fix(), None
        if fix.estimate and fix.evidence:
            self._fixed_ns, verdict = echoes.stamp_ns, (fix.evidence.residuals, ~fix.evidence.rejected)
        state, outcomes = self.state_at(echoes.stamp_ns), self._outcomes(echoes, verdict)
        return Update(echoes.stamp_ns, state, fix.estimate, lazy_fix, outcomes, problems, echoes.speed)

    def _unheard(self, echoes: Echoes, problems: list[Problem]) -> Update:
        """A ping with no echoes leaves no trace, so it makes no difference whether a driver sends those."""
        update = self._unused(echoes, self._lazy_fix(echoes), problems)
        estimate = self.predict(echoes.stamp_ns)
        if estimate is None:
            return update
        return update._replace(state=TrackState.COASTING, estimate=estimate._replace(status="coasting"))

    def _too_late(self, echoes: Echoes, behind: float, problems: list[Problem]) -> Update:
        """Its fix needs no other ping, and so stands."""
        fix = self._lazy_fix(echoes)
        if not self.settings.tracking:
            return self._untracked(echoes, fix, problems)
        problems.append(Problem("too late", f"a ping came {behind:.3g} s out of order, which is beyond max_lag"))
        return self._unused(echoes, fix, problems)

    def _unused(self, echoes: Echoes, fix: LazyFix | None, problems: list[Problem]) -> Update:
        newest = self._history.timeline.entries[-1]
        speed = newest.tracks.track.propagation_speed if newest.tracks.track else echoes.speed
        state = self.state_at(max(echoes.stamp_ns, newest.stamp_ns))
        return Update(echoes.stamp_ns, state, None, fix, (), problems, speed)

    def _jump_back(self) -> None:
        """Start over from the pings that were held back, so that the result is that of a fresh start."""
        self._history.rewind()
        self._window.clear()
        for echoes in self._stale[:-1]:
            self._apply(echoes, [])

    def _outcomes(self, echoes: Echoes, verdict: tuple[Floats, Mask] | None) -> list[EchoOutcome]:
        """`verdict` has the residuals and which echoes were used; it ends with this ping's."""
        names = [self.beacons.ids[row] for row in echoes.beacon.tolist()]
        if verdict is None:
            return [EchoOutcome(name, math.nan, False) for name in names]
        return list(map(EchoOutcome, names, *(column.tolist()[-len(names) :] for column in verdict)))
