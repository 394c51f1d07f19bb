"""Pings and the other sensors' readings in, estimates out: what the node, the command and Python all feed."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from tdloc_ros.diagnose import Diagnosis, Finding
from tdloc_ros.diagnose.diagnosis import RELAYED
from tdloc_ros.intake import Intake, Taken
from tdloc_ros.intake.events import Event, Heard
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import LazyFix
from tdloc_ros.model.inputs import AnyPing, Imu, Mount, Ping, PoseHint, SensorInput, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.solve.backends import require
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.track.tracker import Tracker


class Localizer:
    """Feed it data as it arrives, in any order within `max_lag`. No data makes it raise.

    >>> from tdloc_ros.model.inputs import Echo, Ping
    >>> localizer = Localizer(Beacons("abc", [(0, 0), (6, 0), (0, 8)]))
    >>> update = localizer.add_ping(Ping(0, [Echo(name, 2 * 5 / 343) for name in "abc"]))
    >>> update.estimate.position.round(2).tolist()
    [3.0, 4.0, 0.0]
    """

    def __init__(self, beacons: Beacons, settings: Settings | None = None, *, history: Any = None) -> None:
        """`history` is the log that the tracker writes for the smoother."""
        self.beacons = beacons
        self.settings = settings or Settings()
        require(self.settings.backend)
        self.on_event: Callable[[Event], None] | None = None  # sees each event as the tracker gets it
        self._history = history
        self._intake = Intake(beacons, self.settings)
        self._mounts: dict[str, Mount] = {}
        self.reset()

    def reset(self) -> None:
        """Start over, as if nothing had been heard. Mounts stay known."""
        self._intake.reset()
        self._tracker = Tracker(self.beacons, self.settings, self._history)
        self._diagnosis = Diagnosis(self.beacons, self.settings)
        self._relayed: dict[str, Problem] = {}
        for mount in self._mounts.values():
            self._diagnosis.add(mount)

    def configure(self, settings: Settings) -> None:
        """Use other settings from now on. The track goes on, unless one that is not `live` has changed."""
        require(settings.backend)
        fixed = [name for name, spec in Settings.specs().items() if not spec.live]
        goes_on = all(getattr(self.settings, name) == getattr(settings, name) for name in fixed)
        self.settings = self._intake.settings = settings
        if goes_on:
            self._tracker.configure(settings)
            self._diagnosis.configure(settings)
        else:
            self.reset()

    def add_ping(self, ping: AnyPing) -> Update:
        """The answer to one ping, at the ping's own stamp, less `stamp_delay`, even if that is not the newest."""
        taken = self._intake.take(ping)
        update = self._track(taken) or self._refuse(taken)
        if taken.problems or self._relayed:
            named = self._relayed.keys() | {"imu" for problem in taken.problems if problem.cause == "IMU clock"}
            own = [problem for problem in update.problems if problem.cause not in named]
            update = update._replace(problems=[*taken.problems, *own])
        if isinstance(ping, Ping):
            self._diagnosis.add(ping)
            self._diagnosis.observe(update._replace(problems=[*self._relayed.values(), *update.problems]))
            self._relayed.clear()
        return update._replace(state=TrackState.LOST, estimate=None) if self._diagnosis.discredited else update

    def add(self, item: SensorInput | Mount | PoseHint) -> Sequence[Problem]:
        """Any input but a ping. Returns why not, if it cannot be used."""
        taken = self._intake.take(item)
        self._track(taken)
        if isinstance(item, WheelOdometry | Imu | Mount):
            self._diagnosis.add(item)
        if isinstance(item, Mount) and not taken.problems:
            self._mounts[item.frame] = item
        self._relayed.update((problem.cause, problem) for problem in taken.problems if problem.cause in RELAYED)
        return taken.problems

    def review(self) -> None:
        """Do the diagnosis that is due, which otherwise delays the next ping. The results are the same."""

    def predict(self, stamp_ns: int) -> Estimate | None:
        """The estimate at a time between or after pings. None when lost, and with tracking off."""
        return None if self._diagnosis.discredited else self._tracker.predict(int(stamp_ns))

    def state_at(self, stamp_ns: int) -> TrackState:
        """The state at that time, going by the pings so far."""
        return TrackState.LOST if self._diagnosis.discredited else self._tracker.state_at(int(stamp_ns))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What is wrong with the site, the settings or the data now, the most basic first."""
        return self._diagnosis.findings

    def conclude(self) -> tuple[Finding, ...]:
        """The verdict on a whole recording, once it has been fed."""
        return self._diagnosis.conclude()

    def _track(self, taken: Taken) -> Update | None:
        """The answer to the last ping among the events."""
        update = None
        for event in taken.events:
            if self.on_event:
                self.on_event(event)
            if isinstance(event, Heard):
                update = self._tracker.add_ping(event)
            else:
                self._tracker.add(event)
        return update

    def _refuse(self, taken: Taken) -> Update:
        """The answer to a ping that the tracker cannot take. The fix of a late one needs no other ping, and stands."""
        assert taken.refused
        echoes = taken.refused.echoes
        repeat = any(problem.cause == "repeat" for problem in taken.problems)
        fix = None if repeat else LazyFix(partial(solve_fix, echoes, self.settings))
        estimate = fix().estimate if fix and not self.settings.tracking else None
        state = self._tracker.state_at(max(echoes.stamp_ns, self._intake.newest_ns))
        return Update(echoes.stamp_ns, state, estimate, fix, (), (), echoes.speed)
