"""Simulated inputs, and what an intake makes of them."""

import pytest

from tdloc_ros.intake import Intake
from tdloc_ros.intake.events import Heard
from tdloc_ros.model.inputs import AnyPing
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator


class Drive:
    """`commands` maps a time to a speed and yaw rate; the other keywords are the simulator's."""

    def __init__(self, seconds, commands=None, **sim):
        sim = {"odometry_rate": 0, **sim, **({"trajectory": "cmd_vel"} if commands else {})}
        simulator = Simulator(paper_hall(), SimSettings(**sim))
        for time_s, command in (commands or {}).items():
            simulator.command(time_s, *command)
        self.beacons, self.settings = simulator.beacons, Settings(**simulator.localizer_parameters())
        self.inputs = [record for record in simulator.run(seconds) if not isinstance(record, TrueState)]
        self.pings = [item for item in self.inputs if isinstance(item, AnyPing)]

    def take(self, inputs=None, **settings):
        """Keeps `events`, `heard`, `problems` and their `causes`."""
        intake = Intake(self.beacons, self.settings.changed(**settings))
        taken = [intake.take(item) for item in (self.inputs if inputs is None else inputs)]
        self.events = [event for each in taken for event in each.events]
        self.heard = [event for event in self.events if isinstance(event, Heard)]
        self.problems = [problem for each in taken for problem in each.problems]
        self.causes = [problem.cause for problem in self.problems]
        return self


@pytest.fixture
def drive():
    return Drive
