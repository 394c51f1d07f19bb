"""The CPU time of the diagnosis' reviews, beside that of the rest of the localizer, and their longest pause."""

import time

import numpy as np

from benchmarks.table import print_table
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_RADIO = {"propagation_speed": 299_792_458, "range_sigma": 0.05, "lasting_sigma": 0.08}


def _measure(label: str, seconds: float, swapped: bool = False, **values: object) -> list[object]:
    simulator = Simulator(paper_hall(), SimSettings(odometry_rate=0).changed(**values))
    inputs = [record for record in simulator.run(seconds) if not isinstance(record, TrueState)]
    table = simulator.beacons.positions.copy()
    if swapped:
        table[[0, 1]] = table[[1, 0]]
    localizer = Localizer(Beacons(simulator.beacons.ids, table), Settings(**simulator.localizer_parameters()))

    pauses, start = [], time.process_time()
    for _ in replay(localizer, inputs):
        before = time.process_time()
        localizer.review()
        pauses.append(time.process_time() - before)
    total = time.process_time() - start
    working = np.array([pause for pause in pauses if pause > 1e-4])  # s; the rest are the clock's own time
    microseconds = 1e6 / len(pauses)
    reviews, rest = working.sum() * microseconds, (total - sum(pauses)) * microseconds
    return [label, len(pauses), reviews, rest, len(working), working.max() * 1e3]


def main() -> None:
    """Drive in the paper's hall."""
    print_table(
        "Reviews",
        ["Drive", "Pings", "Reviews, µs a ping", "The rest, µs a ping", "Pauses", "The longest, ms"],
        [
            _measure("clean", 600),
            _measure("20% multipath", 600, multipath=0.2),
            _measure("40% multipath", 600, multipath=0.4),
            _measure("two beacons swapped", 600, swapped=True),
            _measure("50 Hz wheels, 200 Hz IMU", 120, odometry_rate=50, imu_rate=200),
            _measure("radio, 83 polls a second", 60, polled=True, ping_rate=83, **_RADIO),
            _measure("radio, 433 differences a second", 60, measurement="ring", polled=True, ping_rate=433, **_RADIO),
        ],
    )


if __name__ == "__main__":
    main()
