"""One fix: its time beside its peers', how that grows with the echoes, and how often an answer is wrong."""

import argparse
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from benchmarks import fix_peers, scenes
from benchmarks.fix_peers import Solver
from benchmarks.scenes import Scene
from benchmarks.table import print_table
from tdloc_ros.model.arrays import Floats

OURS = "tdloc (certificate)"
BEST_PEER = "SciPy LM, closed-form start"
_WRONG = 6  # of an answer's own standard deviations from the truth
_BATCH = 50  # solvers take turns by the batch, so that a busy moment on the machine slows them all


class Entrant(NamedTuple):
    """A solver, and the share of the scenes that it is given: the slow ones see one in `stride`."""

    solve: Solver
    stride: int = 1


ENTRANTS = {
    OURS: Entrant(fix_peers.apf_sdp("certificate")),
    "tdloc (interior point)": Entrant(fix_peers.apf_sdp("interior"), 10),
    "cvxpy, Clarabel": Entrant(fix_peers.apf_sdp("clarabel"), 25),
    "cvxpy, SCS": Entrant(fix_peers.apf_sdp("scs"), 25),
    "SOCP, Clarabel": Entrant(fix_peers.socp, 5),
    "SciPy LM, centroid start": Entrant(fix_peers.levenberg_marquardt_from_centroid),
    BEST_PEER: Entrant(fix_peers.levenberg_marquardt_from_closed_form),
}
_FASTEST = {name: ENTRANTS[name] for name in (OURS, BEST_PEER)}
_HEADER = ["solver", "pings", "median ms", "p99 ms", "median error m", "RMS error m", "refused %", "wrong %"]


