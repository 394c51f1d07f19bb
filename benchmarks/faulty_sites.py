"""Random sites that each have one fault: how often it is named alone, and how often a wrong one is named."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.seeds import parse_seeds
from benchmarks.sound_sites import make_site
from benchmarks.table import print_table
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.inputs import NANOSECONDS, Echo, Input, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_PINGS = 300, 1500  # at least and at most; between those, the drive is twice as long as the site is wide
_LEAST_RIGHT, _MOST_WRONG = 0.9, 0.02  # shares of the sites
_WRONG = 6.0  # standard deviations


@dataclass
class Case:
    """A sound drive, until a fault changes it."""

    random: np.random.Generator
    simulator: Simulator
    beacons: Beacons
    settings: Settings
    inputs: list[Input]
    truth: dict[int, TrueState]
    blamed: tuple[str, ...] = ()  # the beacons that the finding must name

    @property
    def error(self) -> float:
        """m, the σ of a range's whole error. Faults are several times that."""
        sim = self.simulator.settings
        error = math.hypot(sim.range_sigma, sim.lasting_sigma, sim.constant_sigma)
        return max(error, 0.1) if is_radio(sim.propagation_speed) else error

    def pick(self, count: int) -> list[int]:
        """Rows of the table, to be blamed."""
        rows = sorted(self.random.choice(len(self.beacons), count, replace=False).tolist())
        self.blamed = tuple(self.beacons.ids[row] for row in rows)
        return rows

    def draw_shift(self) -> list[float]:
        """Across the floor, by 10 errors to a third of the site."""
        size = math.exp(self.random.uniform(*np.log(sorted([10 * self.error, self.beacons.width / 3]))))
        shift = cmath.rect(size, self.random.uniform(0, math.tau))
        return [shift.real, shift.imag, 0.0]

    def place(self, rows: list[int], positions: np.ndarray) -> None:
        """Change those rows of the table."""
        table = self.beacons.positions.copy()
        table[rows] = positions
        self.beacons = Beacons(self.beacons.ids, table, self.beacons.latencies)

    def change_ranges(self, change: Callable[[TrueState, int, float], float]) -> None:
        """`change` takes the truth, a beacon's row and its range."""
        metres = self.simulator.settings.propagation_speed / 2

        def changed(ping: Ping, echo: Echo) -> Echo:
            row = self.beacons.index[echo.beacon]
            latency = self.beacons.latencies[row]
            return echo._replace(
                delay=change(self.truth[ping.stamp_ns], row, (echo.delay - latency) * metres) / metres + latency
            )

        self.change(Ping, lambda ping: ping._replace(echoes=[changed(ping, echo) for echo in ping.echoes]))

    def change(self, kind: type, change: Callable) -> None:
        """Every input of that kind."""
        self.inputs = [change(item) if isinstance(item, kind) else item for item in self.inputs]

    def lengthen(self, state: TrueState, row: int, shift: list[float] | np.ndarray) -> float:
        """How much a range grows when the vehicle is shifted against its beacon."""
        apart = state.position - self.simulator.beacons.positions[row]
        return float(np.linalg.norm(apart + shift) - np.linalg.norm(apart))


def _misplace(case: Case) -> None:
    rows = case.pick(1)
    case.place(rows, case.beacons.positions[rows] + case.draw_shift())


def _unset(case: Case) -> None:
    case.place(case.pick(1), np.zeros(3))


def _move_midway(case: Case) -> None:
    (moved,), shift, since_ns = case.pick(1), case.draw_shift(), max(case.truth) // 3
    case.change_ranges(
        lambda at, row, r: r + case.lengthen(at, row, shift) if row == moved and at.stamp_ns > since_ns else r
    )


