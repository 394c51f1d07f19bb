"""A simulated room, to which each test does one thing wrong."""

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

ROOM = Beacons("abcd", [(0, 0, 2.5), (9, 0.5, 2.5), (7, 7.5, 2.5), (0.5, 5.5, 2.5)])


class Case:
    """`beacons`, `settings` and `inputs` are right until a test changes them."""

    def __init__(self, seconds, beacons=ROOM, **sim):
        simulator = Simulator(beacons, SimSettings(**{"odometry_rate": 0, "height": 0.4, **sim}), 10**12)
        self.beacons, self.settings = beacons, Settings(**simulator.localizer_parameters())
        self.truth = lambda stamp_ns: simulator.truth((stamp_ns - 10**12) / 1e9).position
        self.inputs = [record for record in simulator.run(seconds) if not isinstance(record, TrueState)]

    def table(self, change):
        self.beacons = Beacons(self.beacons.ids, change(self.beacons.positions.copy()))
        return self

    def told(self, **settings):
        self.settings = self.settings.changed(**settings)
        return self

    def edit(self, kind, change):
        self.inputs = [change(item) if isinstance(item, kind) else item for item in self.inputs]
        return self

    def stamps(self, change):
        return self.edit(Ping, lambda ping: ping._replace(stamp_ns=change(ping.stamp_ns)))

    def delays(self, change):
        return self.edit(Ping, lambda ping: ping._replace(echoes=[e._replace(delay=change(e)) for e in ping.echoes]))

    def warnings(self):
        """Run it, keeping `localizer` and `updates`."""
        self.localizer = Localizer(self.beacons, self.settings)
        self.updates = list(replay(self.localizer, self.inputs))
        return [finding for finding in self.localizer.conclude() if finding.warning]

    def errors(self, start=0):
        """Of the estimates from that ping on: horizontal, in metres and in their own σ."""
        estimates = [update.estimate for update in self.updates[start:] if update.estimate]
        errors = np.array([each.position - self.truth(each.stamp_ns) for each in estimates])[:, :2]
        inverses = np.linalg.inv([each.covariance[:2, :2] for each in estimates])
        return np.hypot(*errors.T), np.sqrt(np.einsum("ki,kij,kj->k", errors, inverses, errors))

    def assert_repaired(self, within, last=30):
        """The last pings are all answered, and well."""
        metres, sigmas = self.errors(-last)
        assert len(metres) == last
        assert np.median(metres) < within
        assert sigmas.max() < 6

    def verdict(self):
        """The one and only warning."""
        findings = self.warnings()
        assert len(findings) == 1, [finding.message for finding in findings]
        return findings[0]


@pytest.fixture
def case():
    return Case
