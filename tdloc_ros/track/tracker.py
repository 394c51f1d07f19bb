"""Events in, estimates out."""

from collections import defaultdict
from functools import partial

import numpy as np

from tdloc_ros.intake import events
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import LazyFix
from tdloc_ros.model.fix_settings import RADIO_SPEED
from tdloc_ros.model.inputs import Imu, PoseHint, WheelOdometry
from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.window import EchoWindow
from tdloc_ros.track.notices import outcomes_of, problems_of, verdict_of
from tdloc_ros.track.order.history import History
from tdloc_ros.track.search.hypotheses import Hypothesis
from tdloc_ros.track.search.tracker import Observation
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.sensors.mounts import Mounts


class Tracker:
    """With a `history`, tracks keep all their steps, for the smoother."""

    def __init__(self, beacons: Beacons, settings: Settings, history: object = None) -> None:
        self.beacons, self.settings, self._trails = beacons, settings, history is not None
        self._mounts = Mounts(settings)
        self._hint: PoseHint | None = None
        self._start_over()

    def configure(self, settings: Settings) -> None:
        """Go on under other `live` settings."""
        self.settings = settings
        self._history.configure(settings)

    def add(self, event: events.Reading | PoseHint | events.Restart | events.Retraction) -> None:
        """Any event but a ping."""
        history = self._history
        if isinstance(event, events.Restart):
            self._start_over()
        elif isinstance(event, events.Retraction):
            while history.timeline.newest_ns == event.stamp_ns and len(history.timeline.entries) > 1:
                history.timeline.drop_newest()
        elif isinstance(event, PoseHint):
            self._hint = event
        elif self.settings.tracking and isinstance(value := event.value, WheelOdometry):
            history.add_reading(history.wheels, event.stamp_ns, (complex(value.vx, value.vy), value.yaw_rate))
        elif self.settings.tracking and isinstance(imu := event.value, Imu):
            history.vehicle.imu.position = np.array(event.arm)
            history.add_reading(history.imu, event.stamp_ns, (*imu.acceleration, *imu.angular_velocity))

    def predict(self, stamp_ns: int) -> Estimate | None:
        """The estimate at a time between or after pings."""
        return self._history.predict(stamp_ns)

    def _start_over(self) -> None:
        self._history = History(self.beacons, self.settings, self._mounts, self._trails)
        self._windows: defaultdict[int, EchoWindow] = defaultdict(EchoWindow)  # by transducer
        self._fixed_ns: int | None = None  # with tracking off, the stamp of the last estimate
        self._hint = None
        self._learnt: tuple[object, LearntErrors | None] = None, None

    def state_at(self, stamp_ns: int) -> TrackState:
        """The state at that time."""
        if self._fixed_ns is None:
            return self._history.state_at(stamp_ns)
        overdue = stamp_ns - self._fixed_ns > self._history.timeline.patience_ns()
        return TrackState.LOST if overdue else TrackState.TRACKING

    def add_ping(self, event: events.Heard) -> Update:
        """The answer to one ping, at its own stamp."""
        echoes = event.echoes if event.echoes.clock is None else event.echoes.take(event.echoes.beacon < 0)
        heard = Heard(echoes, self._mounts.transducer(event.transducer, event.arm), event.repeated, event.resolution)
        if not echoes.size:
            return self._unheard(heard, [])
        if event.stamp_ns < self._history.timeline.entries[0].stamp_ns:
            return self._unused(echoes, self._lazy_fix(echoes), [])
        return self._tracked(heard, []) if self.settings.tracking else self._untracked(heard, [])

    def _tracked(self, heard: Heard, problems: list[Problem]) -> Update:
        stamp_ns = heard.echoes.stamp_ns
        fix = self._lazy_fix(self._windows[heard.transducer.number].add(heard.echoes, self.settings))
        answer = self._history.add_ping(Observation(heard, fix, self._hint))
        problems += problems_of(answer, stamp_ns, self._history)
        leader, estimate, verdict = answer.tracks.leader, answer.estimate, None
        if leader and answer.corrected:
            self._hint, verdict = None, verdict_of(leader, heard, self.beacons)
        state = TrackState(estimate.status) if estimate else self.state_at(stamp_ns)
        outcomes = outcomes_of(heard.echoes, verdict, self.beacons)
        return Update(stamp_ns, state, estimate, fix, outcomes, problems, *self._signal(leader, heard.echoes))

    def _untracked(self, heard: Heard, problems: list[Problem]) -> Update:
        fix = self._lazy_fix(self._windows[heard.transducer.number].add(heard.echoes, self.settings))
        self._history.add_ping(Observation(heard, fix))
        return self._fixed(heard.echoes, fix, problems)

    def _lazy_fix(self, echoes: Echoes) -> LazyFix:
        return LazyFix(partial(solve_fix, echoes, self.settings))

    def _fixed(self, echoes: Echoes, lazy_fix: LazyFix, problems: list[Problem]) -> Update:
        """The fix as the answer."""
        fix, verdict = lazy_fix(), None
        if fix.estimate and fix.evidence:
            self._fixed_ns, verdict = echoes.stamp_ns, (fix.evidence.residuals, ~fix.evidence.rejected)
        state, outcomes = self.state_at(echoes.stamp_ns), outcomes_of(echoes, verdict, self.beacons)
        return Update(echoes.stamp_ns, state, fix.estimate, lazy_fix, outcomes, problems, echoes.speed)

    def _unheard(self, heard: Heard, problems: list[Problem]) -> Update:
        """A ping with no echoes leaves no trace, so it makes no difference whether a driver sends those."""
        stamp_ns, fix = heard.echoes.stamp_ns, self._lazy_fix(heard.echoes)
        if self._trails and stamp_ns >= self._history.timeline.newest_ns:  # but the smoother needs a step for each
            self._history.add_ping(Observation(heard, fix))
        update, estimate = self._unused(heard.echoes, fix, problems), self._history.predict(stamp_ns)
        if estimate is None:
            return update
        return update._replace(state=TrackState.COASTING, estimate=estimate._replace(status="coasting"))

    def _unused(self, echoes: Echoes, fix: LazyFix | None, problems: list[Problem]) -> Update:
        newest = self._history.timeline.entries[-1]
        state = self.state_at(max(echoes.stamp_ns, newest.stamp_ns))
        return Update(echoes.stamp_ns, state, None, fix, (), problems, *self._signal(newest.tracks.leader, echoes))

    def _signal(self, leader: Hypothesis | None, echoes: Echoes) -> tuple[float, LearntErrors | None]:
        """The propagation speed and the errors, as learnt. A radio's scale is its clock's, and not the speed's."""
        if leader is None:
            return echoes.speed, None
        track = leader.track
        if self._learnt[0] is not track.errors.sums:  # which is renewed with the sizes
            model, layout = self._history.tracker.stepper.error_model, track.belief.layout
            self._learnt = track.errors.sums, model.learnt(layout, leader.mean, leader.covariance, track.errors)
        return track.given_speed / (1 + track.scale * (track.given_speed < RADIO_SPEED)), self._learnt[1]
