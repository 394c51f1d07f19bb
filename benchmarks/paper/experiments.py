"""Which set-ups and estimators each of the paper's figures and tables needs."""

from collections.abc import Mapping
from typing import NamedTuple

from benchmarks.paper.trials import HALL_NOISE_DB, Estimator, Outcome, Setup

Results = Mapping[tuple[Setup, Estimator], Outcome]

PENALTIES = ("paper", "centred")
LOG_ETAS = range(-6, 4)
NOISE_LEVELS = range(-60, 21, 10)
ETA_NOISE_LEVELS = (-40, -20, 0)  # Fig. 3
COUNTED_LOG_ETAS = (-1, 0, 1)  # Table III

RSDP = Estimator("rsdp")
ESTIMATORS = {
    "RSDP": RSDP,
    "PF, paper's penalty": Estimator("pf", "paper"),
    "PF, centred": Estimator("pf"),
    "APF, paper's penalty": Estimator("apf", "paper"),
    "APF, centred": Estimator("apf"),
    "APF, refined": Estimator("apf", refined=True),
}


class Sweep(NamedTuple):
    """Every estimator, as one thing varies."""

    title: str
    varied: str
    setups: Mapping[int, Setup]


HALL = Sweep("The hall (Fig. 8)", "beacons", {n: Setup(HALL_NOISE_DB, n, site="hall") for n in range(5, 10)})
SWEEPS = (
    Sweep("Noise (Fig. 4)", "10 log σ²", {level: Setup(level) for level in NOISE_LEVELS}),
    Sweep("Propagation speed (Fig. 5)", "c, m/s", {speed: Setup(speed=speed) for speed in (100, 300, 600, 1000)}),
    Sweep("Beacons (Fig. 6)", "beacons", {count: Setup(beacons=count) for count in range(5, 11)}),
    HALL,
    Sweep("3-D, ten beacons", "10 log σ²", {level: Setup(level, 10, site="space") for level in (-60, -20, 20)}),
)


def fixed_penalty(noise_db: int, penalty: str, log_eta: int) -> tuple[Setup, Estimator]:
    """PF-SDP on the eight beacons."""
    return Setup(noise_db), Estimator("pf", penalty, log_eta)


def all_points() -> list[tuple[Setup, Estimator]]:
    """Each pairing that something needs, once."""
    points = [(setup, each) for sweep in SWEEPS for setup in sweep.setups.values() for each in ESTIMATORS.values()]
    for level in NOISE_LEVELS:
        log_etas = LOG_ETAS if level in ETA_NOISE_LEVELS else COUNTED_LOG_ETAS
        points += [fixed_penalty(level, penalty, log_eta) for penalty in PENALTIES for log_eta in log_etas]
    return list(dict.fromkeys(points))
