"""A first track on a site that is not calibrated yet, and the localizer's diagnosis of it."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.fit import tuning
from tdloc_ros.fit.excerpts import Excerpt
from tdloc_ros.fit.recording import Recording, gather
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import AnyPing, Arrivals, Differences, Input, Mount, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update
from tdloc_ros.site.drive import well_heard
from tdloc_ros.site.progress import Watch
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

# Faults that the localizer puts right as it goes. A fit does not, and would hide them in latencies and the speed.
_MISREAD = "table unit", "delay unit", "medium", "dimensions", "shared stamp"


class Start(NamedTuple):
    """Where the fit starts from."""

    recording: Recording
    track: Track
    table: Beacons  # as the diagnosis corrects it, and with a guess at a long reply latency
    findings: Sequence[Finding]


class _Run(NamedTuple):
    """What the localizer made of the drives."""

    track: Track  # of the main transducer
    share: float  # of the echoes, that it accepted
    findings: list[Finding]
    one_way: bool  # the echoes have shown that the signal has no return leg


class _Trial(NamedTuple):
    """A way to track."""

    table: Beacons
    settings: Settings
    widened: bool = False  # its noise is wider than the given one, and overrides the echoes' own

    def run(self, inputs: Iterable[Input], findings: list[Finding]) -> Iterator[tuple[Update, float]]:
        """Each update, and the share of the latest echoes that bear it out. The verdict then joins the `findings`."""
        localizer, share = Localizer(self.table, self.settings), 0.0
        for update in replay(localizer, map(_without_variances, inputs) if self.widened else inputs):
            if update.echoes:  # pings in quick succession are judged together
                share = sum(echo.accepted for echo in update.echoes) / len(update.echoes)
            yield update, share if update.estimate else 0.0
        findings += localizer.conclude()


def acquire(excerpts: Sequence[Excerpt], beacons: Beacons, settings: Settings, watch: Watch) -> Start:
    """Track as `locate` would or, where that accepts too little, with the least widening of the noise that works."""
    recording = gather(excerpts, beacons, settings)
    well_heard(recording, settings)  # refuses too few beacons, before the time that tracking takes
    given = _Trial(beacons, settings.changed(tracking=True))
    first = last = _follow(excerpts, recording, given, watch)
    trial = given._replace(table=_correct_table(beacons, first.findings))
    if first.share < tuning.ENOUGH_ACCEPTED or trial.table is not beacons:
        trial = _choose_trial(excerpts, recording, trial)
        last = _follow(excerpts, recording, trial, watch)
    # A wider noise can hide a fault, so the first findings stand unless the table has changed.
    findings = first.findings + last.findings if trial.table is beacons else last.findings
    refuse_findings(findings, _MISREAD)
    if last.share < tuning.LEAST_ACCEPTED:
        raise InputError(
            "no track fits these echoes, even loosely; check each beacon's name, position and rough latency, "
            "propagation_speed, height and dimensions, and set side if the beacons share a line or plane"
        )
    if last.one_way:
        recording = recording._replace(flight=np.zeros_like(recording.flight))
    return Start(recording, last.track, trial.table, list({finding.key: finding for finding in findings}.values()))


def refuse_findings(findings: Iterable[Finding], causes: Collection[str]) -> None:
    """Raise `InputError` for a finding that discredits the track, or has one of these `causes`."""
    for finding in findings:
        if finding.discredits or finding.cause in causes:
            raise InputError(finding.message)


def _correct_table(beacons: Beacons, findings: Iterable[Finding]) -> Beacons:
    """The table with the diagnosis's swaps and far moves; the same object if it has none. The fit finds near ones."""
    rows = set(map(tuple, beacons.positions))
    far = tuning.FAR_MOVE * beacons.width
    proposed = {
        name: place
        for finding in findings
        for name, place in finding.positions.items()
        if tuple(place) in rows or math.dist(place, beacons.positions[beacons.index[name]]) > far
    }
    if not proposed:
        return beacons
    positions = [proposed.get(name, given) for name, given in zip(beacons.ids, beacons.positions, strict=True)]
    return Beacons(beacons.ids, positions, beacons.latencies)