def main() -> None:
    """Print every table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layouts", type=int, default=10_000, help="random layouts in all (default: 10000)")
    layouts = parser.parse_args().layouts
    rng = np.random.default_rng(0)
    print_hall(rng, layouts // 5)
    _as_echoes_grow(rng, layouts // 50)
    _on_awkward_layouts(rng, layouts // len(scenes.AWKWARD))
    _by_time_differences(rng, layouts // 10)
    _by_windows_of_differences(rng, layouts // 10)


def print_hall(rng: np.random.Generator, count: int) -> None:
    """Every solver, on that many pings."""
    clean = [scenes.hall(rng) for _ in range(count)]
    entrants = {**ENTRANTS, "tdloc, two echoes late": Entrant(ENTRANTS[OURS].solve)}
    entrants["SciPy LM, two echoes late"] = ENTRANTS[BEST_PEER]
    late = [scenes.lengthen(rng, scene, 2) for scene in clean]
    records = _race(entrants, {name: late if name.endswith("late") else clean for name in entrants})
    ours = records[OURS][:, 0].mean()
    rows = [[name, *_summary(record), record[:, 0].mean() / ours] for name, record in records.items()]
    print_table("Nine beacons in the paper's hall", [*_HEADER, "mean time over ours"], rows)


def _as_echoes_grow(rng: np.random.Generator, count: int) -> None:
    entrants = {**_FASTEST, "tdloc, a fifth late": ENTRANTS[OURS]}
    rows = []
    for echoes in 9, 30, 90, 256:
        clean = [scenes.crowded(rng, echoes) for _ in range(count)]
        late = [scenes.lengthen(rng, scene, round(echoes / 5)) for scene in clean]
        records = _race(entrants, {name: late if name.endswith("late") else clean for name in entrants})
        rows.append([echoes, *(np.median(record[:, 0]) for record in records.values())])
    print_table("Median ms against echoes", ["echoes", *entrants], rows)


def _on_awkward_layouts(rng: np.random.Generator, count: int) -> None:
    families = {}
    for family, draw in scenes.AWKWARD.items():
        drawn = [draw(rng) for _ in range(count)]
        families[family] = _race(ENTRANTS, dict.fromkeys(ENTRANTS, drawn))
    rows = [[name, *_summary(np.vstack([records[name] for records in families.values()]))] for name in ENTRANTS]
    print_table("Awkward random layouts", _HEADER, rows)
    by_family = [
        [family, *(figure for name in _FASTEST for figure in _summary(records[name])[-2:])]
        for family, records in families.items()
    ]
    print_table("By kind of layout", ["layout", "tdloc refused %", "wrong %", "LM refused %", "wrong %"], by_family)


def _by_time_differences(rng: np.random.Generator, count: int) -> None:
    entrants = {"tdloc": ENTRANTS[OURS], "Chan and Ho": Entrant(fix_peers.chan_and_ho)}
    families: dict[str, Callable[[], Scene]] = {
        "hall, 14 mm": lambda: scenes.time_arrivals(rng, scenes.hall(rng), 0.014),
        "hall, 0.1 m": lambda: scenes.time_arrivals(rng, scenes.hall(rng), 0.1),
        "4 receivers": lambda: scenes.time_arrivals(rng, scenes.crowded(rng, 4), 0.014),
        "outside 4 to 8": lambda: scenes.time_arrivals(rng, scenes.outside(rng, 4), 0.014),
        "3-D, 5 to 7": lambda: scenes.time_arrivals(rng, scenes.few_in_space(rng, 5), 0.014),
        "hall, two late": lambda: scenes.lengthen(rng, scenes.time_arrivals(rng, scenes.hall(rng), 0.014), 2),
    }
    rows = []
    for family, draw in families.items():
        drawn = [draw() for _ in range(count)]
        bounds = np.sqrt([np.trace(scenes.bound_position(scene)) for scene in drawn])
        for name, record in _race(entrants, dict.fromkeys(entrants, drawn)).items():
            over_bound = np.sqrt(np.nanmean((record[:, 1] / bounds) ** 2))
            rows.append([family, name, np.median(record[:, 0]), over_bound, *_summary(record)[-2:]])
    print_table("Arrival times", ["layout", "solver", "median ms", "error over bound", "refused %", "wrong %"], rows)


def _by_windows_of_differences(rng: np.random.Generator, count: int) -> None:
    faults = {"none": {}, "one wild": {"wild": 1}, "two wild": {"wild": 2}, "a blocked beacon": {"blocked": 1}}
    drawn = {name: [scenes.time_pairs(rng, **fault) for _ in range(count)] for name, fault in faults.items()}
    records = _race(dict.fromkeys(faults, ENTRANTS[OURS]), drawn)
    rows = [[name, *_summary(record)] for name, record in records.items()]
    print_table("Windows of differences", ["fault", *_HEADER[1:]], rows)


def _race(entrants: Mapping[str, Entrant], given: Mapping[str, Sequence[Scene]]) -> dict[str, Floats]:
    """For each entrant, a row for each of its scenes: milliseconds, error in metres, and in its own deviations."""
    records: dict[str, list[tuple[float, float, float]]] = {name: [] for name in entrants}
    for name, entrant in entrants.items():
        entrant.solve(given[name][0])  # imports and compiling are no part of a fix
    for first in tqdm(range(0, len(next(iter(given.values()))), _BATCH), leave=False, disable=None):
        for name, (solve, stride) in entrants.items():
            records[name] += [_attempt(solve, scene) for scene in given[name][first : first + _BATCH : stride]]
    return {name: np.array(record) for name, record in records.items()}


def _attempt(solve: Solver, scene: Scene) -> tuple[float, float, float]:
    started = time.process_time()
    answer = solve(scene)
    milliseconds = 1e3 * (time.process_time() - started)
    if answer is None:
        return milliseconds, np.nan, np.nan
    error = answer.position - scene.position[: len(answer.position)]
    squared = float(error @ np.linalg.pinv(answer.covariance) @ error)
    return milliseconds, float(np.linalg.norm(error)), abs(squared) ** 0.5


def _summary(record: Floats) -> list[object]:
    """The columns of `_HEADER` after the name. The wrong share is of the answers given."""
    milliseconds, (error, deviations) = record[:, 0], record[~np.isnan(record[:, 1]), 1:].T
    timing = [len(record), *np.percentile(milliseconds, [50, 99])]
    if not len(error):
        return [*timing, "", "", 100.0, ""]
    refused = 100 * (1 - len(error) / len(record))
    return [*timing, np.median(error), np.sqrt(np.mean(error**2)), refused, 100 * np.mean(deviations > _WRONG)]


if __name__ == "__main__":
    main()
