"""The smoothed track beside the live one, and what it costs, on simulated drives."""

import argparse
import time
from typing import Any

from benchmarks.score import Score
from benchmarks.table import print_table
from benchmarks.track_drives import RADIO, Drive, simulate
from tdloc_ros.track.smoother import smooth

_SECONDS = 60
_DRIVES: dict[str, dict[str, Any]] = {
    "Figure of eight": {},
    "One beacon a ping": {"polled": True},
    "Radio, with lasting errors": RADIO,
    "Carried every 15 s": {"carry_period": 15},
    "Stop and reverse, with biased wheels": {
        "trajectory": "shuttle",
        "odometry_rate": 50,
        "wheel_scale_error": 0.02,
        "gyro_bias": 0.01,
    },
    "With a 200 Hz IMU": {"imu_rate": 200, "imu_accel_bias": 0.05, "imu_gyro_bias": 0.005},
}


def _compare(drive: Drive) -> list[object]:
    began = time.process_time()
    live = list(drive.track())
    between = time.process_time()
    smoothed = smooth(drive.inputs, drive.beacons, drive.settings)
    slower = (time.process_time() - between) / (between - began)
    before, after = Score.of(live, drive.scored), Score.of(smoothed, drive.scored)
    return [drive.name, before.p80s, before.nees, after.p80s, after.nees, f"{slower:.1f}"]


def main() -> None:
    """Print the table."""
    argparse.ArgumentParser(prog="python -m benchmarks.smooth", description=__doc__).parse_args()
    print_table(
        f"{_SECONDS} s in the paper's hall: p80 of position in mm, and of velocity in mm/s",
        ["Drive", "Live", "Its NEES", "Smoothed", "Its NEES", "CPU time over live"],
        [_compare(simulate(name, _SECONDS, **sim)) for name, sim in _DRIVES.items()],
    )


if __name__ == "__main__":
    main()
