"""How often the tracker answers under heavy faults, and how often an answer is wrong for all its confidence."""

from typing import Any

import numpy as np
from tqdm import tqdm

from benchmarks.score import Score
from benchmarks.table import print_table
from benchmarks.track_drives import simulate
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.sim.hall import paper_hall

_SEEDS, _SECONDS = range(100, 110), 40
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
        pairs = []
        for seed in _SEEDS:
            drive = simulate(name, _SECONDS, beacons, seed=seed, **faults)
            estimates = {each.stamp_ns: each for each in drive.track()}
            pairs += [(estimates.get(true.stamp_ns), true) for true in drive.truth]
        score = Score(pairs)
        wrong = np.sum(score.position.squared_sigmas > _WRONG**2) / len(pairs)
        rows.append([name, f"{score.answered:.1%}", score.p80s, f"{wrong:.2%}"])
    header = ["Drive", "Answered", "p80: position in mm, velocity in mm/s", "Wrong"]
    print_table(f"Heavy faults, {len(_SEEDS)} drives of {_SECONDS} s", header, rows)
