"""Pings a second through the whole `Localizer`, and its memory over a long run."""

import gc
import importlib.util
import resource
import sys
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from tqdm import tqdm

from benchmarks.table import print_table
from benchmarks.track_filters import FilterPyEkf, Tuning
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Input, Ping
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.health import Health
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_LONG_RUN = 100_000  # pings
_TURN = 50  # pings, after which the peer takes the same ones, so that both meet the machine at the same speed


def print_speed() -> None:
    """CPU time, with screening, the diagnosis, and the APF-SDP fixes that check the track."""
    hall = paper_hall()
    rows = [
        _speed("nine beacons, tracking off", hall, Settings(tracking=False)),
        _speed("nine beacons", hall),
        _speed("and every ping's fix read", hall, read_fixes=True),
        _speed("with 50 Hz odometry", hall, odometry_rate=50),
        _speed("20% multipath", hall, multipath=0.2),
        _speed("air 15 °C warmer than set", hall, propagation_speed=352),
        _speed("one beacon a ping", hall, polled=True),
    ]
    for count in (30, 90, 256):
        places = np.random.default_rng(count).uniform([-6, -6, 2], [6, 6, 3], (count, 3))
        rows.append(_speed(f"{count} beacons", Beacons(map(str, range(count)), places)))
    header = ["Drive", "Pings a second", "Median ms", "p99 ms", "CPU time over the EKF's"]
    print_table("Tracking speed, one core", header, rows)


def print_memory() -> None:
    """The simulator runs in the same process, and `Health` is fed as the node feeds it."""
    hall, rows = paper_hall(), []
    localizer, health = Localizer(hall), Health(hall)
    updates = replay(localizer, _inputs(hall, _LONG_RUN / 10, odometry_rate=50, multipath=0.02))
    for count, update in enumerate(tqdm(updates, total=_LONG_RUN, unit="ping", leave=False, disable=None), 1):
        health.add(update)
        if count in (1_000, 10_000, _LONG_RUN):
            gc.collect()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
            rows.append([count, f"{peak:.1f}", sys.getallocatedblocks()])
    print_table("Tracking memory", ["pings", "peak MB", "live Python blocks"], rows)


def _speed(
    name: str, beacons: Beacons, settings: Settings | None = None, read_fixes: bool = False, **sim: Any
) -> list[object]:
    inputs = list(_inputs(beacons, 100, **sim))
    updates, seconds, peer_seconds = replay(Localizer(beacons, settings), inputs), [], 0.0
    pings = [item for item in inputs if isinstance(item, Ping)]
    peer = _peer(beacons, pings)
    for first in range(0, len(pings), _TURN):
        for _ in pings[first : first + _TURN]:
            began = time.process_time()
            update = next(updates)
            if read_fixes and update.lazy_fix:
                update.lazy_fix()
            seconds.append(time.process_time() - began)
        peer_seconds += sum(islice(peer, _TURN))
    ratio = f"{sum(seconds) / peer_seconds:.1f}" if peer_seconds else ""
    return [name, f"{len(seconds) / sum(seconds):.0f}", *(np.percentile(seconds, [50, 99]) * 1e3).tolist(), ratio]


def _peer(beacons: Beacons, pings: list[Ping]) -> Iterator[float]:
    """The CPU time of FilterPy's EKF for each ping, if that is installed. It is told the true start, and no wheels."""
    if not importlib.util.find_spec("filterpy"):
        return
    settings, sim = Settings(), Simulator(beacons, SimSettings())
    ekf = FilterPyEkf(sim.truth(0.0).position, Tuning(3, 0.1, 1.0), settings)
    for ping in pings:
        began = time.process_time()
        ekf.step(1 / sim.settings.ping_rate, screen(ping, beacons, settings)[0])
        yield time.process_time() - began


def _inputs(beacons: Beacons, seconds: float, **sim: Any) -> Iterator[Input]:
    records = Simulator(beacons, SimSettings(**{"odometry_rate": 0, **sim})).run(seconds)
    return (record for record in records if not isinstance(record, TrueState))
