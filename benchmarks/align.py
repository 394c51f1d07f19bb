"""Align random sites to references that lag, drift and jump, and hold each error against its stated σ."""

import argparse
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from benchmarks.table import print_table
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.numerics.rigid import Rigid
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.site.alignment import align

_RADIO = {"propagation_speed": 299_792_458.0, "range_sigma": 0.05, "lasting_sigma": 0.05, "constant_sigma": 0.05}
_SECONDS = 30
_DRIFT_TIME = 15.0  # s, over which the reference's drift decays
_MOST_SIGMAS = 6.0


def _follow(truth: list[TrueState], lag: float, rng: np.random.Generator) -> Iterator[TrueState]:
    """Another localizer's track: noisy, perhaps drifting, and perhaps off by a jump for up to a third of the time."""
    noise, drift_size = rng.choice([0.002, 0.02, 0.05]), rng.choice([0.0, 0.03, 0.08])
    jump = rng.normal(0, rng.choice([0.0, 0.1, 1.0]), 3)
    begins = rng.uniform(0, _SECONDS)
    ends, with_yaw = begins + rng.uniform(0, _SECONDS / 3), rng.random() < 0.5
    drift, last = rng.normal(size=3), 0.0
    for state in truth[:: rng.choice([1, 2, 4])]:
        time = (state.stamp_ns - truth[0].stamp_ns) / NANOSECONDS
        kept = math.exp((last - time) / _DRIFT_TIME)
        drift, last = kept * drift + math.sqrt(1 - kept**2) * rng.normal(size=3), time
        error = rng.normal(0, noise, 3) + drift_size * drift + (jump if begins < time < ends else 0.0)
        stamp_ns = state.stamp_ns - round(lag * NANOSECONDS)
        yield TrueState(stamp_ns, state.position + error, state.velocity, state.yaw if with_yaw else math.nan)


def measure(seed: int) -> tuple[str, Floats | None]:
    """A kind of drive, and unless it is refused, the beacons' RMS error in m and the frame's errors in their σ."""
    rng = np.random.default_rng(seed)
    drive = str(rng.choice(["eight", "lawnmower", "flight", "circle", "shuttle"], p=[0.35, 0.35, 0.15, 0.1, 0.05]))
    count, size = rng.integers(6 if drive == "flight" else 4, 10), np.r_[rng.uniform(8, 25, 2), 5]
    around = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.6, count)) / count)
    true = Beacons(map(str, range(count)), np.c_[around.real, around.imag, rng.uniform(0, 2, count)] * size / 2)
    values = {"trajectory": drive, "seed": seed, "ping_rate": 5, "multipath": float(rng.choice([0, 0.1]))}
    values |= _RADIO if rng.random() < 0.5 else {"constant_sigma": float(rng.choice([0, 0.02]))}
    simulator = Simulator(true, SimSettings().changed(odometry_rate=0, **values))
    items = list(simulator.run(_SECONDS))

    turn, lag, hand = rng.uniform(-np.pi, np.pi), rng.uniform(-0.5, 0.5), rng.choice([-1, 1])
    matrix = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]) * [1, hand]
    table = Beacons(true.ids, Rigid(matrix.T, rng.uniform(-50, 50, 2)).apply(true.positions))
    pings = [item for item in items if isinstance(item, Ping)]
    reference = _follow([item for item in items if isinstance(item, TrueState)], lag, rng)
    try:
        result = align(pings, reference, table, Settings(**simulator.localizer_parameters()))
    except InputError:
        return drive, None
    turn_error = math.remainder(result.turn - turn, math.tau) if result.motion.mirrored == (hand < 0) else math.inf
    centre = (result.centre - true.positions.mean(0))[result.centre_sigma > 0] / result.centre_sigma[
        result.centre_sigma > 0
    ]
    error = math.sqrt(((result.calibration.beacons.positions - true.positions) ** 2).sum(1).mean())
    return drive, np.abs(
        [error, turn_error / result.turn_sigma, np.abs(centre).max(), (result.lag - lag) / result.lag_sigma]
    )


def main() -> None:
    """Print the table, and exit with 1 if any alignment is wrong by over 6 of its σ."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.align", description=__doc__)
    parser.add_argument("--sites", type=int, default=100, help="how many (default: %(default)s)")
    outcomes: dict[str, list[Floats | None]] = defaultdict(list)
    for drive, errors in map(measure, range(parser.parse_args().sites)):
        outcomes[drive].append(errors)
    rows, worst = [], 0.0
    for drive, some in sorted(outcomes.items()):
        accepted = np.reshape([errors for errors in some if errors is not None], (-1, 4))
        figures = [100 * np.median(accepted[:, 0]), *accepted[:, 1:].max(0)] if len(accepted) else [""] * 4
        rows.append([drive, len(some), len(some) - len(accepted), *figures])
        worst = max(worst, accepted[:, 1:].max(initial=0.0))
    print_table(
        f"Random sites, driven for {_SECONDS} s",
        ["Drive", "Sites", "Refused", "Median error (cm)", "Worst turn (σ)", "Worst shift (σ)", "Worst lag (σ)"],
        rows,
    )
    if worst > _MOST_SIGMAS:
        parser.exit(1, f"An alignment is wrong by over {_MOST_SIGMAS:g} of its σ.\n")


if __name__ == "__main__":
    main()
