"""Findings that need no comparison: what stamps, ids, silence and outliers show, and what others report."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from statistics import median

import numpy as np

from tdloc_ros.diagnose import tuning
from tdloc_ros.diagnose.finding import Finding, length, listed, seconds
from tdloc_ros.diagnose.fitting import Fit, Scene
from tdloc_ros.model.beacons import Beacons, spell_id
from tdloc_ros.model.delay import sight
from tdloc_ros.model.fix import FixStatus
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update

_CHECK_SENSOR = "check its driver and its mount"
_ONE_CLOCK = "stamp it and the pings by one clock"
RELAYED = {  # causes of problems that become findings, and the advice for each
    "stale": "have the driver send each range once",
    "no reply": "have the driver leave such echoes out, or set max_range below that",
    "mirror": "set side (--side), or move a beacon off the line or plane of the others",
    "symmetry": "give an initial pose, or move a beacon so that the layout is not symmetric",
    "wheels": "check it for slip, for its frame, and that it gives any sideways speed",
    **dict.fromkeys(["imu", "rangefinder", "barometer", "depth gauge"], _CHECK_SENSOR),
    **{f"{name} clock": _ONE_CLOCK for name in ["wheel odometry", "IMU", "rangefinder", "barometer", "depth gauge"]},
}
OF_THE_TRACK = "wheels", "imu", "mirror"  # problems that a wrong track causes
EXPLAINS = {  # by a finding's cause, the problems and findings that it accounts for
    **dict.fromkeys(["table unit", "delay unit", "medium"], ("too long", "too short", "under latency", "restart")),
    **dict.fromkeys(["swap", "misplaced", "height", "offset"], ("restart",)),
    **dict.fromkeys(["wheels", "mount", "lag", "mirrored"], ("wheels", "imu", "restart")),
    **dict.fromkeys(["dimensions", "shared stamp", "ambiguous", "unexplained"], (*OF_THE_TRACK, "restart")),
    "smoothing": (*OF_THE_TRACK, "lag"),
    "imu": ("imu",),
    "stamps": ("repeat", "duplicate", "too many echoes", "restart"),
}
_OTHER_SIDE = "keep further from the beacons' line or plane, or move a beacon off it"
_WITHOUT_FIX = {
    FixStatus.TOO_FEW_ECHOES: "tdloc plan shows where too few beacons are in range",
    FixStatus.DEGENERATE: "spread the beacons round the vehicle; tdloc plan shows where they leave a direction open",
    FixStatus.INCONSISTENT: "check range_sigma and the beacon table",
}
_STAMP_ADVICE = "stamp each ping with its transmit time: in a file in seconds, and in Python as round(seconds * 1e9)"
_STAMP_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_OUT_OF_PROPORTION = 200.0, 20.0  # times under and over max_speed, which is itself only good to a factor of a few
_MOVED = 20.0  # times the noise: only motion does that
_ALIKE = 6  # delays from one beacon under one stamp, which is more than reflections make


def relay(problem: Problem, settings: Settings) -> Finding:
    """A problem whose cause is in `RELAYED`, as a finding."""
    cause, message = problem
    text, _, consequence = message.partition("; ")
    if cause == "mirror":  # its message may end in a remedy of its own
        advice = consequence or (RELAYED[cause] if settings.side == "none" else _OTHER_SIDE)
        return Finding(cause, FixStatus.AMBIGUOUS.value, text, advice)
    return Finding(cause, f"{text}, so {consequence}" if consequence else text, "", RELAYED[cause])


def judge_resolution(pings: Sequence[AnyPing]) -> Finding | None:
    """Whether different pings share a stamp. One message that is delivered twice does not count."""
    stamps = {ping.stamp_ns for ping in pings}
    if len(stamps) > 1 and any(stamp_ns % NANOSECONDS for stamp_ns in stamps):
        return None
    values: dict[object, set[float]] = defaultdict(set)
    for ping in pings:
        for *ids, value, _ in ping[1]:
            if ids != [""]:
                values[ping.stamp_ns, ping.transducer, tuple(ids)].add(value)
    each = median(map(len, values.values())) if values else 0
    if len(stamps) == 1 and each >= _ALIKE:
        evidence = f"a beacon has {each:.0f} different delays at {seconds(int(pings[-1].stamp_ns))}"
        return Finding("stamps", "all pings have the same stamp", evidence, _STAMP_ADVICE, discredits=True)
    gaps = [sorted(own)[1] / min(own) - 1 for own in values.values() if len(own) > 1 and min(own) > 0]
    if each >= _ALIKE or (each >= 2 and len(gaps) >= 3 * _ALIKE and median(gaps) < 0.1):  # reflections come later
        evidence = f"a beacon has {each:.0f} different delays under each, of which one is used"
        return Finding("stamps", "the stamps are whole seconds", evidence, _STAMP_ADVICE)
    return None


def judge_pace(scene: Scene, fit: Fit) -> Finding | None:
    """Whether the stamps make the vehicle absurdly slow or fast. A slow one's positions are right in any case."""
    most, points = scene.settings.max_speed, fit.points[:, :2]
    step, stride = (float(np.median(np.linalg.norm(points[gap:] - points[:-gap], axis=1))) for gap in (1, 3))
    extent = np.linalg.norm(np.ptp(points, axis=0))
    if len(points) < 16 or extent < _MOVED * fit.noise or stride < 2.4 * step:  # only a steady drive shows a speed
        return None
    speed = step * (len(points) - 1) / scene.rounds.times[-1]
    evidence = f"read as seconds, ranges come every {scene.rounds.interval:.2g} s and the vehicle does {speed:.2g} m/s"
    if speed > _OUT_OF_PROPORTION[1] * most:
        return Finding("stamps", "the stamps run far too slowly", evidence, _STAMP_ADVICE, discredits=True)
    if speed < most / _OUT_OF_PROPORTION[0] and scene.rounds.period > 5:
        unit = min(_STAMP_UNITS, key=lambda unit: abs(np.log(3 * speed * _STAMP_UNITS[unit] / most + 1e-30)))
        advice = f"{_STAMP_ADVICE}; or lower max_speed if it is that slow"
        return Finding("stamps", f"the stamps may be in {unit}", evidence, advice)
    return None


