"""Random sites and drives with nothing wrong: how often a warning is raised, and how often an estimate is wrong."""

import math
from typing import Any, NamedTuple

import numpy as np

from benchmarks.seeds import parse_seeds
from benchmarks.table import print_table
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_PINGS = 300
_WRONG = 6.0  # standard deviations
_MOST_ALARMS, _MOST_WRONG = 0.01, 0.0005  # shares of the sites, and of the estimates
_LEAST_ANSWERED = 0.9  # share of the pings, so that silence cannot pass


class _Medium(NamedTuple):
    speed: float  # m/s
    size: tuple[float, float]  # m, the least and the most
    noise: tuple[float, float]  # m


_MEDIA = {
    "air": _Medium(343.0, (5, 20), (0.005, 0.02)),
    "water": _Medium(1500.0, (40, 300), (0.05, 0.3)),
    "radio": _Medium(299_792_458.0, (8, 50), (0.03, 0.12)),
}


class Site(NamedTuple):
    """A simulator, and the settings that its installer would give the localizer."""

    kinds: list[str]
    simulator: Simulator
    settings: Settings


class _Result(NamedTuple):
    seed: int
    kinds: list[str]
    alarms: list[str]
    estimates: int
    wrong: int
    nees: float  # summed over the estimates, per axis


def make_site(seed: int) -> Site:
    """The same seed always gives the same site, drive and noise."""
    random, name = np.random.default_rng(seed), list(_MEDIA)[seed % len(_MEDIA)]
    medium = _MEDIA[name]
    size, noise = random.uniform(*medium.size), random.uniform(*medium.noise)
    flying, polled, wheels, imu, lasting = (random.random(5) < [0.35, 0.3, 0.5, 0.4, 0.5]).tolist()
    wheels = wheels and not flying and name != "water"
    beacons = _hang_beacons(random, size, flying)

    flights = ["flight"] if name == "water" else ["flight", "drone"]
    values: dict[str, Any] = {
        "seed": seed,
        "trajectory": str(random.choice(flights if flying else ["eight", "circle", "shuttle", "lawnmower"])),
        "speed": random.uniform(0.3, 2),
        "acceleration": random.uniform(0.5, 2),
        "parked": random.choice([0.0, 3.0]),
        "propagation_speed": medium.speed,
        "range_sigma": noise,
        "one_way": name == "air" and random.random() < 0.4,
        "reply_latency": random.uniform(0, 0.05) if name == "water" else 0.0,
        "ping_rate": min(random.uniform(5, 15) * (1 + polled), medium.speed / (3 * size)),  # waits for the last echo
        "polled": polled,
        "dropout": random.uniform(0, 0.1),
        "multipath": random.choice([0.0, 0.02]),
        "odometry_rate": 30.0 * wheels,
        "wheel_scale_error": random.normal(0, 0.01),
        "gyro_bias": random.normal(0, 0.003),
    }
    if imu:
        mount = [*random.uniform(-0.2, 0.2, 3), *random.uniform(-math.pi, math.pi, 3)]
        values |= {"imu_rate": 50.0, "imu_mount": ",".join(map(str, mount))}
        values |= {"imu_accel_bias": random.normal(0, 0.05), "imu_gyro_bias": random.normal(0, 0.003)}
    if lasting:
        values |= {"lasting_sigma": noise * random.uniform(0.5, 1.5), "constant_sigma": noise * random.uniform(0, 1)}
    simulator = Simulator(beacons, SimSettings(**values))
    settings = Settings().changed(**simulator.localizer_parameters())
    if lasting and len(beacons) <= settings.dimensions + 2:  # too few to show it, so the installer states it
        settings = settings.changed(lasting_sigma=math.hypot(values["lasting_sigma"], values["constant_sigma"]))
    extras = {"wheels": wheels, "IMU": imu, "lasting errors": lasting}
    kinds = [name, "3-D" if flying else "2-D", "polled" if polled else "whole", *filter(extras.get, extras)]
    return Site(kinds, simulator, settings)


