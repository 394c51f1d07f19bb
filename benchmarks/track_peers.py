"""Our tracker, with one set of defaults, against peers that are tuned on each drive's own ground truth.

The peers are also handed the true position at the start, after each break, and whenever they have lost the vehicle.
"""

import importlib.util
import math
import time
from collections.abc import Iterator
from functools import cache

import numpy as np
from tqdm import tqdm

from benchmarks.score import HEADER, Errors, Score
from benchmarks.table import print_table
from benchmarks.track_drives import Drive
from benchmarks.track_filters import FilterPyEkf, GtsamRanges, Tuning
from tdloc_ros.model.delay import predict_steady_ranges
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Imu, WheelOdometry
from tdloc_ros.model.screening import screen
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.smoother import smooth

Peer = type[FilterPyEkf] | type[GtsamRanges]
_PEERS: dict[str, tuple[str, Peer]] = {"FilterPy EKF": ("filterpy", FilterPyEkf), "GTSAM": ("gtsam", GtsamRanges)}
_STEPS = range(-16, 7)  # of the process noise, in half decades


def print_simulated(drives: list[Drive]) -> None:
    """A row for each drive and tracker."""
    rows, peers = [], _installed()
    for drive in tqdm(drives, unit="drive", leave=False, disable=None):
        tracks = {"tdloc": _live(drive), **dict(_tuned(peers, drive))}
        for name, track in tracks.items():
            began = time.process_time()
            estimates = list(track)
            milliseconds = 1e3 * (time.process_time() - began) / len(drive.truth)
            score = Score.of(estimates, drive.scored(), drive.settings.dimensions)
            rows.append([drive.name * (name == "tdloc"), name, f"{score.answered:.1%}", *score.cells(), milliseconds])
    header = ["Drive", "Tracker", "Answered", *HEADER, "CPU ms a ping"]
    print_table("Simulated drives: tdloc untuned, the peers tuned on the truth", header, rows)


def print_recorded(drives: list[Drive]) -> None:
    """A row for each recording's ranges alone, which is all that the peers take, and one with its other sensors."""
    rows, peers = [], _installed()
    for drive in tqdm(drives, unit="recording", leave=False, disable=None):
        transducers = len({ping.transducer for ping in drive.pings})
        sensors = [f"{transducers} transducers"] * (transducers > 1)
        kinds = {type(item) for item in drive.inputs}
        sensors += [name for name, kind in (("wheels", WheelOdometry), ("IMU", Imu)) if kind in kinds]
        if transducers == 1:
            bare = drive._replace(inputs=list(drive.pings))
            theirs = [_theirs(bare, list(track)) for _, track in _tuned(peers, bare)]
            rows.append([drive.name, *_ours(bare, theirs)])
        if sensors:
            rows.append([f"{drive.name}, with {' and '.join(sensors)}", *_ours(drive, [""] * len(peers))])
    title = "Recordings: horizontal position RMS in m, and velocity p80 in m/s (share inside the 95% ellipse)"
    print_table(title, ["Recording", "Answered", "tdloc", *peers, "tdloc, smoothed", "tdloc's z and yaw"], rows)


def _installed() -> dict[str, Peer]:
    peers = {name: peer for name, (module, peer) in _PEERS.items() if importlib.util.find_spec(module)}
    for name in _PEERS.keys() - peers.keys():
        print(f"{name} is left out, since it is not installed: pip install {_PEERS[name][0]}")
    return peers


def _ours(drive: Drive, theirs: list[str]) -> list[str]:
    """A recording's cells, with the peers' beside the live track's."""
    live = Score.of(_live(drive), drive.scored())
    smoothed = Score.of(smooth(drive.inputs, drive.beacons, drive.settings), drive.scored())
    extras = []
    if drive.settings.dimensions == 3:
        height = live.along(slice(2, 3))
        extras.append(f"z {_figure(height.rms, height)}")
    if len(live.yaw.sizes):
        extras.append(f"yaw {_figure(live.yaw.p80, live.yaw)}")
    return [f"{live.answered:.1%}", _summary(live), *theirs, _summary(smoothed), ", ".join(extras)]


