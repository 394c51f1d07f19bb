"""A first track on a site that is not calibrated yet, where the localizer as configured may accept nothing."""

from collections.abc import Iterable, Iterator

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Echo, Ping
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import TrackState, Update
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.smoother._recording import Recording
from tdloc_ros.track.smoother._start import Start, Watch, confirmed, make_start

_WIDENING = 3.0  # from one trial's delay_sigma to the next
_LOOSEST = 0.15  # of the site's width, as a range's deviation; looser still would accept anything
_FURTHEST = 3.0  # site widths away; from further off the beacons line up, and a loose track there fits any latency
_MARGIN = 2.0  # on the delay_sigma that just works, for the parts of the drive that were not tried
_PER_MANOEUVRE = 3  # pings that a first track needs in max_speed / max_acceleration
_SAMPLES, _SAMPLE_PINGS = 4, 30  # a trial runs on this many pieces of the recording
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
    loose = loose.changed(delay_sigma=_MARGIN * loose.delay_sigma)
    updates = _track(recording.sessions, table, loose, _stride(recording, settings))
    seeds = [confirmed(update) for update in watch(updates)]
    if share < _TOO_LITTLE or not any(seeds):
        raise InputError(
            "no track fits these echoes, even loosely; check each beacon's name, position and rough latency, "
            "propagation_speed, height and dimensions, and set side if the beacons share a line or plane"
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
    tables = [beacons] if excess < _FURTHEST * beacons.width else []
    if excess > _LOOSEST * beacons.width:
        tables.append(Beacons(beacons.ids, beacons.positions, beacons.latencies + 2 * excess / speed))

    sigma = recording.range_sigma
    while True:
        for table in tables:
            yield table, settings.changed(tracking=True, delay_sigma=2 * sigma / speed)
        if sigma >= _LOOSEST * beacons.width:
            return
        sigma = min(sigma * _WIDENING, _LOOSEST * beacons.width)


def _stride(recording: Recording, settings: Settings) -> int:
    """One ping in so many is enough for a first track, where each gives a position by itself."""
    if np.median(np.bincount(recording.ping)) <= settings.dimensions + 1:
        return 1
    return max(int(settings.max_speed / settings.max_acceleration / _PER_MANOEUVRE / recording.interval), 1)


def _track(
    sessions: Iterable[Iterable[object]], beacons: Beacons, settings: Settings, stride: int = 1
) -> Iterator[Update]:
    """An update for each ping, though those between strides are only screened."""
    for session in sessions:
        localizer = Localizer(beacons, settings)
        for number, ping in enumerate(item for item in session if isinstance(item, Ping)):
            if number % stride:
                echoes, problems = screen(ping, beacons, settings)
                yield Update(ping.stamp_ns, TrackState.COASTING, None, None, (), problems, echoes.speed)
            else:  # an echo's own variance would override the wider delay_sigma
                yield localizer.add_ping(ping._replace(echoes=[Echo(echo.beacon, echo.delay) for echo in ping.echoes]))
