"""One review: every comparison on the recent measurements, and the verdicts that stand until the next."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median

import numpy as np

from tdloc_ros.diagnose import smoothing, symptoms, tuning
from tdloc_ros.diagnose.comparison import SOUND, Verdict, compare
from tdloc_ros.diagnose.doubt import Doubt
from tdloc_ros.diagnose.finding import Finding, Key
from tdloc_ros.diagnose.fitting import Fit, Leads, Scene, Trial, fit_trials, say
from tdloc_ros.diagnose.motion import MotionVerdict, Path, compare_motion
from tdloc_ros.diagnose.record import Record
from tdloc_ros.diagnose.rounds import gather
from tdloc_ros.intake.clock import DAWN_NS
from tdloc_ros.intake.events import Reading
from tdloc_ros.model.beacons import Beacons, spell_id
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.inputs import NANOSECONDS, Imu, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings

_CANDIDATES = 160  # rounds, from which those to fit are picked; a path is traced by as many
_FITTED = 28  # rounds besides the latest
_MOTION_SPAN_NS = 40 * NANOSECONDS  # four of the longest pieces that dead reckoning is trusted for
_MIRRORED = Finding(
    "mirrored",
    "the beacon table is mirrored",
    "the wheel odometry and the IMU both turn the other way",
    "negate its y, so that y is to the left of x",
)


class Reviewer:
    """Keeps the verdicts, each of which stands until the data refute it."""

    def __init__(self, beacons: Beacons, settings: Settings, record: Record) -> None:
        self.settings = settings
        self.verdict = Verdict()
        self.motion: dict[type, MotionVerdict] = {}  # by the kind of reading
        self.since_ns = -DAWN_NS  # the first stamp that the verdict rests on
        self.places = 0.0  # that the rounds cover
        self.overturned: list[Key] = []  # the findings that the last review has withdrawn
        self.changed = False  # the last review found that the ranges' story had changed
        self._beacons, self._record = beacons, record
        self._episode: dict[Key, Finding] = {}  # the findings since the last verdict that was settled
        self._input_findings: list[Finding] = []
        self._symptoms: list[Finding] = []  # that a fit shows
        self._smoothing = smoothing.Smoothing()

    @property
    def findings(self) -> list[Finding]:
        """The most basic first."""
        motion = [each.finding for each in self.motion.values() if each.finding]
        if self._smoothing.finding:  # that is why the echoes' path lags
            motion = [each for each in motion if each.cause != "lag"]
        if sum(each.cause == "mirrored" for each in motion) > 1:
            motion = [_MIRRORED]
        return [*self._input_findings, *self.range_findings, *self._symptoms, *motion]

    @property
    def range_findings(self) -> list[Finding]:
        """Those that account for the ranges' errors. Smoothing makes any beacon's errors wander."""
        finding, smoothed = self.verdict.finding, self._smoothing.finding
        if finding and self.verdict.fit and self.verdict.doubt > tuning.LOST * self.verdict.fit.typical:
            finding = finding._replace(discredits=True)
        if finding and finding.cause == "scatter" and smoothed:
            finding = None
        return [each for each in (finding, smoothed) if each]

    @property
    def doubt(self) -> Doubt:
        """What the remedies leave open. A round's one stamp may be that of its first range or of its last."""
        sigma = max([self.verdict.doubt, *(each.doubt for each in self.motion.values())])
        lags = [self._smoothing.lag, *(abs(each.remedy.lag) for each in self.motion.values())]
        return Doubt(sigma, max(*lags, *(each / 2 for each in self.verdict.remedy.lateness.values()), 0.0))

    def review_inputs(self) -> None:
        """What the last pings show with no fit."""
        pings, updates = zip(*self._record.answers, strict=True)
        findings = [symptoms.judge_resolution(pings), symptoms.judge_return_leg(updates[-1], self.settings)]
        if any(problem.cause == "unknown beacon" for update in updates for problem in update.problems):
            findings.append(symptoms.judge_ids(pings, self._beacons))
        self._input_findings = [finding for finding in findings if finding]

    def review_ranges(self) -> Iterator[None]:
        """In steps. If their story has changed, the older ranges are forgotten, and the rest compared again."""
        self.changed, self.overturned = False, []
        for _ in range(2):
            rounds = gather(self._record.pings, self._beacons, self.settings, _CANDIDATES, apart=tuning.BEAT)
            if rounds is None:
                return
            if self._record.past:
                rounds = rounds.extend_back(self._record.past, least=self.settings.dimensions + rounds.clocked + 1)
            rounds = self._record.past = rounds.thin(_FITTED)
            scene = Scene(rounds, self._beacons, self.settings, self._read_leads())
            verdict = yield from compare(scene, self.verdict, cut=self.changed)
            if verdict.changed_ns is None or self.changed:
                break
            self._record.forget_before(verdict.changed_ns - round(scene.rounds.interval * NANOSECONDS))
            self.changed = True
            yield
        self._overturn(verdict, scene)
        self.places = scene.places
        self.verdict, self.since_ns, self._symptoms = verdict, scene.rounds.stamps_ns[0], []
        if verdict.settled and verdict.fit:
            self._look_further(scene, verdict.fit)

    def review_motion(self) -> Iterator[None]:
        """In steps. The path comes from the echoes, so they must fit."""
        if not self.settings.tracking or not self.verdict.settled or self.verdict.doubt or self._smoothing.lag:
            return
        motion = dict(self.motion)
        for kind in (WheelOdometry, Imu):
            if len(self._record.readings[kind]) < tuning.FEW_ROUNDS:
                continue
            yield
            readings = self._record.recall(kind, _MOTION_SPAN_NS)
            if path := self._trace_path(readings):
                yield
                held = motion.get(kind, MotionVerdict())
                motion[kind] = compare_motion(path, readings, self.settings.stamp_delay, held)
        self.motion = motion

    def _trace_path(self, readings: Sequence[Reading]) -> Path | None:
        """By the echoes alone, over the time of those readings, less room for a lag."""
        if not readings:
            return None
        margin_ns = min(NANOSECONDS, (readings[-1].stamp_ns - readings[0].stamp_ns) // 10)
        start_ns, end_ns = readings[0].stamp_ns + margin_ns, readings[-1].stamp_ns - margin_ns
        scene = self._set_scene([each for each in self._record.pings if start_ns < each.stamp_ns < end_ns], _CANDIDATES)
        if not (scene and tuning.FEW_ROUNDS <= scene.rounds.size <= 2 * len(readings)):
            return None
        fit = self._fit_standing(scene)
        noise = float(np.hypot(fit.noise, np.median(scene.rounds.spread[scene.rounds.heard])))
        return Path(scene.rounds.stamps_ns, fit.points[:, 0] + 1j * fit.points[:, 1], noise, self._record.arm)

    def _overturn(self, verdict: Verdict, scene: Scene) -> None:
        """A finding was mistaken if the same ranges are now better understood. A table does not mend itself."""
        before = self.verdict.finding
        if before:
            self._episode[before.key] = before
        rethought = verdict.settled and not self.changed
        self.overturned = [
            key
            for key, finding in self._episode.items()
            if (rethought and (verdict.finding or finding.cause == "unexplained"))
            or (finding.positions and set(finding.beacons) <= set(scene.names))
        ]
        if verdict.settled or self.changed:
            self._episode.clear()

    def _look_further(self, scene: Scene, fit: Fit) -> None:
        """What only shows once the ranges fit."""
        pings = list(self._record.pings)
        self._symptoms = [finding] if (finding := symptoms.judge_pace(scene, fit)) else []
        if scene.rounds.size >= tuning.FEW_ROUNDS and len(scene.names) < len(self._beacons):
            heard = set(np.concatenate([each.beacon for each in pings[len(pings) // 5 :]]).tolist())
            self._symptoms += symptoms.judge_silence(scene, fit, heard)
        if scene.rounds.size >= tuning.MANY_ROUNDS and not (self.verdict.finding and self.verdict.finding.warning):
            self._symptoms += symptoms.judge_reflections(scene, fit)
        if not smoothing.is_too_quiet(scene):
            self._smoothing = smoothing.Smoothing()
        elif not self.verdict.doubt:
            start_ns = pings[-1].stamp_ns - smoothing.ROUNDS * scene.rounds.interval * NANOSECONDS
            if latest := self._set_scene([each for each in pings if each.stamp_ns > start_ns], smoothing.ROUNDS):
                measured = smoothing.measure_smoothing(latest, self._fit_standing(latest))
                if measured.finding or not self._smoothing.finding:  # it stands for as long as the ranges are quiet
                    self._smoothing = measured

    def _set_scene(self, pings: Sequence[Echoes], most: int) -> Scene | None:
        rounds = gather(pings, self._beacons, self.settings, most)
        return rounds and Scene(rounds, self._beacons, self.settings)

    def _read_leads(self) -> Leads:
        index, residuals = self._beacons.index, defaultdict(list)
        fullest = max((ping for ping, _ in self._record.answers), key=lambda ping: len(ping[1]))
        names = [spell_id(echo.beacon) for echo in fullest.echoes] if isinstance(fullest, Ping) else []
        for _, update in self._record.answers:
            for name, residual, _accepted in update.echoes:
                if name in index and not math.isnan(residual):
                    residuals[index[name]].append(residual)
        order = [index[name] for name in names if name in index]
        lately = {row: median(each[-tuning.LATEST :]) for row, each in residuals.items()}
        return Leads(order, lately, lag=self._smoothing.lag)

    def _fit_standing(self, scene: Scene) -> Fit:
        return fit_trials([Trial(say(SOUND), remedy=self.verdict.remedy)], scene)[0]
