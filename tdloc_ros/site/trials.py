"""Find settings under which the localizer follows a drive on a site that is not calibrated yet."""

from collections.abc import Iterable, Iterator

import numpy as np

from tdloc_ros.fit import Recording
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Echo, Input, Mount, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_WIDENING = 3.0  # from one trial's noise to the next
_LOOSEST = 0.15  # of the site's width, as a range's deviation; looser still would accept anything
_FURTHEST = 3.0  # site widths away; from further off the beacons line up, and a loose track there fits any latency
_MARGIN = 2.0  # on the noise that just works, for the parts of the drive that were not tried
_SAMPLES = 3  # a trial runs on this many pieces of the recording
_SAMPLE_PINGS, _SAMPLE_ECHOES = 16, 100  # in each, at least: enough to start a track and to keep it
_ENOUGH = 0.6  # of the echoes accepted


def workable(recording: Recording, beacons: Beacons, settings: Settings) -> tuple[Beacons, Settings | None]:
    """The table and the settings that work on some samples, or else the best. No settings if all are hopeless."""
    mounts = [item for item in recording.sessions[0] if isinstance(item, Mount)]
    pings, audible = recording.pings, np.unique(recording.ping)
    count = max(_SAMPLE_PINGS, _SAMPLE_ECHOES * len(audible) // len(recording.ping))
    samples = [[*mounts, *(pings[i] for i in piece[:count])] for piece in np.array_split(audible, _SAMPLES)]
    best = 0.0, beacons, settings
    for table, loose in _trials(recording, beacons, settings):
        tried = samples if loose is settings else [list(map(plain, sample)) for sample in samples]
        runs = (_while_hopeful(replay(Localizer(table, loose), sample), count // 2) for sample in tried)
        share = float(np.mean([confirmed(run)[1] for run in runs]))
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


def plain(item: Input) -> Input:
    """Without the echoes' own variances, which would override a wider noise."""
    if not isinstance(item, Ping):
        return item
    return item._replace(echoes=[Echo(echo.beacon, echo.delay) for echo in item.echoes])


def _while_hopeful(updates: Iterable[Update], patience: int) -> Iterator[Update]:
    """Stop if so many pings give no estimate at all. Pings that fit nothing are the slowest to solve."""
    hopeful = False
    for number, update in enumerate(updates, 1):
        yield update
        hopeful |= update.estimate is not None
        if number >= patience and not hopeful:
            return


def confirmed(updates: Iterable[Update]) -> tuple[list[Estimate | None], float]:
    """Each estimate that most of its ping's echoes agree with, and the share of all echoes that were accepted."""
    estimates, accepted, heard = [], 0, 0
    for update in updates:
        own = sum(echo.accepted for echo in update.echoes) if update.estimate else 0
        estimates.append(update.estimate if 2 * own > len(update.echoes) else None)
        accepted, heard = accepted + own, heard + len(update.echoes)
    return estimates, accepted / max(heard, 1)
