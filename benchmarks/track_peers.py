"""Our tracker, with one set of defaults, against peers that are tuned on each drive's own ground truth.

The peers are also handed the true position at the start, after each break, and whenever they have lost the vehicle.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from statistics import geometric_mean

import numpy as np
from tqdm import tqdm

from benchmarks.score import Errors, Score
from benchmarks.table import print_table
from benchmarks.track_drives import RADIO, Drive, simulate
from benchmarks.track_filters import BiasEkf, PlainEkf, Tuning
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Barometer, Depth, Imu, Ping, Rangefinder, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.smoother import smooth

Peer = type[PlainEkf] | type[BiasEkf]
_PEERS: dict[str, Peer] = {"Plain EKF": PlainEkf, "EKF with biases": BiasEkf}
_SECONDS = 40
_FIRST_TUNINGS = [Tuning(order, process) for order in (2, 3) for process in (1e-4, 1e-2, 1.0)]
_FACTORS = {"process": 4.0, "noise": 2.0, "bias": 4.0}  # by which the search turns each knob
_LEAST_GAIN = 0.995  # on the cost, for which it goes on
_HEIGHT_SENSORS = Rangefinder, Barometer, Depth


def print_simulated() -> None:
    """A row for each drive. The peer is tuned for the product of its errors in position and velocity."""
    rows = []
    for drive in tqdm(_simulate_drives(), unit="drive", leave=False, disable=None):
        theirs = _tune(PlainEkf, drive, cost=lambda score: score.position.p80 * score.velocity.p80)
        ours, peer = (Score.of(track, drive.scored, drive.settings.dimensions) for track in (drive.track(), theirs))
        rows.append([drive.name, ours.p80s, peer.p80s, ours.nees])
    header = ["Drive", "tdloc", "Plain EKF", "tdloc's NEES"]
    print_table("Simulated drives: p80 of position in mm, and of velocity in mm/s", header, rows)


def print_recorded(drives: list[Drive]) -> None:
    """A row for each recording. The peers are tuned for their error in position, and take no other sensor."""
    rows = []
    ratios: dict[str, list[float]] = {name: [] for name in _PEERS}
    for drive in tqdm(drives, unit="recording", leave=False, disable=None):
        bare = drive.keep()
        ours = bare.score_live()
        row = [drive.name, f"{ours.answered:.1%}", _describe(ours.position)]
        for name, peer in _PEERS.items():
            if not _can_take(peer, bare):
                row.append("")
                continue
            track = _tune(peer, bare, cost=lambda score: score.position.rms)
            theirs = Score.of(track, bare.scored).position
            rescues = sum(estimate.status == "rescued" for estimate in track)
            row.append(f"{_describe(theirs)}, {rescues} rescues" if rescues else _describe(theirs))
            ratios[name].append(ours.position.rms / theirs.rms)
        row.append(_describe(Score.of(smooth(bare.inputs, bare.beacons, bare.settings), bare.scored).position))
        aided = drive.keep(WheelOdometry, Imu)
        row.append(_describe(aided.score_live().position) if aided.has(WheelOdometry, Imu) else "")
        rows.append(row)
    header = ["Recording", "Answered", "tdloc", *_PEERS, "tdloc, smoothed", "tdloc, with wheels or IMU"]
    print_table("Recordings: horizontal RMS error in m (share inside the 95% ellipse)", header, rows)
    for name, values in ratios.items():
        if values:
            print(f"tdloc over {name}: {geometric_mean(values):.3f}, the geometric mean of {len(values)}")


def print_heights(drives: list[Drive]) -> None:
    """A row for each recording that has a height sensor."""
    rows = []
    for drive in drives:
        if drive.has(*_HEIGHT_SENSORS):
            aided = [_describe_height(drive.keep(kind)) if drive.has(kind) else "" for kind in _HEIGHT_SENSORS]
            rows.append([drive.name, _describe_height(drive.keep()), *aided])
    if rows:
        header = ["Recording", "No sensor", *(kind.__name__ for kind in _HEIGHT_SENSORS)]
        print_table("Recordings: RMS error of z in m (share inside the 95% interval)", header, rows)


def _simulate_drives() -> list[Drive]:
    hall = paper_hall()
    warm = simulate("Air 9 °C warmer than set", _SECONDS, propagation_speed=348)
    return [
        simulate("Standing", _SECONDS, speed=0),
        simulate("Figure of eight", _SECONDS),
        simulate("Stop and reverse", _SECONDS, trajectory="shuttle"),
        simulate("20% multipath, 15% lost", _SECONDS, multipath=0.2, dropout=0.15),
        simulate("One beacon a ping", _SECONDS, polled=True),
        replace(warm, settings=warm.settings.changed(propagation_speed=Settings().propagation_speed)),
        simulate("Radio, with lasting errors", _SECONDS, **RADIO),
        simulate("3-D", _SECONDS, Beacons(hall.ids, hall.positions + np.array([0, 0, 3])), trajectory="flight"),
    ]


def _describe(errors: Errors) -> str:
    return f"{errors.rms:#.3g} ({errors.inside:.0%})"


def _describe_height(drive: Drive) -> str:
    score = drive.score_live()
    return f"{_describe(score.along(slice(2, 3)))}, {score.answered:.1%} answered"


def _can_take(peer: Peer, drive: Drive) -> bool:
    """Neither knows of a second transducer, and the plain one takes only delays."""
    return len({ping.transducer for ping in drive.pings}) == 1 and (peer is BiasEkf or drive.has(Ping))


def _tune(peer: Peer, drive: Drive, cost: Callable[[Score], float]) -> list[Estimate]:
    """The peer's track at its best tuning: the best of a coarse grid, and then one knob at a time."""

    @cache
    def judge(tuning: Tuning) -> float:
        return cost(Score.of(_run(peer, tuning, drive), drive.scored))

    best = min(_FIRST_TUNINGS, key=judge)
    while True:
        before = best
        for knob in peer.knobs:
            for factor in (_FACTORS[knob], 1 / _FACTORS[knob]):
                while judge(turned := best._replace(**{knob: getattr(best, knob) * factor})) < _LEAST_GAIN * judge(
                    best
                ):
                    best = turned
        if best == before:
            return list(_run(peer, best, drive))


def _run(peer: Peer, tuning: Tuning, drive: Drive) -> Iterator[Estimate]:
    """A peer has lost the vehicle when it is off by ten σ of a range, and by a tenth of the site or the way to it."""
    settings, centre = drive.settings, drive.beacons.positions.mean(axis=0).tolist()
    least = max(drive.beacons.width / 10, 10 * settings.range_noise())
    intervals = np.diff(drive.times, prepend=0.0).tolist()
    tracker, restart = None, ""
    for ping, true, seconds, starts in zip(drive.pings, drive.truth, intervals, drive.starts, strict=True):
        place = true.position.tolist()
        if settings.dimensions == 2:
            place[2] = settings.height
        status = "tracking"
        if starts:
            restart = "started"
        if restart and math.isfinite(sum(place)):
            tracker, seconds = peer(np.array(place), tuning, drive.beacons, settings), 0.0
            status, restart = restart, ""
        if tracker is not None:
            state, covariance = tracker.step(seconds, ping)
            yield Estimate(ping.stamp_ns, state[:3], state[3:], covariance, 0.0, math.inf, status)
            if math.dist(state[:3].tolist(), place) > max(least, math.dist(place, centre) / 10):
                restart = "rescued"
