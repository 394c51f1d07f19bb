"""Survey a warehouse against the clock and small sites against their stated uncertainty, and time a large table."""

import argparse
import math
import multiprocessing
import resource
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.command import ROOT, tdloc
from benchmarks.table import print_table
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.site.survey import Survey, survey

_RADIO = {"propagation_speed": 299_792_458.0, "range_sigma": 0.05, "lasting_sigma": 0.05, "constant_sigma": 0.05}
_HALL_SECONDS = 430  # one lap
_SMALL_SECONDS = 30
_UNHEARD = 891  # beacons, beside the nine of the paper's hall
_MOST_CM, _MOST_MB, _LEAST_PACE = 5.0, 1024, 10  # for the hall with ultrasound; the pace is times real time
_MOST_SIGMAS, _MOST_SLOWING = 6.0, 2.0


class Scene(NamedTuple):
    """A drive, the truth, and what the survey is told."""

    inputs: list[Input]
    beacons: Beacons
    settings: Settings
    known: dict[str, tuple[float, ...]]


def scene(positions: Floats, seconds: float, heights: bool, **simulated: Any) -> Scene:
    """A drive with no wheels among beacons at those positions, of which at most the heights are known."""
    beacons = Beacons([f"b{row + 1}" for row in range(len(positions))], positions)
    simulator = Simulator(beacons, SimSettings(odometry_rate=0, **simulated))
    pings: list[Input] = [item for item in simulator.run(seconds) if isinstance(item, Ping)]
    known = {name: (math.nan, math.nan, z) for name, z in zip(beacons.ids, positions[:, 2], strict=True) if heights}
    return Scene(pings, beacons, Settings(**simulator.localizer_parameters()), known)


def hall(seed: int = 0, **simulated: Any) -> Scene:
    """104 beacons, 3 to 5 m up, each within 2 m of a grid over 100 × 60 m. They are heard to 15 m."""
    rng = np.random.default_rng(seed)
    grid = np.stack(np.meshgrid(np.linspace(0, 100, 13), np.linspace(0, 60, 8), 4.0), axis=-1).reshape(-1, 3)
    positions = np.clip(grid + rng.uniform(-1, 1, grid.shape) * [2, 2, 1], 0, [100, 60, 5])
    faults = {"trajectory": "lawnmower", "max_range": 15, "multipath": 0.05, "seed": seed}
    return scene(positions, _HALL_SECONDS, True, **faults, **simulated)


def small_site(seed: int) -> tuple[str, Scene]:
    """A kind of drive, and such a drive among 3 to 10 beacons anywhere in a room of 6 to 25 m, with random faults."""
    rng = np.random.default_rng(seed)
    drive = str(rng.choice(["eight", "lawnmower", "circle", "flight", "shuttle"], p=[0.3, 0.3, 0.15, 0.2, 0.05]))
    size = np.r_[rng.uniform(6, 25, 2), 5 if drive == "flight" else rng.choice([0, 4])]
    positions = rng.uniform(0, size, (rng.integers(5 if drive == "flight" else 3, 11), 3))
    radio = rng.random() < 0.35
    faults = {
        "trajectory": drive,
        "seed": seed,
        "polled": bool(rng.random() < 0.25),
        "dropout": float(rng.choice([0, 0.2])),
        "multipath": float(rng.choice([0, 0.05, 0.15])),
        "max_range": float(rng.choice([0, 0, 0.7]) * size.max()),
        "range_offset": float(rng.choice([0, 0.2 if radio else 0.03])),
        **(_RADIO if radio else {"constant_sigma": float(rng.choice([0, 0.02]))}),
    }
    return drive, scene(positions, _SMALL_SECONDS, drive != "flight", **faults)


def errors(result: Survey, truth: Beacons) -> tuple[Floats, Floats]:
    """Each beacon's error after the best shift, turn and mirroring: in metres, and in its σ (Mahalanobis)."""
    size = result.settings.dimensions
    found, true = result.beacons.positions, truth.positions[[truth.index[name] for name in result.beacons.ids]]
    found, true = (points[:, :size] - points[:, :size].mean(0) for points in (found, true))
    left, _, right = np.linalg.svd(true.T @ found)
    error = found - true @ left @ right
    information = np.linalg.pinv(result.position_covariance[:, :size, :size], 1e-4)
    return np.linalg.norm(error, axis=1), np.sqrt(np.einsum("mi,mij,mj->m", error, information, error))


