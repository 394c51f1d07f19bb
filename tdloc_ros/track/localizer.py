"""Pings and the other sensors' readings in, estimates out: what the node and the command both feed."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from tdloc_ros.diagnose import Diagnosis, Finding
from tdloc_ros.diagnose.diagnosis import RELAYED
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import LazyFix
from tdloc_ros.model.fix_settings import RADIO_SPEED
from tdloc_ros.model.inputs import NANOSECONDS, Imu, Mount, Ping, PoseHint, WheelOdometry
from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.model.screening import Problem, screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.solve.backends import require
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.window import EchoWindow
from tdloc_ros.track.notices import REPEAT, outcomes_of, problems_of, verdict_of
from tdloc_ros.track.order.history import History
from tdloc_ros.track.order.repeats import Repeats
from tdloc_ros.track.order.timeline import Arrival
from tdloc_ros.track.search.hypotheses import Hypothesis
from tdloc_ros.track.search.tracker import Observation
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.sensors.imu_checks import ImuChecks
from tdloc_ros.track.sensors.mounts import Mounts
from tdloc_ros.track.sensors.odometer import screen_odometry
from tdloc_ros.track.sensors.range_errors import LEAST_LEVEL

_JUMP = 3  # pings in a row from the past, before time is taken to have jumped back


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
        self._mounts, self._trails = Mounts(self.settings), False
        self._hint: PoseHint | None = None
        self.reset()

    def reset(self) -> None:
        """Start over, as if nothing had been heard. Mounts stay known."""
        self._diagnosis = Diagnosis(self.beacons, self.settings)
        self._relayed: dict[str, Problem] = {}  # from the readings since the last ping, for the diagnosis
        self._mounts.configure(self.settings)
        for mount in self._mounts.given.values():
            self._diagnosis.add(mount)
        self._start_over()

    def configure(self, settings: Settings) -> None:
        """Use other settings from now on. The track goes on, unless one that is not `live` has changed."""
        require(settings.backend)
        old, self.settings = self.settings, settings
        fixed = [name for name, spec in Settings.specs().items() if not spec.live]
        if all(getattr(old, name) == getattr(settings, name) for name in fixed):
            self._history.configure(settings)
            self._diagnosis.configure(settings)
        else:
            self.reset()

    def add_ping(self, ping: Ping) -> Update:
        """The answer to one ping, at the ping's own stamp, less `stamp_delay`, even if that is not the newest."""
        self._diagnosis.add(ping)
        if self.settings.stamp_delay:
            ping = ping._replace(stamp_ns=ping.stamp_ns - round(self.settings.stamp_delay * NANOSECONDS))
        update = self._answer(ping)
        self._diagnosis.observe(
            update._replace(problems=[*self._relayed.values(), *update.problems]) if self._relayed else update
        )
        self._relayed.clear()
        return update._replace(state=TrackState.LOST, estimate=None) if self._diagnosis.discredited else update

    def add_odometry(self, odometry: WheelOdometry) -> Sequence[Problem]:
        """Keep a reading for the pings and predictions that follow it. Returns why not, if it cannot be used."""
        self._diagnosis.add(odometry)
        problems = screen_odometry(odometry, self.settings)
        if self.settings.tracking and not problems:
            velocity = complex(odometry.vx, odometry.vy)
            self._repeats.note_wheels(abs(velocity), self.settings)
            self._history.add_reading(self._history.wheels, odometry.stamp_ns, (velocity, odometry.yaw_rate))
        return problems

    def add_imu(self, imu: Imu) -> Sequence[Problem]:
        """The same for an IMU's reading."""
        self._diagnosis.add(imu)
        reading, problems = self._imu.screen(imu, self._mounts)
        if self.settings.tracking and reading:
            self._history.vehicle.imu.position = self._mounts.imu(imu.frame)[0]
            self._history.add_reading(self._history.imu, imu.stamp_ns, reading)
        self._relayed.update((problem.cause, problem) for problem in problems if problem.cause in RELAYED)
        return problems

    def add_mount(self, mount: Mount) -> Sequence[Problem]:
        """Say where a transducer or an IMU sits. Returns why not, if it cannot be used."""
        self._diagnosis.add(mount)
        return self._mounts.add(mount)

    def add_hint(self, hint: PoseHint) -> Sequence[Problem]:
        """Offer a pose to the next ping that has a track. Returns why not, if it cannot be used."""
        if not math.hypot(*hint[1:]) < 1e12:
            return [Problem("hint", "ignored an initial pose that is not finite")]
        self._hint = hint
        return []

    def add(self, item: WheelOdometry | Imu | Mount | PoseHint) -> Sequence[Problem]:
        """Any input but a ping."""
        if isinstance(item, Imu):
            return self.add_imu(item)
        if isinstance(item, WheelOdometry):
            return self.add_odometry(item)
        return self.add_mount(item) if isinstance(item, Mount) else self.add_hint(item)

    def predict(self, stamp_ns: int) -> Estimate | None:
        """The estimate at a time between or after pings. None when lost, and with tracking off."""
        return None if self._diagnosis.discredited else self._history.predict(stamp_ns)

    def state_at(self, stamp_ns: int) -> TrackState:
        """The state at that time, going by the pings so far."""
        return TrackState.LOST if self._diagnosis.discredited else self._state_at(stamp_ns)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What is wrong with the site, the settings or the data now, the most basic first."""
        return self._diagnosis.findings

    def conclude(self) -> tuple[Finding, ...]:
        """The verdict on a whole recording, once it has been fed."""
        return self._diagnosis.conclude()

    def _begin_trails(self) -> History:
        """For the smoother: start over, but for the diagnosis, with tracks that keep all their steps."""
        self._trails = True
        self._start_over()
        return self._history

    def _start_over(self) -> None:
        self._history = History(self.beacons, self.settings, self._mounts, self._trails)
        self._windows: defaultdict[int, EchoWindow] = defaultdict(EchoWindow)  # by transducer
        self._repeats, self._imu = Repeats(), ImuChecks()
        self._from_the_past: list[Heard] = []  # the latest pings, if they all were
        self._fixed_ns: int | None = None  # with tracking off, the stamp of the last estimate
        self._hint = None
        self._learnt: tuple[object, LearntErrors | None] = None, None

    def _state_at(self, stamp_ns: int) -> TrackState:
        if self._fixed_ns is None:
            return self._history.state_at(stamp_ns)
        overdue = stamp_ns - self._fixed_ns > self._history.timeline.patience_ns()
        return TrackState.LOST if overdue else TrackState.TRACKING

    def _answer(self, ping: Ping) -> Update:
        echoes, problems = screen(ping, self.beacons, self.settings)
        heard = Heard(echoes, self._mounts.transducer(ping.transducer))
        if not echoes.size:
            return self._unheard(heard, problems)

        timeline = self._history.timeline
        arrival, behind = timeline.classify(heard), (timeline.newest_ns - ping.stamp_ns) / NANOSECONDS
        if arrival is Arrival.REPEAT:
            return self._unused(echoes, None, [*problems, REPEAT])
        if arrival is Arrival.AFTER_WILD:
            problems.append(Problem("wild stamp", f"took back a ping that was stamped {behind:.3g} s after the next"))
            timeline.drop_newest()
            self._repeats.forget()
        elif arrival is Arrival.TOO_LATE:
            self._from_the_past = [
                *(each for each in self._from_the_past if each.echoes.stamp_ns < ping.stamp_ns),
                heard,
            ]
            if len(self._from_the_past) < _JUMP:
                return self._too_late(echoes, behind, problems)
            problems.append(Problem("time jump", f"time jumped back by {behind:.3g} s; starting over"))
            self._jump_back()
        self._from_the_past.clear()
        return self._tracked(heard, problems) if self.settings.tracking else self._untracked(heard, problems)

    def _tracked(self, heard: Heard, problems: list[Problem]) -> Update:
        leader, stamp_ns = self._history.timeline.entries[-1].tracks.leader, heard.echoes.stamp_ns
        noisy = leader and leader.track.errors.noise.level > 2 * LEAST_LEVEL and self._learnt[1]
        heard, stale = self._repeats.sift(heard, noisy.sizes.noise if noisy else 0.0)
        if not heard.echoes.size:
            return self._unheard(heard, problems + stale)

        fix = self._lazy_fix(self._windows[heard.transducer.number].add(heard.echoes, self.settings))
        answer = self._history.add_ping(Observation(heard, fix, self._hint))
        problems += stale + problems_of(answer, stamp_ns, self._history, self._imu)
        leader, estimate, verdict = answer.tracks.leader, answer.estimate, None
        if leader and answer.corrected:
            self._hint, verdict = None, verdict_of(leader, heard, self.beacons)
        if estimate:
            self._repeats.note_estimate(estimate, heard.echoes.speed, self.settings)
        state = TrackState(estimate.status) if estimate else self._state_at(stamp_ns)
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
        state, outcomes = self._state_at(echoes.stamp_ns), outcomes_of(echoes, verdict, self.beacons)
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

    def _too_late(self, echoes: Echoes, behind: float, problems: list[Problem]) -> Update:
        """Its fix needs no other ping, and so stands."""
        fix = self._lazy_fix(echoes)
        if not self.settings.tracking:
            return self._fixed(echoes, fix, problems)
        problems.append(Problem("too late", f"a ping came {behind:.3g} s out of order, which is beyond max_lag"))
        return self._unused(echoes, fix, problems)

    def _unused(self, echoes: Echoes, fix: LazyFix | None, problems: list[Problem]) -> Update:
        newest = self._history.timeline.entries[-1]
        state = self._state_at(max(echoes.stamp_ns, newest.stamp_ns))
        return Update(echoes.stamp_ns, state, None, fix, (), problems, *self._signal(newest.tracks.leader, echoes))

    def _jump_back(self) -> None:
        """Start over from the pings that were held back, so that the result is that of a fresh start."""
        self._history.rewind()
        self._windows.clear()
        self._repeats = Repeats()
        for heard in self._from_the_past[:-1]:
            (self._tracked if self.settings.tracking else self._untracked)(heard, [])

    def _signal(self, leader: Hypothesis | None, echoes: Echoes) -> tuple[float, LearntErrors | None]:
        """The propagation speed and the errors, as learnt. A radio's scale is its clock's, and not the speed's."""
        if leader is None:
            return echoes.speed, None
        track = leader.track
        if self._learnt[0] is not track.errors.sums:  # which is renewed with the sizes
            model, layout = self._history.tracker.stepper.error_model, track.belief.layout
            self._learnt = track.errors.sums, model.learnt(layout, leader.mean, leader.covariance, track.errors)
        return track.given_speed / (1 + track.scale * (track.given_speed < RADIO_SPEED)), self._learnt[1]