def _shift_group(case: Case) -> None:
    rows = list(range(len(case.beacons)))[-int(case.random.integers(2, len(case.beacons) // 2 + 1)) :]
    case.blamed = tuple(case.beacons.ids[row] for row in rows)
    case.place(rows, case.beacons.positions[rows] + cmath.rect(10 * case.error, 1).real * np.array([1.0, 1.5, 0.0]))


def _swap(case: Case) -> None:
    rows = case.pick(2)
    case.place(rows, case.beacons.positions[rows[::-1]])


def _bias(case: Case) -> None:
    (blocked,), excess = case.pick(1), case.random.uniform(8, 20) * case.error
    case.change_ranges(lambda _, row, r: r + excess * (row == blocked))


def _scatter(case: Case) -> None:
    (wild,) = case.pick(1)
    case.change_ranges(lambda _, row, r: case.random.uniform(0.1, 1) * case.beacons.width if row == wild else r)


def _offset(case: Case) -> None:
    excess = case.random.uniform(10, 30) * case.error + 0.15
    case.change_ranges(lambda _, row, r: r + excess)


def _table_unit(case: Case) -> None:
    case.place(list(range(len(case.beacons))), case.beacons.positions * case.random.choice([1000, 100, 1 / 0.3048]))


def _delay_unit(case: Case) -> None:
    factor = case.random.choice([0.5, 1e3, 1e6, case.settings.propagation_speed / 2])
    case.change(
        Ping, lambda ping: ping._replace(echoes=[echo._replace(delay=echo.delay * factor) for echo in ping.echoes])
    )


def _medium(case: Case) -> None:
    case.settings = case.settings.changed(propagation_speed=1500 if case.settings.propagation_speed == 343 else 343)
    case.change(Ping, lambda ping: ping._replace(propagation_speed=0.0))


def _height(case: Case) -> None:
    case.settings = case.settings.changed(height=case.settings.height - max(0.1 * case.beacons.width, 20 * case.error))


def _dive(case: Case) -> None:
    depth, end_ns = max(0.25 * case.beacons.width, 40 * case.error), max(case.truth)
    case.change_ranges(
        lambda at, row, r: r + case.lengthen(at, row, [0, 0, -depth * math.sin(3 * at.stamp_ns / end_ns) ** 2])
    )


def _share_stamps(case: Case) -> None:
    slot = 0.9 / case.simulator.settings.ping_rate / len(case.beacons)
    case.change_ranges(lambda at, row, r: r + case.lengthen(at, row, at.velocity * slot * row))


def _wrap(case: Case) -> None:
    reach = case.settings.propagation_speed / case.simulator.settings.ping_rate
    case.change_ranges(lambda _, row, r: r % reach)


def _smooth(case: Case) -> None:
    smoothed: dict[int, float] = {}

    def average(_: TrueState, row: int, r: float) -> float:
        smoothed[row] = 0.85 * smoothed.get(row, r) + 0.15 * r
        return smoothed[row]

    case.change_ranges(average)


def _no_reply(case: Case) -> None:
    case.change_ranges(lambda _, row, r: 5 * case.beacons.width if case.random.random() < 0.15 else r)


def _lag(case: Case) -> None:
    lag_ns = round(case.random.uniform(0.3, 0.8) * NANOSECONDS)
    case.change(WheelOdometry, lambda wheels: wheels._replace(stamp_ns=wheels.stamp_ns - lag_ns))


def _mirror(case: Case) -> None:
    case.place(list(range(len(case.beacons))), case.beacons.positions * [1, -1, 1])


def _world_frame(case: Case) -> None:
    def turned(wheels: WheelOdometry) -> WheelOdometry:
        velocity = complex(wheels.vx, wheels.vy) * cmath.rect(
            1, case.simulator.truth(wheels.stamp_ns / NANOSECONDS).yaw
        )
        return wheels._replace(vx=velocity.real, vy=velocity.imag)

    case.change(WheelOdometry, turned)


def _unfilled(case: Case) -> None:
    case.change(WheelOdometry, lambda wheels: WheelOdometry(wheels.stamp_ns, 0.0, 0.0, 0.0))


class Fault(NamedTuple):
    """One kind, and the sites that can have it."""

    name: str
    cause: str  # of the right finding
    apply: Callable[[Case], None]
    needs: frozenset[str] = frozenset()  # kinds of site
    least_beacons: int = 0
    drive: Callable[[Simulator], dict[str, object]] = lambda _: {}  # changes to the simulator's settings


def _brisk_and_seldom(simulator: Simulator) -> dict[str, object]:
    """So that a round takes long enough to matter."""
    sim = simulator.settings
    return {"speed": 2.0, "ping_rate": min(sim.ping_rate, 0.05 / max(sim.range_sigma, sim.lasting_sigma))}


def _hasty(simulator: Simulator) -> dict[str, object]:
    return {"one_way": True, "ping_rate": simulator.settings.propagation_speed / (0.5 * simulator.beacons.width)}


def _winding(_: Simulator) -> dict[str, object]:
    """A steady circle or a straight line shows no lag."""
    return {"trajectory": "eight", "speed": 2.0}


_FLAT, _WHEELS = frozenset(["2-D"]), frozenset(["wheels"])
FAULTS = (
    Fault("a beacon is misplaced", "misplaced", _misplace),
    Fault("a beacon is unset", "misplaced", _unset),
    Fault("a beacon moves midway", "misplaced", _move_midway),
    Fault("a group is shifted", "shifted", _shift_group, least_beacons=6),
    Fault("two are swapped", "swap", _swap),
    Fault("one reads long", "bias", _bias),
    Fault("one gives nonsense", "scatter", _scatter),
    Fault("all read long", "offset", _offset),
    Fault("the table's unit", "table unit", _table_unit),
    Fault("the delays' unit", "delay unit", _delay_unit),
    Fault("the medium", "medium", _medium),
    Fault("a wrong height", "height", _height, _FLAT),
    Fault("a changing height", "dimensions", _dive, _FLAT),
    Fault("polls under one stamp", "shared stamp", _share_stamps, frozenset(["whole"]), drive=_brisk_and_seldom),
    Fault("sound in the next window", "ping rate", _wrap, frozenset(["whole", "air"]), drive=_hasty),
    Fault("smoothed ranges", "smoothing", _smooth, frozenset(["whole"])),
    Fault("a value for no reply", "no reply", _no_reply),
    Fault("late stamps", "lag", _lag, _WHEELS, drive=_winding),
    Fault("a mirrored table", "mirrored", _mirror, _WHEELS, drive=_winding),
    Fault("a twist in the world's frame", "wheels", _world_frame, _WHEELS, drive=_winding),
    Fault("a twist that is never filled", "wheels", _unfilled, _WHEELS),
)


def make_case(seed: int) -> tuple[Fault, list[str], Case]:
    """The fault, the kinds of site, and the drive. The same seed always gives the same."""
    fault, random = FAULTS[seed % len(FAULTS)], np.random.default_rng([1, seed])
    while True:
        kinds, simulator, settings = make_site(int(random.integers(2**30)))
        if fault.needs <= set(kinds) and len(simulator.beacons) >= fault.least_beacons:
            break
    sim = simulator.settings.changed(**fault.drive(simulator))
    simulator = Simulator(simulator.beacons, sim)
    pings = np.clip(2 * simulator.beacons.width / sim.speed * sim.ping_rate, *_PINGS)
    records = list(simulator.run((pings - 0.5) / sim.ping_rate))
    truth = {record.stamp_ns: record for record in records if isinstance(record, TrueState)}
    inputs = [record for record in records if not isinstance(record, TrueState)]
    case = Case(random, simulator, simulator.beacons, settings.changed(one_way=sim.one_way), inputs, truth)
    fault.apply(case)
    return fault, kinds, case


class _Result(NamedTuple):
    kinds: list[str]
    outcome: str
    messages: list[str]
    pings: int
    estimates: int
    wrong: int


def _drive(seed: int) -> _Result:
    fault, kinds, case = make_case(seed)
    localizer, squared = Localizer(case.beacons, case.settings), []
    for update in replay(localizer, case.inputs):
        if estimate := update.estimate:
            mirror = [1, -1] if fault.cause == "mirrored" else 1
            error = estimate.position[:2] * mirror - case.truth[estimate.stamp_ns].position[:2]
            squared.append(float(error * mirror @ np.linalg.solve(estimate.covariance[:2, :2], error * mirror)))
    findings = [finding for finding in localizer.conclude() if finding.warning]
    named = {finding.key for finding in findings if finding.cause not in ("ambiguous", "unexplained", "no position")}
    right = {(fault.cause, case.blamed)}
    outcome = "wrong" if named - right else "right" if named and len(findings) == 1 else "open"
    wrong = sum(not value <= _WRONG**2 for value in squared)
    return _Result(
        [fault.name, *kinds], outcome, [each.message for each in findings], len(case.truth), len(squared), wrong
    )


def _share(results: list[_Result], outcome: str) -> float:
    return sum(each.outcome == outcome for each in results) / len(results)


def _row(label: str, results: list[_Result]) -> list[object]:
    estimates = sum(each.estimates for each in results)
    answered, wrong = (
        estimates / sum(each.pings for each in results),
        sum(each.wrong for each in results) / max(estimates, 1),
    )
    return [
        label,
        len(results),
        f"{_share(results, 'right'):.1%}",
        f"{_share(results, 'wrong'):.1%}",
        f"{answered:.1%}",
        f"{wrong:.1%}",
    ]


def main() -> None:
    """Print each site whose fault is not named alone, then the table. Exits with 1 if a limit is passed."""
    seeds = parse_seeds("faulty_sites", __doc__, case="site", count=10 * len(FAULTS))
    results = []
    for seed in seeds:
        results.append(result := _drive(seed))
        if result.outcome != "right":
            print(
                f"Seed {seed} ({', '.join(result.kinds)}): {result.outcome}", *result.messages, sep="\n  ", flush=True
            )
    kinds = [
        *(fault.name for fault in FAULTS),
        "air",
        "water",
        "radio",
        "2-D",
        "3-D",
        "whole",
        "polled",
        "lasting errors",
    ]
    groups = {kind: [each for each in results if kind in each.kinds] for kind in kinds} | {"all": results}
    print_table(
        "Faulty sites",
        ["Kind", "Sites", "Named alone", "A wrong one named", "Pings answered", f"Over {_WRONG:g} σ wrong"],
        [_row(label, group) for label, group in groups.items() if group],
    )
    if _share(results, "right") < _LEAST_RIGHT or _share(results, "wrong") >= _MOST_WRONG:
        limits = f"{_LEAST_RIGHT:.0%} named alone, and under {_MOST_WRONG:.0%} named wrongly"
        raise SystemExit(f"The limits are {limits}. Rerun one site with --first SEED --count 1.")


if __name__ == "__main__":
    main()
