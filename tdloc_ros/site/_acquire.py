"""A first track on a site that is not calibrated yet, where the localizer as configured may accept nothing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tdloc_ros._diagnose import Diagnosis, Finding
from tdloc_ros._fit import Recording, Track
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Echo, Input, Mount, Ping
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

Watch = Callable[[Iterable[Update]], Iterable[Update]]  # passes on every update of the first track

_WIDENING = 3.0  # from one trial's noise to the next
_LOOSEST = 0.15  # of the site's width, as a range's deviation; looser still would accept anything
_FURTHEST = 3.0  # site widths away; from further off the beacons line up, and a loose track there fits any latency
_MARGIN = 2.0  # on the noise that just works, for the parts of the drive that were not tried
_SAMPLES = 3  # a trial runs on this many pieces of the recording
_SAMPLE_PINGS, _SAMPLE_ECHOES = 16, 100  # in each, at least: enough to start a track and to keep it
_ENOUGH, _TOO_LITTLE = 0.6, 0.3  # shares of the echoes accepted


class Start(NamedTuple):
    """Where the fit starts from."""

    track: Track
    table: Beacons  # with swaps undone, and a guess at a long reply latency
    swapped: dict[str, str]  # each of these beacons has the position that the given table had for the other
    findings: Sequence[Finding]  # on that table


def acquire(recording: Recording, beacons: Beacons, settings: Settings, watch: Watch) -> Start:
    """Track as `locate` would or, where that accepts too little, with the least widening of the noise that works."""
    start, share = _start(recording, beacons, settings.changed(tracking=True), watch)
    swaps = [zip(each.beacons, each.places, strict=True) for each in start.findings if each.cause == "swap"]
    swapped = dict(chain.from_iterable(swaps))
    if swapped:
        rows = [beacons.index[swapped.get(name, name)] for name in beacons.ids]
        table = Beacons(beacons.ids, beacons.positions[rows], beacons.latencies)
        start, share = _start(recording, table, settings.changed(tracking=True), iter)
    for finding in start.findings:
        if finding.discredits:
            raise InputError(finding.message)
    if share < _TOO_LITTLE:
        raise InputError(
            "no track fits these echoes, even loosely; check each beacon's name, position and rough latency, "
            "propagation_speed, height and dimensions, and set side if the beacons share a line or plane"
        )
    return start._replace(swapped=swapped)


def _start(recording: Recording, beacons: Beacons, settings: Settings, watch: Watch) -> tuple[Start, float]:
    """The whole recording, tracked and diagnosed, and the share of its echoes that were accepted."""
    table, loose = _workable(recording, beacons, settings)
    diagnosis = Diagnosis(table, settings)

    def inputs(session: list[Input]) -> Iterator[Input]:
        for item in session:
            diagnosis.add(item)
            yield item if loose is settings else _plain(item)

    def unlocated(ping: Ping) -> Update:
        echoes, problems = screen(ping, table, settings)
        return Update(ping.stamp_ns, TrackState.ACQUIRING, None, None, (), problems, echoes.speed)

    def updates() -> Iterator[Update]:
        sessions = map(inputs, recording.sessions)
        pings = (item for item in chain.from_iterable(sessions) if isinstance(item, Ping))
        for update in _replay(sessions, table, loose) if loose else map(unlocated, pings):
            diagnosis.observe(update)
            yield update

    estimates, share = _confirmed(watch(updates()))
    return Start(_track(estimates, recording), table, {}, diagnosis.conclude()), share


def _workable(recording: Recording, beacons: Beacons, settings: Settings) -> tuple[Beacons, Settings | None]:
    """The table and the settings that work on some samples, or else the best. No settings if all are hopeless."""
    mounts = [item for item in recording.sessions[0] if isinstance(item, Mount)]
    pings, audible = recording.pings, np.unique(recording.ping)
    count = max(_SAMPLE_PINGS, _SAMPLE_ECHOES * len(audible) // len(recording.ping))
    samples = [[*mounts, *(pings[i] for i in piece[:count])] for piece in np.array_split(audible, _SAMPLES)]
    best = 0.0, beacons, settings
    for table, loose in _trials(recording, beacons, settings):
        tried = samples if loose is settings else [list(map(_plain, sample)) for sample in samples]
        runs = (_while_hopeful(_replay([sample], table, loose), count // 2) for sample in tried)
        share = float(np.mean([_confirmed(run)[1] for run in runs]))
        best = max(best, (share, table, loose), key=lambda trial: trial[0])
        if best[0] >= _ENOUGH:
            break
    share, table, loose = best
    if not share:
        return beacons, None
    return table, loose if loose is settings else loose.changed(range_sigma=_MARGIN * loose.range_sigma)


def _trials(recording: Recording, beacons: Beacons, settings: Settings) -> Iterator[tuple[Beacons, Settings]]:
    """Ever looser settings. Where the ranges are too long for the site, also a table with a guess at the latency.

    A vehicle far outside the site has such ranges too, so the table as given keeps two steps ahead of the guess.
    """
    heard = beacons.positions[np.unique(recording.beacon)]
    middle, width = heard.mean(0), float(np.linalg.norm(np.ptp(heard, axis=0)))
    if settings.dimensions == 2:
        middle[2] = settings.height
    to_middle = np.linalg.norm(beacons.positions - middle, axis=1)[recording.beacon]
    ranges = (recording.delay - beacons.latencies[recording.beacon]) * recording.to_range
    excess = float(np.median(ranges - to_middle))
    guess = Beacons(beacons.ids, beacons.positions, beacons.latencies + excess / recording.to_range)

    sigmas = [recording.range_sigma]
    while sigmas[-1] < (loosest := min(_LOOSEST * width, 1e3)):
        sigmas.append(min(sigmas[-1] * _WIDENING, loosest))
    ladder = [settings.changed(range_sigma=sigma) for sigma in sigmas]
    trials = [(0, beacons, settings)]
    if excess < _FURTHEST * width:
        trials += [(step, beacons, loose) for step, loose in enumerate(ladder) if step]
    if excess > _LOOSEST * width:
        trials += [(step + 2, guess, loose) for step, loose in enumerate(ladder)]
    return (trial[1:] for trial in sorted(trials, key=lambda trial: trial[0]))


def _plain(item: Input) -> Input:
    """Without the echoes' own variances, which would override a wider noise."""
    if not isinstance(item, Ping):
        return item
    return item._replace(echoes=[Echo(echo.beacon, echo.delay) for echo in item.echoes])


