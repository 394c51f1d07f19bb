"""Several tags at one site."""

import heapq
import itertools
from collections.abc import Iterator

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Record, Simulator

MAX_TAGS = 1000


class Fleet:
    """Tags `t1`, `t2`, ... that are spread evenly along one path, and ping in turn, each at `ping_rate`.

    Each has errors of its own. A tag is one transducer, with no other sensor.
    """

    def __init__(self, beacons: Beacons, settings: SimSettings, tags: int, start_ns: int = 0) -> None:
        if not 1 <= tags <= MAX_TAGS:
            raise SettingError(f"a fleet has 1 to {MAX_TAGS} tags, not {tags}")
        self.simulators: dict[str, Simulator] = {}
        for number in range(tags):
            own = settings.changed(seed=settings.seed * MAX_TAGS + number, odometry_rate=0)
            slot_ns = round(number / tags / settings.ping_rate * NANOSECONDS)
            simulator = Simulator(beacons, own, start_ns + slot_ns, lead=number / tags)
            if simulator.mounts or len(simulator.streams) > 2:
                raise SettingError("a fleet's tags have one transducer each, and no IMU or height sensor")
            self.simulators[f"t{number + 1}"] = simulator

    def run(self, duration: float) -> Iterator[tuple[str, Record]]:
        """Every tag's truth and pings, each with its tag, in order of stamp."""
        runs = [zip(itertools.repeat(tag), simulator.run(duration)) for tag, simulator in self.simulators.items()]
        return heapq.merge(*runs, key=lambda tagged: tagged[1].stamp_ns)
