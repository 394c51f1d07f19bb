"""The smoothed track beside the causal one, on simulated drives."""

import argparse
import time

import numpy as np

from benchmarks.table import print_table
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.smoother import smooth

_SECONDS = 60
_DRIVES = {
    "Figure of eight": SimSettings(odometry_rate=0),
    "20% multipath, 15% lost": SimSettings(odometry_rate=0, multipath=0.2, dropout=0.15),
    "One beacon a ping": SimSettings(odometry_rate=0, polled=True),
    "Carried every 15 s": SimSettings(odometry_rate=0, carry_period=15),
    "Stop and reverse": SimSettings(odometry_rate=0, trajectory="shuttle"),
    "The same, with biased wheels": SimSettings(trajectory="shuttle", wheel_scale_error=0.02, gyro_bias=0.01),
}


def _score(estimates: list[Estimate], truth: dict[int, TrueState]) -> tuple[float, float, float]:
    """The 80th percentiles of the errors in mm and mm/s, and the mean NEES per degree of freedom."""
    position = np.array([each.position - truth[each.stamp_ns].position for each in estimates])[:, :2]
    velocity = np.array([each.velocity - truth[each.stamp_ns].velocity for each in estimates])
    information = np.linalg.inv([each.covariance[:2, :2] for each in estimates])
    millimetres, rate = (float(np.quantile(np.linalg.norm(x, axis=1), 0.8)) * 1000 for x in (position, velocity))
    return millimetres, rate, float(np.einsum("ni,nij,nj", position, information, position)) / position.size


def _row(faults: SimSettings) -> list[object]:
    beacons = paper_hall()
    simulator = Simulator(beacons, faults)
    settings, items = Settings().changed(**simulator.localizer_parameters()), list(simulator.run(_SECONDS))
    inputs = [item for item in items if not isinstance(item, TrueState)]
    truth = {item.stamp_ns: item for item in items if isinstance(item, TrueState)}
    began = time.process_time()
    causal = [update.estimate for update in replay(Localizer(beacons, settings), inputs) if update.estimate]
    between = time.process_time()
    smoothed = smooth(inputs, beacons, settings)
    slower = (time.process_time() - between) / (between - began)
    before, after = _score(causal, truth), _score(smoothed, truth)
    return [
        f"{before[0]:.1f} → {after[0]:.1f}",
        f"{before[1]:.0f} → {after[1]:.0f}",
        f"{after[2]:.2f}",
        f"{slower:.1f}",
    ]


def main() -> None:
    """Print the table."""
    argparse.ArgumentParser(prog="python -m benchmarks.smooth", description=__doc__).parse_args()
    print_table(
        f"Causal → smoothed, {_SECONDS} s in the paper's hall",
        ["Drive", "Position p80 (mm)", "Velocity p80 (mm/s)", "NEES", "Time over causal"],
        [[name, *_row(faults)] for name, faults in _DRIVES.items()],
    )


if __name__ == "__main__":
    main()
