"""The tracker with a 200 Hz IMU, beside GTSAM's IMU preintegration on the same simulated drives."""

import argparse
import importlib
import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks import pose_gtsam
from benchmarks.score import Score
from benchmarks.table import print_table
from benchmarks.track_drives import RADIO
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_SECONDS, _SETTLE = 60, 10
_HEIGHTS = [0, 4, 4, 0, 2, 2, 4, 0, 4.5]  # m, of the hall's beacons

# One-way sound, since GTSAM's range factor has no term for motion during a round trip.
_COMMON = SimSettings(odometry_rate=0, one_way=True, imu_rate=200, imu_accel_bias=0.05, imu_gyro_bias=0.005)
_DRIVES: dict[str, dict[str, Any]] = {
    "Car": {},
    "Drone, 2 s blackouts": {"trajectory": "drone", "blackout_period": 10, "blackout_duration": 2},
    "Drone, radio, lasting errors": {"trajectory": "drone", **RADIO},
}


def _tilt_error(estimate: Estimate, true: TrueState) -> float:
    if not estimate.attitude:
        return math.pi
    return math.hypot(estimate.attitude.roll - true.roll, estimate.attitude.pitch - true.pitch)


def _score(lazy: Iterable[Estimate], truth: dict[int, TrueState], axes: int) -> list[object]:
    """Runs an estimator, and gives its cells of the table."""
    began = time.process_time()
    estimates = list(lazy)
    pace = _SECONDS / (time.process_time() - began)
    score = Score.of(estimates, [true for true in truth.values() if true.stamp_ns >= _SETTLE * NANOSECONDS], axes)
    tilts = [_tilt_error(each, true) for each, true in score.pairs]
    position, velocity, yaw = score.position, score.velocity, score.yaw
    sizes = [1000 * size for size in (position.p80, velocity.p80, float(np.quantile(tilts, 0.8)), yaw.p80)]
    nees = ", ".join(f"{errors.nees:.2f}" for errors in (position, velocity, yaw))
    return [f"{len(yaw.sizes) / len(tilts) * score.answered:.0%}", *sizes, nees, f"{pace:.0f}"]


def _rows(name: str, gtsam: Any) -> list[list[object]]:
    hall = paper_hall()
    beacons = Beacons(hall.ids, np.column_stack([hall.positions[:, :2], _HEIGHTS]))
    simulator = Simulator(beacons, _COMMON.changed(**_DRIVES[name]))
    settings, records = Settings().changed(**simulator.localizer_parameters()), list(simulator.run(_SECONDS))
    inputs = [record for record in records if not isinstance(record, TrueState)]
    truth = {record.stamp_ns: record for record in records if isinstance(record, TrueState)}
    ours = (update.estimate for update in replay(Localizer(beacons, settings), inputs) if update.estimate)
    rows = [[name, "tdloc", *_score(ours, truth, settings.dimensions)]]
    if gtsam:
        theirs = pose_gtsam.track(gtsam, simulator, inputs, truth[0])
        rows.append(["", "GTSAM", *_score(theirs, truth, settings.dimensions)])
    return rows


def main() -> None:
    """Print the table."""
    argparse.ArgumentParser(prog="python -m benchmarks.pose", description=__doc__).parse_args()
    try:
        gtsam = importlib.import_module("gtsam")
    except ImportError:
        gtsam = None
        print("GTSAM is left out, since it is not installed: pip install --no-deps gtsam")
    errors = ["Position, mm", "Velocity, mm/s", "Tilt, mrad", "Yaw, mrad"]
    print_table(
        f"80th percentiles of the errors over {_SECONDS} s, less the first {_SETTLE}",
        ["Drive", "Estimator", "With a full pose", *errors, "NEES: position, velocity, yaw", "Times real time"],
        [row for name in _DRIVES for row in _rows(name, gtsam)],
    )


if __name__ == "__main__":
    main()
