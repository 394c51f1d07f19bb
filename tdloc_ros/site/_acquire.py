"""A first track on a site that is not calibrated yet, where the localizer as configured may accept nothing."""

from collections.abc import Iterable, Iterator

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Echo, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.smoother.recording import Recording
from tdloc_ros.track.smoother.start import Start, Watch, confirmed, make_start

_WIDENING = 3.0  # from one trial's delay_sigma to the next
_LOOSEST = 0.15  # of the site's width, as a range's deviation; looser still would accept anything
_SAMPLES, _SAMPLE_PINGS = 4, 40  # a trial runs on this many pieces of the recording
_ENOUGH, _TOO_LITTLE = 0.7, 0.3  # shares of the echoes accepted


def acquire(recording: Recording, beacons: Beacons, settings: Settings, watch: Watch) -> tuple[Start, Beacons]:
    """Track with the least widening of `delay_sigma` that works. Also gives the table that it worked with."""
    pings = recording.pings
    samples = [[pings[i] for i in piece[:_SAMPLE_PINGS]] for piece in np.array_split(np.arange(len(pings)), _SAMPLES)]
    best = 0.0, beacons, settings
    for table, loose in _trials(recording, beacons, settings):
        accepted = [
            echo.accepted and update.estimate is not None
            for update in _track(samples, table, loose)
            for echo in update.echoes
        ]
        best = max(best, (sum(accepted) / max(len(accepted), 1), table, loose), key=lambda trial: trial[0])
        if best[0] >= _ENOUGH:
            break

    share, table, loose = best
    seeds = [confirmed(update) for update in watch(_track(recording.sessions, table, loose))]
    if share < _TOO_LITTLE or not any(seeds):
        raise InputError(
            "no track fits these echoes, even loosely; check each beacon's name and position, propagation_speed, "
            "height and dimensions, and set side if the beacons share a line or plane"
        )
    return make_start(recording, seeds, table, settings), table


def _trials(recording: Recording, beacons: Beacons, settings: Settings) -> Iterator[tuple[Beacons, Settings]]:
    """Ever looser settings. Where the ranges are too long for the site, also a table with a guess at the latency."""
    speed = float(np.median(recording.speed))
    middle = beacons.positions.mean(0)
    if settings.dimensions == 2:
        middle[2] = settings.height
    to_middle = np.linalg.norm(beacons.positions - middle, axis=1)[recording.beacon]
    excess = float(np.median((recording.delay - beacons.latencies[recording.beacon]) * speed / 2 - to_middle))
    tables = [beacons]
    if excess > _LOOSEST * beacons.width:
        tables.append(Beacons(beacons.ids, beacons.positions, beacons.latencies + 2 * excess / speed))

    sigma = recording.range_sigma
    while True:
        for table in tables:
            yield table, settings.changed(tracking=True, delay_sigma=2 * sigma / speed)
        if sigma >= _LOOSEST * beacons.width:
            return
        sigma = min(sigma * _WIDENING, _LOOSEST * beacons.width)


def _track(sessions: Iterable[Iterable[object]], beacons: Beacons, settings: Settings) -> Iterator[Update]:
    """Echoes lose their own variances here, since those would override the wider `delay_sigma`."""
    for session in sessions:
        pings = (item for item in session if isinstance(item, Ping))
        plain = (ping._replace(echoes=[Echo(echo.beacon, echo.delay) for echo in ping.echoes]) for ping in pings)
        yield from replay(Localizer(beacons, settings), plain)