def _follow(excerpts: Sequence[Excerpt], recording: Recording, trial: _Trial, watch: Watch) -> _Run:
    waiting: dict[int, deque[int]] = defaultdict(deque)  # the pings of each stamp
    for ping, stamp_ns in enumerate(recording.stamps_ns):
        waiting[stamp_ns].append(ping)
    total = sum(isinstance(item, AnyPing) for excerpt in excerpts for item in excerpt.inputs)
    position, angles = np.full((2, len(recording.times), 3), np.nan)
    findings: list[Finding] = []
    shares, one_way = [], False
    for update, share in chain.from_iterable(trial.run(excerpt.inputs, findings) for excerpt in excerpts):
        watch("locating", total)
        if not waiting[update.stamp_ns]:
            continue
        ping = waiting[update.stamp_ns].popleft()
        shares.append(share)
        one_way = update.errors.one_way if update.errors else one_way
        if update.estimate and share >= tuning.LEAST_ACCEPTED:
            position[ping] = update.estimate.position
            if update.estimate.has_heading:  # it is then of base_link
                attitude = update.estimate.attitude
                tilt = (attitude.roll, attitude.pitch) if attitude else (0.0, 0.0)
                angles[ping] = *tilt, update.estimate.yaw

    oriented, rotation = np.isfinite(angles[:, 0]), np.full((len(position), 3, 3), np.nan)
    if oriented.any():
        rotation[oriented] = Rotation.from_euler("xyz", angles[oriented]).as_matrix()
        position[oriented] += rotation[oriented] @ recording.arms[0]
    return _Run(Track(position, rotation), float(np.mean(shares)), findings, one_way)


def _choose_trial(excerpts: Sequence[Excerpt], recording: Recording, given: _Trial) -> _Trial:
    """The first that works on a few samples of the drive, or else the best."""
    inputs = max((excerpt.inputs for excerpt in excerpts), key=len)
    mounts, pings = ([item for item in inputs if isinstance(item, kind)] for kind in (Mount, AnyPing))
    count = max(tuning.TRIAL_PINGS, tuning.TRIAL_ECHOES * len(recording.times) // len(recording.ping))
    firsts = np.arange(tuning.TRIAL_SAMPLES) * len(pings) // tuning.TRIAL_SAMPLES
    samples = [mounts + pings[first : first + count] for first in firsts]
    best, best_share = given, 0.0
    for trial in _list_trials(recording, given):
        share = np.mean([own for sample in samples for _, own in trial.run(sample, [])])
        if share > best_share:
            best, best_share = trial, float(share)
        if share >= tuning.ENOUGH_ACCEPTED:
            break
    if not best.widened:
        return best
    return best._replace(settings=best.settings.changed(range_sigma=tuning.NOISE_MARGIN * best.settings.range_sigma))


def _list_trials(recording: Recording, given: _Trial) -> list[_Trial]:
    """Ever wider noise. Where the ranges are too long for the site, also a table with a guess at the latency.

    A vehicle far outside the site has such ranges too, so the table as given keeps two steps ahead of the guess.
    """
    table, settings = given.table, given.settings
    heard = table.positions[np.unique(recording.beacon)]
    middle, width = heard.mean(0), float(np.linalg.norm(np.ptp(heard, axis=0)))
    if settings.dimensions == 2:
        middle[2] = settings.height
    to_middle = np.linalg.norm(table.positions - middle, axis=1)[recording.beacon]
    excess = 0.0 if recording.is_relative else float(np.median(recording.ranges(table) - to_middle))
    guess = Beacons(table.ids, table.positions, table.latencies + excess / recording.to_range)

    sigmas, loosest = [recording.range_sigma], min(tuning.LOOSEST * width, 1e3)
    while sigmas[-1] < loosest:
        sigmas.append(min(sigmas[-1] * tuning.WIDENING, loosest))
    ladder = [settings.changed(range_sigma=sigma) for sigma in sigmas]
    ranked = [(0, given)]
    if excess < tuning.FURTHEST * width:
        ranked += [(step, _Trial(table, wider, widened=True)) for step, wider in enumerate(ladder) if step]
    if excess > tuning.LOOSEST * width:
        ranked += [(step + 2, _Trial(guess, wider, widened=True)) for step, wider in enumerate(ladder)]
    return [trial for _, trial in sorted(ranked, key=lambda pair: pair[0])]


def _without_variances(item: Input) -> Input:
    if isinstance(item, Ping):
        return item._replace(echoes=[each._replace(variance=0.0) for each in item.echoes])
    if isinstance(item, Differences):
        return item._replace(differences=[each._replace(variance=0.0) for each in item.differences])
    if isinstance(item, Arrivals):
        return item._replace(arrivals=[each._replace(variance=0.0) for each in item.arrivals])
    return item
