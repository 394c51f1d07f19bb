from types import SimpleNamespace

import pytest

from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator


@pytest.fixture(scope="session")
def drive():
    """Simulates a run: its beacons, inputs and truth, and the settings that an installer would choose."""

    def simulate(duration=14, beacons=None, **values):
        simulator = Simulator(beacons or paper_hall(), SimSettings(**{"odometry_rate": 0, **values}), 10**18)
        records = list(simulator.run(duration))
        return SimpleNamespace(
            beacons=simulator.beacons,
            inputs=[record for record in records if not isinstance(record, TrueState)],
            truth=[record for record in records if isinstance(record, TrueState)],
            settings=Settings(**simulator.localizer_parameters()),
        )

    return simulate
