"""How often the tracker answers under heavy faults, and how often an answer is wrong for all its confidence."""

from typing import Any

import numpy as np
from tqdm import tqdm

from benchmarks.table import print_table
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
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
        errors = np.array([row for seed in _SEEDS for row in _errors(beacons, SimSettings(seed=seed, **faults))])
        metres, sigmas = errors[np.isfinite(errors[:, 0])].T
        figures = [1000 * np.percentile(metres, 80), f"{np.mean(sigmas > _WRONG):.2%}"] if len(metres) else ["", ""]
        rows.append([name, f"{len(metres) / len(errors):.1%}", *figures])
    print_table(f"Heavy faults, {len(_SEEDS)} drives of {_SECONDS} s", ["drive", "answered", "p80 mm", "wrong"], rows)


def _errors(beacons: Beacons, settings: SimSettings) -> list[tuple[float, float]]:
    """Each ping's error in metres and in standard deviations; NaN where it has no estimate."""
    simulator, localizer, errors = Simulator(beacons, settings), Localizer(beacons), []
    for ping in (record for record in simulator.run(_SECONDS) if isinstance(record, Ping)):
        if estimate := localizer.add_ping(ping).estimate:
            miss = (estimate.position - simulator.truth(ping.stamp_ns / 1e9).position)[:2]
            errors.append((np.hypot(*miss), np.sqrt(miss @ np.linalg.solve(estimate.covariance[:2, :2], miss))))
        else:
            errors.append((np.nan, np.nan))
    return errors
