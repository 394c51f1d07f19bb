"""Pings and the other sensors' readings in, estimates out: what the node, the command and Python all feed."""

from collections.abc import Callable, Sequence
from functools import partial

from tdloc_ros.diagnose import NO_DOUBT, Diagnosis, Finding
from tdloc_ros.intake import Intake, Taken
from tdloc_ros.intake.events import Event, Heard
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import LazyFix
from tdloc_ros.model.inputs import AnyPing, Mount, PoseHint, SensorInput
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.solve.backends import require
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.track.history import FilterHistory
from tdloc_ros.track.tracker import Tracker


class Localizer:
    """Feed it data as it arrives, in any order within `max_lag`. No data makes it raise.

    >>> from tdloc_ros.model.inputs import Echo, Ping
    >>> localizer = Localizer(Beacons("abc", [(0, 0), (6, 0), (0, 8)]))
    >>> update = localizer.add_ping(Ping(0, [Echo(name, 2 * 5 / 343) for name in "abc"]))
    >>> update.estimate.position.round(2).tolist()
    [3.0, 4.0, 0.0]
    """

    def __init__(
        self, beacons: Beacons, settings: Settings | None = None, *, history: FilterHistory | None = None
    ) -> None:
        """`history` is the log that the tracker writes for the smoother."""
        self.beacons = beacons
        self.settings = settings or Settings()
        require(self.settings.backend)
        self.on_event: Callable[[Event], None] | None = None  # sees the intake's events, before any repair
        self.history = history
        self._intake = Intake(beacons, self.settings)
        self.reset()

    def reset(self) -> None:
        """Start over, as if nothing had been heard. Mounts stay known."""
        self._intake.reset()
        self._tracker = Tracker(self.beacons, self.settings, self.history)
        self._diagnosis = Diagnosis(self.beacons, self.settings)

    def configure(self, settings: Settings) -> None:
        """Use other settings from now on. The track goes on, unless one that is not `live` has changed."""
        require(settings.backend)
        self.review()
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
        self.review()
        taken = self._intake.take(self._diagnosis.repairs.convert(ping))
        update = self._track(taken) or self._refuse(taken)
        if taken.problems or update.problems:
            update = update._replace(problems=[*taken.problems, *filter(self._is_news, update.problems)])
        self._diagnosis.observe(ping, update)
        return update if self._diagnosis.doubt is NO_DOUBT else self._cover_doubt(update)

    def add(self, item: SensorInput | Mount | PoseHint) -> Sequence[Problem]:
        """Any input but a ping. Returns why not, if it cannot be used."""
        self.review()
        taken = self._intake.take(item)
        self._track(taken)
        if taken.problems:
            self._diagnosis.note(taken.problems)
        return taken.problems

    def review(self) -> None:
        """Do the diagnosis that is due. Call it once an estimate is out; else the next call does, to the same end."""
        if self._diagnosis.due and self._diagnosis.review():
            self._restart_track()

    def predict(self, stamp_ns: int) -> Estimate | None:
        """The estimate at a time between or after pings. None when lost, and with tracking off."""
        self.review()
        return self._diagnosis.doubt.apply(self._tracker.predict(int(stamp_ns)))

    def state_at(self, stamp_ns: int) -> TrackState:
        """The state at that time, going by the pings so far."""
        self.review()
        return TrackState.LOST if self._diagnosis.doubt.withheld else self._tracker.state_at(int(stamp_ns))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What is wrong with the site, the settings or the data now, the most basic first."""
        self.review()
        return self._diagnosis.findings

    def conclude(self) -> tuple[Finding, ...]:
        """The verdict on a whole recording, once it has been fed."""
        if self._diagnosis.catch_up():
            self._restart_track()
        return self._diagnosis.conclude()

    def cover(self, estimate: Estimate) -> Estimate | None:
        """An estimate of a past time, such as a smoothed one, widened or withheld by what has been found since."""
        return self._diagnosis.cover(estimate)

    def _restart_track(self) -> None:
        """A remedy has changed. The last few pings have had their answers, and only give the new track its start."""
        self._tracker = Tracker(self._diagnosis.repairs.beacons, self.settings, self.history)
        for heard in self._diagnosis.repairs.recall():
            self._tracker.add_ping(heard)
        if self.history:
            self.history.stretches[-1].answers.clear()

    def _track(self, taken: Taken) -> Update | None:
        """Repair the events and track them. Returns the answer to the last, if that is a ping."""
        update = None
        for event in taken.events:
            if self.on_event:
                self.on_event(event)
            repaired = self._diagnosis.repair(event)
            if isinstance(repaired, Heard):
                update = self._tracker.add_ping(repaired)
            elif repaired is not None:
                self._tracker.add(repaired)
        return update

    def _is_news(self, problem: Problem) -> bool:
        """The tracker only misses a sensor whose fault the intake has just named."""
        return not self._diagnosis.has_just_named(problem.cause)

    def _cover_doubt(self, update: Update) -> Update:
        doubt = self._diagnosis.doubt
        state = TrackState.LOST if doubt.withheld else update.state
        return update._replace(state=state, estimate=doubt.apply(update.estimate))

    def _refuse(self, taken: Taken) -> Update:
        """The answer to a ping that the tracker cannot take. The fix of a late one needs no other ping, and stands."""
        assert taken.refused
        echoes = taken.refused.echoes
        repeat = any(problem.cause == "repeat" for problem in taken.problems)
        fix = None if repeat else LazyFix(partial(solve_fix, echoes, self.settings))
        estimate = fix().estimate if fix and not self.settings.tracking else None
        state = self._tracker.state_at(max(echoes.stamp_ns, self._intake.newest_ns))
        return Update(echoes.stamp_ns, state, estimate, fix, (), (), echoes.speed)
