"""Pings a second through the whole `Localizer`, and its memory over a long run."""

import gc
import resource
import sys
import time
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from benchmarks.table import print_table
from benchmarks.track_drives import RADIO, Drive, simulate
from benchmarks.track_filters import BiasEkf, PlainEkf, Tuning
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.health import Health
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_SECONDS = 60
_LONG_RUN = 30_000  # pings
_TURN = 50  # pings, after which the peer takes the same ones, so that both meet the machine at the same speed
_ROOM = [(x, y, z) for x in (-4, 4) for y in (-4, 4) for z in (0, 3)]  # m, a beacon in each corner


def print_speed(recordings: list[Drive]) -> None:
    """CPU time, with screening, the diagnosis, and the APF-SDP fixes that check the track."""
    nine = simulate("Nine beacons", _SECONDS)
    drives = [
        nine,
        replace(nine, name="Tracking off", settings=nine.settings.changed(tracking=False)),
        simulate("With 50 Hz wheel odometry", _SECONDS, odometry_rate=50),
        simulate("20% multipath", _SECONDS, multipath=0.2),
        simulate("One beacon a ping", _SECONDS, polled=True),
    ]
    for count in (30, 256):
        places = np.random.default_rng(count).uniform([-6, -6, 2], [6, 6, 3], (count, 3))
        drives.append(simulate(f"{count} beacons", _SECONDS / 2, Beacons(map(str, range(count)), places)))
    print_times([*drives, simulate_differences(), *(drive.keep() for drive in recordings)])


def simulate_differences() -> Drive:
    """A drone that listens to eight beacons, as with Loco's TDoA2."""
    room = Beacons(map(str, range(len(_ROOM))), _ROOM)
    stream = {"trajectory": "drone", "measurement": "ring", "polled": True, "ping_rate": 433, **RADIO}
    return simulate("433 differences a second", _SECONDS / 2, room, **stream)


def print_times(drives: list[Drive]) -> None:
    """A row for each drive."""
    header = ["Drive", "Pings a second", "Median ms", "p99 ms", "Peer's pings a second", "CPU time over the peer's"]
    print_table("Tracking speed, one core", header, map(_time, drives))


def print_memory() -> None:
    """The simulator runs in the same process, and `Health` is fed as the node feeds it."""
    hall, rows = paper_hall(), []
    settings, health = SimSettings(multipath=0.02), Health(hall)
    records = Simulator(hall, settings).run(_LONG_RUN / settings.ping_rate)
    updates = replay(Localizer(hall), (record for record in records if not isinstance(record, TrueState)))
    for count, update in enumerate(tqdm(updates, total=_LONG_RUN, unit="ping", leave=False, disable=None), 1):
        health.add(update)
        if count in (1_000, 10_000, _LONG_RUN):
            gc.collect()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
            rows.append([count, f"{peak:.1f}", sys.getallocatedblocks()])
    print_table("Tracking memory", ["Pings", "Peak MB", "Live Python blocks"], rows)


def _time(drive: Drive) -> list[object]:
    """The peer is the plain EKF for delays, and the one with biases for time differences. It takes only the pings."""
    updates = replay(Localizer(drive.beacons, drive.settings), drive.inputs)
    start = next(true.position for true in drive.truth if np.isfinite(true.position).all())
    peer = (PlainEkf if drive.has(Ping) else BiasEkf)(start, Tuning(process=1.0), drive.beacons, drive.settings)
    steps = list(zip(np.diff(drive.times, prepend=0.0).tolist(), drive.pings, strict=True))
    ours, theirs = [], 0.0
    for first in range(0, len(steps), _TURN):
        turn = steps[first : first + _TURN]
        for _ in turn:
            began = time.process_time()
            next(updates)
            ours.append(time.process_time() - began)
        began = time.process_time()
        for seconds, ping in turn:
            peer.step(seconds, ping)
        theirs += time.process_time() - began
    median, p99 = (1e3 * np.percentile(ours, [50, 99])).tolist()
    return [drive.name, len(ours) / sum(ours), median, p99, len(ours) / theirs, f"{sum(ours) / theirs:.1f}"]
