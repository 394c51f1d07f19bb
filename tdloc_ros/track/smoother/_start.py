"""Where a batch fit starts: the causal track, cut into stretches wherever it pauses for long or jumps."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from tdloc_ros.model.arrays import Floats, Indices, Mask
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update
from tdloc_ros.track.smoother._recording import Recording
from tdloc_ros.track.smoother._spline import Spline

Watch = Callable[[Iterable[Update]], Iterable[Update]]  # passes on every update of the causal track

_LONGEST_GAP = 100  # knots; bounds the memory that one ping can cost
_UNSURE, _NEIGHBOURS = 4.0, 31  # times the standard deviation that is usual among so many estimates
_JUMP = 3.0  # standard deviations; a needless cut costs little


class Start(NamedTuple):
    """A first track."""

    spline: Spline
    knots: Floats  # (K, p) m, the transducer's position
    stretch: Indices  # (P,) of each ping; -1 where it is far from any known position
    jumps: Floats  # s, where a stretch begins only because the causal track jumped
    reach: float  # s before and after a known position in which echoes can still be placed


class _Seeds(NamedTuple):
    """Causal estimates of the transducer."""

    ping: Indices
    time: Floats
    position: Floats
    velocity: Floats
    position_variance: Floats
    velocity_variance: Floats

    def at(self, times: Floats) -> Floats:
        """Positions between the seeds, and straight on beyond them."""
        inside = np.column_stack([np.interp(times, self.time, axis) for axis in self.position.T])
        settled = int(np.argmax(self.velocity_variance <= 4 * np.median(self.velocity_variance)))
        before, after = np.minimum(times - self.time[0], 0), np.maximum(times - self.time[-1], 0)
        return inside + np.outer(before, self.velocity[settled]) + np.outer(after, self.velocity[-1])


def confirmed(update: Update) -> Estimate | None:
    """The update's estimate, if most of its ping's echoes agree with it."""
    accepted = sum(echo.accepted for echo in update.echoes)
    return update.estimate if 2 * accepted > len(update.echoes) else None


def make_start(
    recording: Recording,
    estimates: Sequence[Estimate | None],
    beacons: Beacons,
    settings: Settings,
    bridged: ArrayLike = (),
) -> Start:
    """`estimates` has an entry for each ping, and at least one that is not None. `bridged` are jumps to ignore."""
    times, interval = recording.times, recording.interval
    # Between knots, even the hardest acceleration bends the path by well under the noise.
    step = max(math.sqrt(recording.range_sigma / settings.max_acceleration), interval) / 2
    if len(recording.wheels):  # which show far finer motion than echoes do
        step = max(step / 4, interval / 2)
    manoeuvre = settings.max_speed / settings.max_acceleration
    longest_gap = min(max(5 * manoeuvre, 10 * interval), _LONGEST_GAP * step)
    reach = min(max(manoeuvre, 15 * interval), longest_gap)

    seeds = _seeds(times, estimates, settings)
    paused = np.r_[True, (np.diff(seeds.time) > longest_gap) | (np.diff(recording.session[seeds.ping]) != 0)]
    jumped = np.r_[False, _jumped(seeds, settings)] & ~paused & ~np.isin(seeds.time, bridged)
    ahead = np.append(bridged, np.inf)
    sound = paused | jumped | (ahead[np.searchsorted(ahead, seeds.time, "right")] - seeds.time > reach)
    rows = np.split(np.arange(len(sound)), np.flatnonzero(paused | jumped)[1:])
    parts = [_Seeds._make(column[own[sound[own]]] for column in seeds) for own in rows]
    handovers = [0, *(_handover(*pair, reach, recording, beacons) for pair in pairwise(parts)), len(times)]

    stretch = np.full(len(times), -1)
    spans = []
    for number, (part, (first, end)) in enumerate(zip(parts, pairwise(handovers), strict=True)):
        pings = np.arange(first, end)
        near = (part.time[0] - reach <= times[pings]) & (times[pings] <= part.time[-1] + reach)
        pings = pings[near & (recording.session[pings] == recording.session[part.ping[0]])]
        stretch[pings] = number
        spans.append(times[pings[[0, -1]]])
    starts, ends = np.transpose(spans)
    spline = Spline(starts, ends + np.median(recording.delay), step)
    knot_times = np.split(spline.times, np.flatnonzero(np.diff(spline.stretch)) + 1)
    knots = np.vstack([part.at(when) for part, when in zip(parts, knot_times, strict=True)])
    return Start(spline, knots[:, : settings.dimensions], stretch, seeds.time[jumped], reach)


def _seeds(times: Floats, estimates: Sequence[Estimate | None], settings: Settings) -> _Seeds:
    pings = np.flatnonzero([estimate is not None for estimate in estimates])
    known = [estimate for estimate in estimates if estimate is not None]
    position = np.array([estimate.position for estimate in known])
    of_base = np.array([estimate.has_heading for estimate in known])
    arm = complex(settings.offset_x, settings.offset_y) * np.exp(1j * np.array([estimate.yaw for estimate in known]))
    position[of_base] += np.column_stack([arm.real, arm.imag, np.full(len(arm), settings.offset_z)])[of_base]
    variances = np.array([estimate.covariance.diagonal() for estimate in known]).reshape(-1, 2, 3).sum(2)
    seeds = _Seeds(pings, times[pings], position, np.array([estimate.velocity for estimate in known]), *variances.T)
    # A tracker that is briefly unsure may be following wrong echoes, and its wide covariance would hide a jump.
    sure = seeds.position_variance <= _UNSURE**2 * median_filter(seeds.position_variance, _NEIGHBOURS)
    seeds = _Seeds._make(column[sure] for column in seeds)
    jumped = _jumped(seeds, settings)
    lone = np.r_[False, jumped] & np.r_[jumped, False]  # a false start, which would become a stretch of its own
    return _Seeds._make(column[~lone] for column in seeds)


def _jumped(seeds: _Seeds, settings: Settings) -> Mask:
    """Whether each seed but the first is out of reach of the one before."""
    gap = np.diff(seeds.time)
    surprise = np.linalg.norm(np.diff(seeds.position, axis=0) - seeds.velocity[:-1] * gap[:, None], axis=1)
    variance = seeds.position_variance[:-1] + seeds.position_variance[1:] + seeds.velocity_variance[:-1] * gap**2
    return surprise > _JUMP * np.sqrt(variance) + settings.max_acceleration * gap**2 / 4


def _handover(old: _Seeds, new: _Seeds, reach: float, recording: Recording, beacons: Beacons) -> int:
    """The first ping of the new stretch. A tracker notices a jump late, so the echoes decide when it came."""
    last = int(new.ping[0])
    if recording.session[last] != recording.session[old.ping[-1]]:
        return int(np.searchsorted(recording.session, recording.session[old.ping[-1]], "right"))
    first = max(int(np.searchsorted(recording.times, new.time[0] - reach)), int(old.ping[0]) + 1)
    echoes = slice(*np.searchsorted(recording.ping, [first, last]))
    ping, beacon, delay = recording.ping[echoes], recording.beacon[echoes], recording.delay[echoes]
    ranges = (delay - beacons.latencies[beacon]) * recording.speed[ping] / 2
    old_misfit, new_misfit = (
        np.abs(np.linalg.norm(side.at(recording.times[ping] + delay / 2) - beacons.positions[beacon], axis=1) - ranges)
        for side in (old, new)
    )
    loss = np.cumsum(np.bincount(ping - first + 1, old_misfit - new_misfit, last - first + 1))
    return last - int(np.argmin(loss[::-1]))