def judge_ids(pings: Sequence[AnyPing], beacons: Beacons) -> Finding | None:
    """Ids that keep coming and are not in the table. One that comes once is a garbled message."""
    counts = Counter(spell_id(name) for ping in pings for each in ping[1] for name in each[:-2])
    often = (name for name, count in counts.items() if count >= min(3, len(pings)))
    unknown = sorted(name for name in often if name and name not in beacons.index)
    if not unknown:
        return None
    theirs, ours = (listed([repr(name[:40]) for name in names]) for names in (unknown, beacons.ids))
    text, advice = f"echoes come from the unknown ids {theirs}", "add them, spelt as the driver spells them"
    return Finding("unknown ids", text, f"the beacon table has {ours}", advice)


def judge_return_leg(update: Update, settings: Settings) -> Finding | None:
    """Whether the tracker has found that the signal is not the round trip of sound that the settings describe."""
    if not (update.errors and update.errors.one_way) or settings.one_way or is_radio(update.propagation_speed):
        return None
    advice = "set one_way for sound that goes one way, or propagation_speed for radio"
    return Finding("one way", "the ranges show no time of flight out and back", "", advice, warning=False)


def judge_silence(scene: Scene, fit: Fit, heard: set[int]) -> Iterator[Finding]:
    """Beacons whose rows were not `heard`, although for most of the time they were nearer than some that were."""
    if len(heard) == len(scene.beacons):
        return
    distances = sight(fit.points[:, None, :3], scene.beacons.positions)[0]
    reach = np.where(fit.inliers > 0.5, distances[:, scene.rounds.rows], 0.0).max(axis=1, keepdims=True)
    silent = [row for row in np.flatnonzero((distances < reach).mean(axis=0) > 0.5).tolist() if row not in heard]
    if len(silent) <= len(heard) / 3:  # more than that are behind walls or racks
        for name in (scene.beacons.ids[row] for row in silent):
            evidence = "beacons further away are heard"
            yield Finding("silent", f"{name} is silent", evidence, "check its power and its id", beacons=(name,))


def judge_reflections(scene: Scene, fit: Fit) -> Iterator[Finding]:
    """Beacons whose echoes are late a quarter to half of the time, and decisively more often than the others'."""
    late = (fit.inliers < 0.5) & (fit.residuals > 0)
    counts, heard = late.sum(axis=0), scene.rounds.heard.sum(axis=0)
    usual = heard * np.maximum((counts.sum() - counts) / (heard.sum() - heard), min(tuning.OUTLIERS))
    surprise = 2 * (counts * np.log(counts / usual) - counts + usual)  # a score, by Poisson's law
    for column in np.flatnonzero((heard <= 4 * counts) & (2 * counts < heard) & (surprise > tuning.SURE)):
        name, excess = scene.names[column], float(np.median(fit.residuals[late[:, column], column]))
        evidence = f"{counts[column]} of {heard[column]} read about {length(excess)} long"
        advice = "clear its path of obstacles and reflectors"
        yield Finding("scatter", f"{name}'s echoes are often late", evidence, advice, beacons=(name,))


def judge_absence(unlocated: Sequence[Update], settings: Settings) -> Finding:
    """Why these pings have no estimate, going by the fixes of three of them."""
    fixes = [update.fix for update in unlocated[:: -max(len(unlocated) // 3, 1)][:3]]
    failed = [fix for fix in fixes if fix and fix.status is not FixStatus.OK]
    if not failed:
        advice = "turn tracking off (--no-tracking) to see what each gives alone" if settings.tracking else ""
        return Finding("no position", "the pings do not agree on a track", "", advice)
    status = Counter(fix.status for fix in failed).most_common(1)[0][0]
    fix = next(fix for fix in failed if fix.status is status)
    if not median(fix.echoes.size for fix in failed):
        dropped = Counter(problem.cause for update in unlocated for problem in update.problems)
        evidence = f"most are dropped as {dropped.most_common(1)[0][0]!r}" if dropped else "the pings are empty"
        return Finding("no position", "no usable echo", evidence, "check the driver and the beacons' power")
    if status is FixStatus.AMBIGUOUS:
        return relay(Problem("mirror", fix.reason), settings)._replace(text=f"no fix: {status.value}")
    return Finding("no position", f"no fix: {status.value}", fix.reason, _WITHOUT_FIX.get(status, ""))
