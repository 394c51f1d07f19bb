"""Random layouts whose echoes have no ids, a fifth of them lost and as many false: how often an estimate is wrong."""

import time
from typing import NamedTuple

import numpy as np

from benchmarks.score import Score
from benchmarks.seeds import parse_seeds
from benchmarks.table import print_table
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer

_PINGS = 100
_RATE = 10.0  # Hz
_LOST = 0.2  # of the echoes
_WRONG = 6.0  # standard deviations
_MOST_WRONG = 0.001  # of the estimates
_LEAST_ANSWERED = 0.9  # of the pings, so that silence cannot pass


class Drive(NamedTuple):
    """How one layout went."""

    score: Score
    first: int  # the first ping that has an estimate
    seconds: float  # of CPU

    @property
    def wrong(self) -> int:
        """How many estimates are."""
        return int((self.score.position.squared_sigmas > _WRONG**2).sum())


def drive_layout(seed: int, ids: bool) -> Drive:
    """Six to twelve reflectors anywhere in a hall of 8 to 14 m. The same seed gives the same hall and drive."""
    random = np.random.default_rng(seed)
    count = int(random.integers(6, 13))
    beacons = Beacons(map(str, range(count)), random.uniform(0, random.uniform(8, 14), (count, 2)))
    simulated = SimSettings(
        seed=seed,
        trajectory=str(random.choice(["eight", "circle", "shuttle", "lawnmower"])),
        speed=random.uniform(0.3, 2),
        dropout=_LOST,
        unlabelled=0.0 if ids else 1.0,
        false_echoes=0.0 if ids else _LOST * count,
    )
    simulator = Simulator(beacons, simulated)
    localizer = Localizer(beacons, Settings().changed(**simulator.localizer_parameters()))
    times = np.arange(_PINGS) / _RATE
    pings, truths = zip(*((simulator.ping(each), simulator.truth(each)) for each in times.tolist()), strict=True)
    started = time.process_time()
    estimates = [localizer.add_ping(ping).estimate for ping in pings]
    seconds = time.process_time() - started
    first = next((step for step, estimate in enumerate(estimates) if estimate), _PINGS)
    return Drive(Score(zip(estimates, truths, strict=True)), first, seconds)


def _shares(drives: list[Drive]) -> tuple[float, float]:
    """Of the pings that are answered, and of the estimates that are wrong."""
    estimates = sum(len(drive.score.pairs) for drive in drives)
    return estimates / (_PINGS * len(drives)), sum(drive.wrong for drive in drives) / max(estimates, 1)


def _row(label: str, drives: list[Drive]) -> list[object]:
    answered, wrong = _shares(drives)
    errors = np.concatenate([drive.score.position.sizes for drive in drives])
    p80 = 1000 * float(np.percentile(errors, 80)) if len(errors) else ""
    first = float(np.median([drive.first + 1 for drive in drives]))
    milliseconds = 1000 * sum(drive.seconds for drive in drives) / (_PINGS * len(drives))
    return [label, f"{answered:.1%}", f"{wrong:.3%}", p80, first, milliseconds]


def main() -> None:
    """Print each layout that fails, then the table. Exits with 1 if a limit is passed."""
    seeds = parse_seeds("no_ids", __doc__, case="layout", count=100)
    drives = [drive_layout(seed, ids=False) for seed in seeds]
    for seed, drive in zip(seeds, drives, strict=True):
        if drive.wrong or drive.score.answered < _LEAST_ANSWERED:
            print(f"Seed {seed}: {drive.score.answered:.0%} answered, {drive.wrong} wrong")
    rows = [_row("With no ids", drives), _row("With ids, none false", [drive_layout(seed, ids=True) for seed in seeds])]
    print_table(
        f"{len(seeds)} random layouts, {_PINGS} pings each",
        ["Echoes", "Pings answered", f"Over {_WRONG:g} σ wrong", "p80, mm", "Median pings to start", "CPU ms a ping"],
        rows,
    )
    answered, wrong = _shares(drives)
    if wrong >= _MOST_WRONG or answered < _LEAST_ANSWERED:
        raise SystemExit(f"The limits are under {_MOST_WRONG:.1%} wrong and {_LEAST_ANSWERED:.0%} answered.")


if __name__ == "__main__":
    main()