def _replay(sessions: Iterable[Iterable[Input]], beacons: Beacons, settings: Settings) -> Iterator[Update]:
    return chain.from_iterable(replay(Localizer(beacons, settings), session) for session in sessions)


def _while_hopeful(updates: Iterable[Update], patience: int) -> Iterator[Update]:
    """Stop if so many pings give no estimate at all. Pings that fit nothing are the slowest to solve."""
    hopeful = False
    for number, update in enumerate(updates, 1):
        yield update
        hopeful |= update.estimate is not None
        if number >= patience and not hopeful:
            return


def _confirmed(updates: Iterable[Update]) -> tuple[list[Estimate | None], float]:
    """Each estimate that most of its ping's echoes agree with, and the share of all echoes that were accepted."""
    estimates, accepted, heard = [], 0, 0
    for update in updates:
        own = sum(echo.accepted for echo in update.echoes) if update.estimate else 0
        estimates.append(update.estimate if 2 * own > len(update.echoes) else None)
        accepted, heard = accepted + own, heard + len(update.echoes)
    return estimates, accepted / max(heard, 1)


def _track(estimates: Sequence[Estimate | None], recording: Recording) -> Track:
    """The main transducer's track. An estimate is of base_link once it has a heading."""
    position, angles = np.full((2, len(estimates), 3), np.nan)
    for number, estimate in enumerate(estimates):
        if estimate:
            position[number] = estimate.position
            if estimate.has_heading:
                angles[number] = *(estimate.attitude[:2] if estimate.attitude else (0.0, 0.0)), estimate.yaw
    oriented, rotation = np.isfinite(angles[:, 0]), np.full((len(estimates), 3, 3), np.nan)
    if oriented.any():
        rotation[oriented] = Rotation.from_euler("xyz", angles[oriented]).as_matrix()
        position[oriented] += rotation[oriented] @ recording.arms[0]
    return Track(position, rotation)
