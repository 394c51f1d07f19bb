"""Our tracker, untuned, against peers that are tuned on each drive's own ground truth.

The peers are also handed the true position at the start, after each break, and whenever they have lost the vehicle.
"""

import time
from functools import cache, partial

import numpy as np
from tqdm import tqdm

from benchmarks.table import print_table
from benchmarks.track_drives import Drive
from benchmarks.track_filters import FilterPyEkf, GtsamRanges, Tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.screening import screen
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

Peer = type[FilterPyEkf] | type[GtsamRanges]
_PEERS: dict[str, Peer] = {"FilterPy EKF": FilterPyEkf, "GTSAM": GtsamRanges}
_TUNING = 400  # pings from the start, which is all of a simulated drive
_SETTLING = 10  # pings after a start or a break, which are not scored


def print_comparison(title: str, drives: list[Drive]) -> None:
    """A row for each drive and tracker."""
    rows = []
    for drive in tqdm(drives, desc=title, unit="drive", leave=False, disable=None):
        runs = {"tdloc": partial(_run_ours, drive)}
        runs.update({name: partial(_run_peer, peer, _tune(peer, drive), drive) for name, peer in _PEERS.items()})
        for name, run in runs.items():
            began = time.process_time()
            states = run()
            rows.append([drive.name, name, *_figures(drive, states, time.process_time() - began)])
    header = ["drive", "tracker", "position RMSE m", "position p80 m", "velocity p80 m/s", "answered", "ms/ping"]
    print_table(f"{title}: tdloc untuned, the peers tuned on the truth", header, rows)


def _run_ours(drive: Drive) -> Floats:
    estimates = (update.estimate for update in replay(Localizer(drive.beacons, drive.settings), drive.pings))
    return np.array([[*item.position, *item.velocity] if item else [np.nan] * 6 for item in estimates])


def _run_peer(peer: Peer, tuning: Tuning, drive: Drive) -> Floats:
    states, tracker = np.full((len(drive.pings), 6), np.nan), None
    intervals, breaks = _intervals(drive), _breaks(drive)
    for row, ping in enumerate(drive.pings):
        truth, echoes = drive.truth[row, :3], screen(ping, drive.beacons, drive.settings)[0]
        astray = np.linalg.norm(states[row - 1, :3] - drive.truth[row - 1, :3]) > drive.beacons.width / 10
        seconds = intervals[row]
        if (tracker is None or breaks[row] or astray) and np.isfinite(truth).all():
            position = truth if drive.settings.dimensions == 3 else np.array([*truth[:2], drive.settings.height])
            tracker, seconds = peer(position, tuning, drive.settings), 0.0
        if tracker and echoes.size:
            try:
                states[row] = tracker.step(seconds, echoes)
            except (RuntimeError, np.linalg.LinAlgError):  # a tuning that is too stiff to factorise
                tracker = None
    return states


def _tune(peer: Peer, drive: Drive) -> Tuning:
    """A coordinate search for the least position RMSE."""
    drive = drive._replace(pings=drive.pings[:_TUNING], truth=drive.truth[:_TUNING])

    @cache
    def cost(tuning: Tuning) -> float:
        errors = _errors(drive, _run_peer(peer, tuning, drive))[0]
        return float(np.nanmean(errors**2)) if np.isfinite(errors).mean() > 0.97 else np.inf

    tuning = min((Tuning(order, 10.0**power, 1.0) for order in (2, 3) for power in (-6, -4, -2, 0)), key=cost)
    tuning = min((tuning._replace(noise=factor) for factor in (0.4, 1.0, 3.0)), key=cost)
    return min((tuning._replace(process=tuning.process * factor) for factor in (0.1, 0.3, 1.0, 3.0, 10.0)), key=cost)


def _intervals(drive: Drive) -> Floats:
    stamps = [ping.stamp_ns for ping in drive.pings]
    return np.diff(stamps, prepend=stamps[0]) / NANOSECONDS


def _breaks(drive: Drive) -> Mask:
    return _intervals(drive) > 2 * drive.settings.max_speed / drive.settings.max_acceleration


def _errors(drive: Drive, states: Floats) -> tuple[Floats, Floats]:
    """Of position and velocity, at the scored pings."""
    rows, axes = np.arange(len(states)), drive.settings.dimensions
    scored = (rows - np.maximum.accumulate(rows * _breaks(drive)) >= _SETTLING) & np.isfinite(drive.truth[:, 0])
    errors = (states - drive.truth)[scored]
    return np.linalg.norm(errors[:, :axes], axis=1), np.linalg.norm(errors[:, 3 : 3 + axes], axis=1)


def _figures(drive: Drive, states: Floats, seconds: float) -> list[object]:
    position, velocity = _errors(drive, states)
    answered, speed = np.isfinite(position), 1e3 * seconds / len(states)
    if not answered.any():
        return ["", "", "", "0%", speed]
    position, velocity = position[answered], velocity[answered]
    velocity_p80 = float(np.percentile(velocity, 80)) if np.isfinite(velocity).all() else ""
    rmse = float(np.sqrt(np.mean(position**2)))
    return [rmse, float(np.percentile(position, 80)), velocity_p80, f"{answered.mean():.1%}", speed]