def _hang_beacons(random: np.random.Generator, size: float, flying: bool) -> Beacons:
    """Unevenly round an oval floor. For a flight they are high and low by turns, or else all on the ceiling."""
    count = int(random.integers(6 if flying else 4, 11))
    angle = (np.arange(count) + random.uniform(-0.3, 0.3, count)) * math.tau / count
    floor = (np.cos(angle) + 1j * random.uniform(0.5, 1) * np.sin(angle)) * random.uniform(0.8, 1, count) * size / 2
    floor = floor * np.exp(1j * random.uniform(0, math.tau)) + complex(*random.uniform(-size, size, 2))
    height = random.uniform(0.05, 0.25, count)
    if flying:
        height = np.full(count, 0.4) if random.random() < 0.3 else height / 2 + 0.35 * (np.arange(count) % 2)
    return Beacons((f"b{row + 1}" for row in range(count)), np.column_stack([floor.real, floor.imag, height * size]))


def _drive(seed: int) -> _Result:
    kinds, simulator, settings = make_site(seed)
    localizer, p = Localizer(simulator.beacons, settings), settings.dimensions
    records = list(simulator.run((_PINGS - 0.5) / simulator.settings.ping_rate))
    truth = {record.stamp_ns: record.position for record in records if isinstance(record, TrueState)}
    inputs = (record for record in records if not isinstance(record, TrueState))
    findings, squared = [], []
    for update in replay(localizer, inputs):
        findings += localizer.findings
        if estimate := update.estimate:
            error = (estimate.position - truth[estimate.stamp_ns])[:p]
            squared.append(float(error @ np.linalg.solve(estimate.covariance[:p, :p], error)))
    alarms = {each.cause: each.message for each in [*findings, *localizer.conclude()] if each.warning}
    wrong = sum(not value <= _WRONG**2 for value in squared)
    return _Result(seed, kinds, list(alarms.values()), len(squared), wrong, sum(squared) / p)


def _shares(results: list[_Result]) -> tuple[float, float, float]:
    """Of the sites with an alarm, the pings answered, and the estimates that are wrong."""
    estimates = sum(each.estimates for each in results)
    alarms, wrong = sum(bool(each.alarms) for each in results), sum(each.wrong for each in results)
    return alarms / len(results), estimates / (_PINGS * len(results)), wrong / max(estimates, 1)


def _row(label: str, results: list[_Result]) -> list[object]:
    alarms, answered, wrong = _shares(results)
    nees = sum(each.nees for each in results) / max(sum(each.estimates for each in results), 1)
    return [label, len(results), f"{alarms:.1%}", f"{answered:.1%}", f"{wrong:.3%}", nees]


def main() -> None:
    """Print each site that fails, then the table. Exits with 1 if a limit is passed."""
    seeds = parse_seeds("sound_sites", __doc__, case="site", count=200)
    results = []
    for result in map(_drive, seeds):
        results.append(result)
        if result.alarms or result.wrong or result.estimates < _LEAST_ANSWERED * _PINGS:
            counts = f"{result.estimates} estimates of {_PINGS}, {result.wrong} wrong"
            print(f"Seed {result.seed} ({', '.join(result.kinds)}): {counts}", *result.alarms, sep="\n  ", flush=True)
    kinds = [*_MEDIA, "2-D", "3-D", "whole", "polled", "wheels", "IMU", "lasting errors"]
    groups = {kind: [each for each in results if kind in each.kinds] for kind in kinds} | {"all": results}
    print_table(
        f"Sound sites, {_PINGS} pings each",
        ["Kind", "Sites", "With a warning", "Pings answered", f"Over {_WRONG:g} σ wrong", "NEES"],
        [_row(label, group) for label, group in groups.items() if group],
    )
    alarms, answered, wrong = _shares(results)
    if alarms >= _MOST_ALARMS or wrong >= _MOST_WRONG or answered < _LEAST_ANSWERED:
        limits = f"under {_MOST_ALARMS:.0%} warned, under {_MOST_WRONG:.2%} wrong and {_LEAST_ANSWERED:.0%} answered"
        raise SystemExit(f"The limits are {limits}. Rerun one site with --first SEED --count 1.")


if __name__ == "__main__":
    main()