def _measure_hall(simulated: dict[str, Any]) -> list[Any]:
    site = hall(**simulated)
    began = time.process_time()
    result = survey(site.inputs, site.settings, site.known)
    spent = time.process_time() - began
    metres, sigmas = errors(result, site.beacons)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    placed = f"{len(result.beacons)} of {len(site.beacons)}"
    return [placed, 100 * math.sqrt(np.mean(metres**2)), float(sigmas.max()), spent, _HALL_SECONDS / spent, megabytes]


def _measure_small(count: int) -> list[list[Any]]:
    outcomes: dict[str, list[tuple[bool, Floats, Floats] | None]] = defaultdict(list)
    for seed in range(count):
        drive, site = small_site(seed)
        try:
            result = survey(site.inputs, site.settings, site.known)
            outcomes[drive].append((len(result.beacons) == len(site.beacons), *errors(result, site.beacons)))
        except InputError:
            outcomes[drive].append(None)
    rows: list[list[Any]] = []
    for drive, all_of in [*sorted(outcomes.items()), ("all", [each for some in outcomes.values() for each in some])]:
        accepted = [each for each in all_of if each]
        whole = sum(each[0] for each in accepted)
        rows.append([drive, len(all_of), whole, len(accepted) - whole, len(all_of) - len(accepted), "", ""])
        if accepted:
            metres, sigmas = (np.concatenate([each[column] for each in accepted]) for column in (1, 2))
            rows[-1][-2:] = 100 * float(np.median(metres)), float(sigmas.max())
    return rows


def _measure_table() -> list[list[Any]]:
    """Each command's CPU time on a minute in the paper's hall, with its own table and with many beacons more."""
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch)
        tdloc(ROOT, f"simulate --bias b4=0.2 --multipath 0.05 -o {run}")
        (run / "few.csv").write_text(few := (run / "beacons.csv").read_text())
        blanks = ",0" * (few.partition("\n")[0].count(",") - 2)
        far = (f"far{row},{20 + 8 * (row % 33)},{8 * (row // 33)}{blanks}\n" for row in range(_UNHEARD))
        (run / "many.csv").write_text(few + "".join(far))
        rows = []
        for command, output in (("locate", "live.csv"), ("locate --smooth", "smooth.csv"), ("calibrate", "site")):
            line = f"{command} {run} -o {run / output} --beacons {run}"
            short, long = (tdloc(ROOT, f"{line}/{table}")[0] for table in ("few.csv", "many.csv"))
            rows.append([command, short, long, long / short])
        return rows


def main() -> None:
    """Print the tables, and exit with 1 if a limit is passed. Each hall has its own process and peak memory."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.survey", description=__doc__)
    parser.add_argument("--sites", type=int, default=100, help="how many small ones (default: %(default)s)")
    count = parser.parse_args().sites
    signals = {"Ultrasound": {}, "Radio, with lasting errors": _RADIO}
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        halls = [[name, *pool.apply(_measure_hall, (simulated,))] for name, simulated in signals.items()]
    print_table(
        f"A 100 × 60 m hall, driven once in {_HALL_SECONDS} s; beacons heard to 15 m, 5% multipath",
        ["Signal", "Placed", "RMS error (cm)", "Worst (σ)", "CPU (s)", "× real time", "Peak (MB)"],
        halls,
    )
    print_table(
        f"Random small sites, driven for {_SMALL_SECONDS} s",
        ["Drive", "Sites", "Whole", "In part", "Refused", "Median error (cm)", "Worst (σ)"],
        small := _measure_small(count),
    )
    print_table(
        "CPU seconds for a minute's drive that hears nine beacons, start-up included",
        ["Command", "Table of 9", f"Table of {9 + _UNHEARD}", "Ratio"],
        commands := _measure_table(),
    )
    _, _, centimetres, _, _, pace, megabytes = halls[0]
    limits = {
        f"the hall is within {_MOST_CM:g} cm": centimetres <= _MOST_CM,
        f"the hall takes under {_MOST_MB} MB": megabytes < _MOST_MB,
        f"the hall is surveyed {_LEAST_PACE} times faster than it was driven": pace >= _LEAST_PACE,
        f"every small site is within {_MOST_SIGMAS:g} σ": (small[-1][-1] or 0) <= _MOST_SIGMAS,
        "unheard beacons at most double a command's time": all(row[-1] <= _MOST_SLOWING for row in commands),
    }
    if failed := [limit for limit, holds in limits.items() if not holds]:
        parser.exit(1, f"It does not hold that {', or that '.join(failed)}.\n")


if __name__ == "__main__":
    main()
