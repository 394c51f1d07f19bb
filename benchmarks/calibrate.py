"""Calibration's time, memory and accuracy beside SciPy's least_squares, and what it does for the next drive."""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize, sparse

from benchmarks.table import print_table
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.site.calibration import calibrate
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_HALL = paper_hall()
_BIASES = np.linspace(-0.1, 0.3, len(_HALL))  # m
_SPEED = 347.0  # m/s; the calibration is told 343
_PEER_SECONDS = 60

_LASTING = 0.05  # m
_SITES = {  # the σ of the beacons' constants (m), of the speed (share) and of the table's coordinates (m)
    "Right": (0.0, 0.0, 0.0),
    "Latencies 10 cm off": (0.1, 0.0, 0.0),
    "Those, and the speed 2% off": (0.1, 0.02, 0.0),
    "Table 20 cm off, with --move-beacons": (0.0, 0.0, 0.2),
}

Method = Callable[[list[Ping]], tuple[Floats, float]]  # gives the latencies and the propagation speed


def _ours(pings: list[Ping]) -> tuple[Floats, float]:
    result = calibrate(pings, _HALL, Settings())
    return result.beacons.latencies, result.settings.propagation_speed


def _least_squares(pings: list[Ping]) -> tuple[Floats, float]:
    """A position for each ping and a velocity from its neighbours, with a sparse Jacobian and robust losses."""
    settings, count, shared = Settings(), len(pings), len(_HALL) + 1
    echoes = [(i, _HALL.index[echo.beacon], echo.delay) for i, ping in enumerate(pings) for echo in ping.echoes]
    ping, beacon, delay = map(np.array, zip(*echoes, strict=True))
    times = np.array([each.stamp_ns for each in pings]) / 1e9

    def residuals(x: Floats) -> Floats:
        track = x[shared:].reshape(-1, 2)
        middle = track[ping] + np.gradient(track, times, axis=0)[ping] * delay[:, None] / 2
        distance = np.linalg.norm(middle - _HALL.positions[beacon, :2], axis=1)
        return delay * settings.propagation_speed / 2 - (distance + x[1 + beacon]) / (1 + x[0])

    near = [shared + 2 * np.clip(ping + step, 0, count - 1) + axis for step in (-1, 0, 1) for axis in (0, 1)]
    columns = np.column_stack([0 * ping, 1 + beacon, *near])
    pattern = sparse.coo_matrix((np.ones(columns.size), (np.indices(columns.shape)[0].ravel(), columns.ravel())))
    x = np.r_[np.zeros(shared), np.full(2 * count, 0.1)]
    for loss, width in (("soft_l1", 0.3), ("cauchy", settings.delay_sigma * settings.propagation_speed)):
        x = optimize.least_squares(residuals, x, jac_sparsity=pattern, loss=loss, f_scale=width, x_scale="jac").x
    speed = settings.propagation_speed * (1 + x[0])
    return 2 * x[1:shared] / speed, speed


def _measure(method: Method, seconds: float) -> list[float]:
    bias = ",".join(f"{name}={metres}" for name, metres in zip(_HALL.ids, _BIASES, strict=True))
    faults = SimSettings(bias=bias, propagation_speed=_SPEED, multipath=0.05, odometry_rate=0)
    pings = [item for item in Simulator(_HALL, faults).run(seconds) if isinstance(item, Ping)]
    began = time.process_time()
    latencies, speed = method(pings)
    spent = time.process_time() - began
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    miss = 1000 * float(np.sqrt(np.mean((latencies * _SPEED / 2 - _BIASES) ** 2)))
    return [spent, seconds / spent, megabytes, miss, abs(float(speed) - _SPEED)]


def _next_drive(constant: float, speed: float, position: float, seed: int) -> list[float]:
    """The live RMS error on another drive, before and after, and the mean square of each change's error over its σ."""
    rng = np.random.default_rng(seed)
    biases, shifts = rng.normal(0, constant, len(_HALL)), rng.normal(0, position, (len(_HALL), 3)) * [1, 1, 0]
    table = Beacons(_HALL.ids, _HALL.positions + shifts)
    bias = ",".join(f"{name}={metres}" for name, metres in zip(_HALL.ids, biases, strict=True))
    site = SimSettings(bias=bias, lasting_sigma=_LASTING, multipath=0.05, odometry_rate=0, ping_rate=5, seed=seed)
    site = site.changed(propagation_speed=site.propagation_speed * (1 + rng.normal(0, speed)))
    pings = [item for item in Simulator(_HALL, site).run(60) if isinstance(item, Ping)]
    result = calibrate(pings, table, Settings(), move_beacons=bool(position))

    drive = list(Simulator(_HALL, site.changed(trajectory="circle", seed=seed + 1000)).run(20))
    truth = {item.stamp_ns: item.position for item in drive if isinstance(item, TrueState)}

    def error(beacons: Beacons, settings: Settings) -> float:
        updates = replay(Localizer(beacons, settings), [item for item in drive if isinstance(item, Ping)])
        misses = [update.estimate.position - truth[update.stamp_ns] for update in updates if update.estimate]
        return float(np.sqrt(np.mean(np.square(misses).sum(1)))) if misses else np.nan

    centred = [x.positions - x.positions.mean(0) for x in (result.beacons, _HALL)]
    aligned = centred[1] @ linalg.orthogonal_procrustes(centred[1], centred[0])[0]
    misses = np.r_[result.beacons.latencies - 2 * biases / site.propagation_speed, (centred[0] - aligned).ravel()]
    sigmas = np.r_[result.latency_sigma, result.position_sigma.ravel()]
    squares = (misses[sigmas > 0] / sigmas[sigmas > 0]) ** 2
    return [error(table, Settings()), error(result.beacons, result.settings), squares.sum(), len(squares)]


def _benefit(sites: int) -> None:
    rows = []
    for name, sigmas in _SITES.items():
        before, after, squares, counts = np.transpose([_next_drive(*sigmas, seed) for seed in range(sites)])
        honesty = np.sqrt(squares.sum() / counts.sum()) if counts.any() else np.nan
        errors = 1000 * np.nanmedian(before), 1000 * np.nanmedian(after), np.nanmax(after / before)
        rows.append([name, int(np.count_nonzero(counts)), *errors, honesty])
    print_table(
        f"The live track of another drive, on {sites} sites of each kind, with lasting errors of {_LASTING} m",
        ["Site", "Changed", "Before (mm)", "After (mm)", "Worst ratio", "Error over stated σ (RMS)"],
        rows,
    )


def main() -> None:
    """Print the tables. Each timed row runs in a process of its own, so that its peak memory is its own."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibrate", description=__doc__)
    parser.add_argument("--seconds", type=int, nargs="+", default=[60, 360], help="the drives' lengths")
    parser.add_argument("--sites", type=int, default=8, help="random sites of each kind")
    arguments = parser.parse_args()
    _benefit(arguments.sites)
    runs = [("scipy least_squares", _least_squares, _PEER_SECONDS)]
    runs += [("tdloc calibrate", _ours, seconds) for seconds in arguments.seconds]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = [[name, seconds, *pool.apply(_measure, (method, seconds))] for name, method, seconds in runs]
    print_table(
        "Nine biased beacons at 10 pings a second, 5% multipath, sound 4 m/s faster than configured",
        ["Method", "Drive (s)", "CPU (s)", "× real time", "Peak (MB)", "Latency error (mm)", "Speed error (m/s)"],
        rows,
    )


if __name__ == "__main__":
    main()
