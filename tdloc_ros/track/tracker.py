"""The intake's events in, updates out."""

import math
from collections import defaultdict, deque
from functools import cached_property

from tdloc_ros.intake.events import Heard, Reading, Restart, Retraction
from tdloc_ros.model import tuning
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.fix import Fix, LazyFix
from tdloc_ros.model.inputs import NANOSECONDS, PoseHint
from tdloc_ros.model.range_error import LearntErrors
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.sensors.range_errors import retune_errors, summarize_errors
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.sensors.source import Source
from tdloc_ros.sensors.sources import SOURCES
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.symmetry import count_answers
from tdloc_ros.solve.window import join_window
from tdloc_ros.track import history as log
from tdloc_ros.track.notices import list_outcomes, list_problems, name_outcomes
from tdloc_ros.track.search.hypotheses import Hypothesis, is_ambiguous, is_withheld, twin_distance
from tdloc_ros.track.search.search import Observation, Search, Tracks
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.timeline import Timeline

_WINDOW_PINGS = 64  # several windows' worth, so that pings which come out of order find theirs


class Tracker:
    """With a `history`, it also writes the log that the smoother reads."""

    def __init__(self, beacons: Beacons, settings: Settings, history: log.FilterHistory | None = None) -> None:
        self.beacons, self.settings, self._history = beacons, settings, history
        self._speed = settings.propagation_speed
        self._hint: PoseHint | None = None
        self._start_over()

    def configure(self, settings: Settings) -> None:
        """Go on under other `live` settings."""
        self.settings, old = settings, self._setup
        self._timeline.search = self._make_search()

        def retune(each: Hypothesis) -> Hypothesis:
            belief, errors = retune_errors(each.track.belief, each.track.errors, old, self._setup)
            return each._replace(track=each.track._replace(belief=belief, errors=errors))

        for entry in self._timeline.entries:
            entry.tracks = entry.tracks._replace(hypotheses=list(map(retune, entry.tracks.hypotheses)))

    def add(self, event: Reading | PoseHint | Restart | Retraction) -> None:
        """Any event but a ping."""
        if isinstance(event, Reading) and self._timeline.is_behind_stream(event.stamp_ns):
            self._late.append(event)
        elif isinstance(event, Reading):
            self._add_late_readings(event.stamp_ns)
            self._add_reading(event)
        elif isinstance(event, PoseHint):
            self._hint = event
        elif isinstance(event, Retraction):
            self._timeline.retract(event.stamp_ns)
            if self._stretch:
                self._stretch.answers.pop(event.stamp_ns, None)
        else:
            self._start_over()

    def add_ping(self, heard: Heard) -> Update:
        """The answer to one ping, at its own stamp."""
        self._add_late_readings(heard.stamp_ns)
        fix = self._prepare_fix(heard)
        if not (heard.echoes.size or heard.unlabelled) or heard.stamp_ns < self._timeline.entries[0].stamp_ns:
            return self._record(self._answer_silence(heard, fix))
        if not 0.5 < heard.echoes.speed / self._speed < 2:  # the messages speak of another medium than the settings
            self._speed = heard.echoes.speed
            self.configure(self.settings)
        row = self._timeline.insert(Observation(heard, fix, self._hint))
        if not self.settings.tracking:
            return self._answer_with_fix(heard, fix)

        answer = self._timeline.work_out(row)
        if answer.pings:
            self._trim_logs(heard.stamp_ns)
        if answer.corrected:
            self._hint = None
        state = TrackState(answer.estimate.status) if answer.estimate else self.state_at(heard.stamp_ns)
        outcomes = list_outcomes(answer, self.beacons)
        problems = list_problems(answer, heard, self._sources, bool(heard.unlabelled) and self._is_symmetric)
        speed, errors = self._describe_signal(answer.tracks.leader, heard.echoes)
        return self._record(Update(heard.stamp_ns, state, answer.estimate, fix, outcomes, problems, speed, errors))

    def predict(self, stamp_ns: int) -> Estimate | None:
        """The estimate at any time that is still on record, or later."""
        tracks = self._timeline.tracks_at(stamp_ns)
        return self._timeline.search.predict(tracks, stamp_ns, self._freshness(tracks, stamp_ns).value)

    def state_at(self, stamp_ns: int) -> TrackState:
        """The state at that time, or at the earliest time on record."""
        timeline = self._timeline
        if self._fixed_ns is not None:
            return TrackState.LOST if stamp_ns - self._fixed_ns > timeline.patience_ns else TrackState.TRACKING
        stamp_ns = max(stamp_ns, timeline.entries[0].stamp_ns)
        tracks = timeline.tracks_at(stamp_ns)
        if not tracks.hypotheses or is_ambiguous(tracks.hypotheses):
            return TrackState.ACQUIRING
        leader = timeline.search.coast(Tracks(tracks.hypotheses[:1]), stamp_ns).hypotheses[0]
        return TrackState.LOST if timeline.search.is_lost(leader) else self._freshness(tracks, stamp_ns)

    @property
    def _setup(self) -> Setup:
        return self._timeline.search.stepper.setup

    @cached_property
    def _is_symmetric(self) -> bool:
        return count_answers(self.beacons, self.settings) > 1

    def _start_over(self) -> None:
        self._sources: list[Source] = []  # those that have been heard from, in the order of SOURCES
        self._by_kind: dict[type, Source] = {}
        self._timeline = Timeline(self._make_search())
        self._recent: defaultdict[str, deque[Echoes]] = defaultdict(lambda: deque(maxlen=_WINDOW_PINGS))
        self._stretch = self._history.begin() if self._history else None
        self._late: list[Reading] = []
        self._late_ns = -math.inf  # when such readings were last added
        self._hint = None
        self._fixed_ns: int | None = None  # with tracking off, the stamp of the last estimate
        self._learnt: tuple[object, LearntErrors | None] = None, None
        self._reading_ns = self._lead_ns = 0  # the last reading's stamp, and how far that was ahead of the last ping

    def _make_search(self) -> Search:
        setup = Setup(self.beacons, self.settings, self._speed)
        return Search(Stepper(setup, self._sources, keeps_steps=self._history is not None))

    def _add_late_readings(self, stamp_ns: int) -> None:
        """They make steps be taken again. In a fast stream of pings, once in a span is enough for that."""
        if self._late and abs(stamp_ns - self._late_ns) >= tuning.SPAN * NANOSECONDS:
            for reading in self._late:
                self._add_reading(reading)
            self._late, self._late_ns = [], stamp_ns

    def _add_reading(self, reading: Reading) -> None:
        if not self.settings.tracking:
            return
        kind, timeline = type(reading.value), self._timeline
        if kind not in self._by_kind:
            self._by_kind[kind] = next(source() for source in SOURCES if source.kind is kind)
            self._sources[:] = [self._by_kind[source.kind] for source in SOURCES if source.kind in self._by_kind]
        if self._by_kind[kind].add(reading):
            timeline.note_reading(reading.stamp_ns)

        # In a blackout, settle the time that no ping can reach any more, so that work and memory stay bounded.
        self._reading_ns, due_ns = reading.stamp_ns, timeline.entries[-1].stamp_ns + NANOSECONDS
        if reading.stamp_ns > due_ns and reading.stamp_ns - self._lead_ns - timeline.lag_ns > due_ns:
            timeline.settle(max(due_ns, reading.stamp_ns - self._lead_ns - timeline.lag_ns - NANOSECONDS))
            for source in self._sources:
                source.log.drop_before(timeline.entries[0].stamp_ns)

    def _trim_logs(self, stamp_ns: int) -> None:
        """After a ping with that stamp. A step may begin a span before the oldest entry."""
        self._lead_ns = max(self._reading_ns - stamp_ns, 0)
        for source in self._sources:
            source.log.drop_before(self._timeline.entries[0].stamp_ns - NANOSECONDS // 4)

    def _prepare_fix(self, heard: Heard) -> LazyFix:
        """From the ping alone, or with the same transducer's pings before it. Nothing is solved until it is read."""
        recent, settings = self._recent[heard.transducer], self.settings
        if heard.echoes.size:
            recent.append(heard.echoes)
        pings = tuple(recent) if 0 < heard.echoes.size <= 4 * settings.dimensions else (heard.echoes,)
        return LazyFix(lambda: solve_fix(join_window(pings, settings) if pings[-1].size else pings[-1], settings))

    def _answer_silence(self, heard: Heard, fix: LazyFix) -> Update:
        """A ping with no echoes leaves no trace, so it makes no difference whether a driver sends those."""
        newest = self._timeline.entries[-1]
        estimate = self.predict(heard.stamp_ns)
        estimate = estimate and estimate._replace(status="coasting")
        if estimate and self._stretch and heard.stamp_ns > newest.stamp_ns:  # but the smoother needs a step for it
            self._timeline.work_out(self._timeline.insert(Observation(heard, fix)))
        state = TrackState.COASTING if estimate else self.state_at(max(heard.stamp_ns, newest.stamp_ns))
        speed, errors = self._describe_signal(newest.tracks.leader, heard.echoes)
        return Update(heard.stamp_ns, state, estimate, fix, (), (), speed, errors)

    def _answer_with_fix(self, heard: Heard, lazy_fix: LazyFix) -> Update:
        fix: Fix = lazy_fix()
        verdict = None
        if fix.estimate and fix.evidence:
            self._fixed_ns, verdict = heard.stamp_ns, (fix.evidence.residuals, ~fix.evidence.rejected)
        outcomes = name_outcomes(heard.echoes.beacon, verdict, self.beacons)
        state = self.state_at(heard.stamp_ns)
        return Update(heard.stamp_ns, state, fix.estimate, lazy_fix, outcomes, (), heard.echoes.speed)

    def _freshness(self, tracks: Tracks, stamp_ns: int) -> TrackState:
        leader = tracks.leader
        fresh = (
            leader
            and not is_withheld(tracks.hypotheses)
            and stamp_ns - leader.track.heard_ns <= self._timeline.patience_ns
        )
        return TrackState.TRACKING if fresh else TrackState.COASTING

    def _describe_signal(self, leader: Hypothesis | None, echoes: Echoes) -> tuple[float, LearntErrors | None]:
        """The propagation speed and the errors, as learnt. A radio's scale is its clock's, and not the speed's."""
        if leader is None:
            return echoes.speed, None
        track = leader.track
        if self._learnt[0] is not track.errors.learning:  # which is renewed with the sizes
            self._learnt = track.errors.learning, summarize_errors(track.belief, track.errors, self._setup)
        return track.given_speed / (1.0 if self._setup.is_radio else 1 + track.scale), self._learnt[1]

    def _record(self, update: Update) -> Update:
        """Put the update in the history, if there is one."""
        stretch, hypotheses = self._stretch, self._timeline.entries[-1].tracks.hypotheses
        if stretch:
            twin = twin_distance(hypotheses) if hypotheses else None
            stretch.answers.setdefault(update.stamp_ns, []).append(log.Answer(update.stamp_ns, update.estimate, twin))
            if hypotheses:
                stretch.last_steps = [each.track.step for each in hypotheses if each.track.step]
                stretch.errors, stretch.setup = hypotheses[0].track.errors, self._setup
        return update
