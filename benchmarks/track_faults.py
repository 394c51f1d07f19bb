"""How often the tracker answers under heavy faults, and how often an answer is wrong for all its confidence."""

from typing import Any

import numpy as np
from tqdm import tqdm

from benchmarks.score import HEADER, Score
from benchmarks.table import print_table
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer

_SEEDS, _SECONDS = range(100, 120), 40
_WRONG = 6.0  # of an estimate's own standard deviations
_DRIVES: dict[str, tuple[int, dict[str, Any]]] = {  # the number of beacons, and the faults
    "40% multipath": (9, {"multipath": 0.4}),
    "three beacons, 10% multipath": (3, {"multipath": 0.1}),
    "four beacons, one 0.5 m long": (4, {"bias": "b2=0.5"}),
    "carried every 5 s": (9, {"carry_period": 5}),
    "polled, 20% multipath": (9, {"polled": True, "multipath": 0.2}),
    "polled, 40% multipath": (9, {"polled": True, "multipath": 0.4}),
    "polled, two beacons long": (9, {"polled": True, "bias": "b2=0.3,b7=0.5"}),
    "polled, four beacons, one 0.5 m long": (4, {"polled": True, "bias": "b2=0.5"}),
    "polled, carried every 5 s": (9, {"polled": True, "carry_period": 5}),
}


def print_faults() -> None:
    """Every fault is there from the first ping, and the start counts."""
    hall, rows = paper_hall(), []
    for name, (count, faults) in tqdm(_DRIVES.items(), leave=False, disable=None):
        beacons = Beacons(hall.ids[:count], hall.positions[:count])
        drives = (SimSettings(seed=seed, odometry_rate=0, **faults) for seed in _SEEDS)
        score = Score(pair for drive in drives for pair in _pairs(beacons, drive))
        figures = [*score.cells(), f"{np.mean(score.position.squared_sigmas > _WRONG**2):.2%}"] if score.pairs else []
        rows.append([name, f"{score.answered:.1%}", *(figures or [""] * 4)])
    print_table(f"Heavy faults, {len(_SEEDS)} drives of {_SECONDS} s", ["Drive", "Answered", *HEADER, "Wrong"], rows)


def _pairs(beacons: Beacons, settings: SimSettings) -> list[tuple[Estimate | None, TrueState]]:
    """Each ping's estimate and truth."""
    simulator, localizer = Simulator(beacons, settings), Localizer(beacons)
    pings = (record for record in simulator.run(_SECONDS) if isinstance(record, Ping))
    return [(localizer.add_ping(ping).estimate, simulator.truth(ping.stamp_ns / 1e9)) for ping in pings]