def _theirs(drive: Drive, track: list[Estimate]) -> str:
    """A peer's cell. Each rescue hands it the truth, which flatters it."""
    rescues = sum(estimate.status == "started" for estimate in track) - int(drive.starts.sum())
    return _summary(Score.of(track, drive.scored())) + f"; rescued {rescues}×" * (rescues > 0)


def _summary(score: Score) -> str:
    return f"{_figure(score.position.rms, score.position)}, {_figure(score.velocity.p80, score.velocity)}"


def _figure(size: float, errors: Errors) -> str:
    return f"{size:#.2g} ({errors.inside:.0%})"


def _live(drive: Drive) -> Iterator[Estimate]:
    updates = replay(Localizer(drive.beacons, drive.settings), drive.inputs)
    return (update.estimate for update in updates if update.estimate)


def _tuned(peers: dict[str, Peer], drive: Drive) -> Iterator[tuple[str, Iterator[Estimate]]]:
    """Each peer's track, not yet run, with the true noise and the motion model that serves it best.

    The cost is the product of the horizontal errors in position and velocity. The first peer searches a grid.
    The peers share their motion model, so the next one only descends from there.
    """
    noise, scored = _true_noise(drive), drive.scored()
    choices = [(order, step) for order in (2, 3) for step in (-12, -8, -4, 0)]
    for name, peer in peers.items():

        @cache
        def cost(choice: tuple[int, int], peer: Peer = peer) -> float:
            track = _run(peer, Tuning(choice[0], 10 ** (choice[1] / 2), noise), drive, covariances=False)
            score = Score.of(track, scored)
            return score.position.rms * score.velocity.p80 if score.answered > 0.97 else math.inf

        best = min(choices, key=cost)
        while True:
            order, step = best
            choices = [best, *((order, near) for near in (step - 1, step + 1) if near in _STEPS)]
            if (best := min(choices, key=cost)) == (order, step):
                break
        yield name, _run(peer, Tuning(order, 10 ** (step / 2), noise), drive)


def _true_noise(drive: Drive) -> float:
    """The echoes' errors against the truth, in their stated σ: a median, so that outliers do not count."""
    errors = []
    for ping, true in zip(drive.pings, drive.truth, strict=True):
        echoes = screen(ping, drive.beacons, drive.settings)[0]
        expected = predict_steady_ranges(true.position, true.velocity, echoes)
        errors.append((echoes.ranges - expected.distance) / echoes.range_sigma)
    return 1.48 * float(np.nanmedian(np.abs(np.concatenate(errors))))


def _run(peer: Peer, tuning: Tuning, drive: Drive, covariances: bool = True) -> Iterator[Estimate]:
    """A peer has lost the vehicle when it is further off than the localizer's default `lost_sigma`."""
    settings, tracker, centre = drive.settings, None, drive.beacons.positions.mean(axis=0)
    least = max(drive.beacons.width / 10, 5 * settings.delay_noise() * settings.propagation_speed)
    intervals = np.diff(drive.times, prepend=0.0)
    for ping, true, seconds, starts in zip(drive.pings, drive.truth, intervals, drive.starts, strict=True):
        place = true.position if settings.dimensions == 3 else np.array([*true.position[:2], settings.height])
        status = "tracking"
        if (tracker is None or starts) and np.isfinite(place).all():
            tracker, seconds, status = peer(place, tuning, settings), 0.0, "started"
        if tracker is None:
            continue
        try:
            state = tracker.step(seconds, screen(ping, drive.beacons, settings)[0])
            covariance = tracker.covariance() if covariances else np.eye(6)
        except (RuntimeError, IndexError, np.linalg.LinAlgError):  # too stiff to factorise, or no usable echo
            tracker = None
            continue
        yield Estimate(ping.stamp_ns, state[:3], state[3:], covariance, 0.0, math.inf, status)
        if math.dist(state[:3], place) > max(least, math.dist(place, centre) / 10):
            tracker = None
