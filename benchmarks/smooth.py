"""The smoothed track beside the live one, on simulated drives."""

import argparse
import time

from benchmarks.score import Score
from benchmarks.table import print_table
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
    "With a 200 Hz IMU": SimSettings(odometry_rate=0, imu_rate=200, imu_accel_bias=0.05, imu_gyro_bias=0.005),
    "Radio, lasting errors": SimSettings(
        odometry_rate=0, propagation_speed=299_792_458, range_sigma=0.06, lasting_sigma=0.08
    ),
}


def _row(faults: SimSettings) -> list[object]:
    beacons = paper_hall()
    simulator = Simulator(beacons, faults)
    settings, items = Settings().changed(**simulator.localizer_parameters()), list(simulator.run(_SECONDS))
    inputs = [item for item in items if not isinstance(item, TrueState)]
    truth = [item for item in items if isinstance(item, TrueState)]
    began = time.process_time()
    live = [update.estimate for update in replay(Localizer(beacons, settings), inputs) if update.estimate]
    between = time.process_time()
    smoothed = smooth(inputs, beacons, settings)
    slower = (time.process_time() - between) / (between - began)
    before, after = Score.of(live, truth), Score.of(smoothed, truth)
    cells: list[object] = []
    for old, new in ((before.position, after.position), (before.velocity, after.velocity)):
        cells += [f"{1000 * old.p80:.1f} → {1000 * new.p80:.1f}", f"{old.nees:.2f} → {new.nees:.2f}"]
    return [*cells, f"{slower:.1f}"]


def main() -> None:
    """Print the table."""
    argparse.ArgumentParser(prog="python -m benchmarks.smooth", description=__doc__).parse_args()
    print_table(
        f"Live → smoothed, {_SECONDS} s in the paper's hall",
        ["Drive", "Position p80, mm", "Its NEES", "Velocity p80, mm/s", "Its NEES", "CPU time over live"],
        [[name, *_row(faults)] for name, faults in _DRIVES.items()],
    )


if __name__ == "__main__":
    main()
