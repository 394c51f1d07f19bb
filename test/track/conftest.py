"""Simulated drives, and how far a localizer's estimates are from their truth."""

import math

import numpy as np
import pytest

from tdloc_ros.model.inputs import AnyPing, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.smoother import smooth


class Drive:
    """`commands` maps a time to a speed and yaw rate; the other keywords are the simulator's."""

    def __init__(self, seconds, beacons=None, start_ns=0, commands=None, **sim):
        sim = {"odometry_rate": 0, **sim, **({"trajectory": "cmd_vel"} if commands else {})}
        simulator = Simulator(beacons or paper_hall(), SimSettings(**sim), start_ns)
        for time_s, command in (commands or {}).items():
            simulator.command(time_s, *command)
        records = list(simulator.run(seconds))
        self.beacons, self.start_ns, self.simulator = simulator.beacons, start_ns, simulator
        self.inputs = [record for record in records if not isinstance(record, TrueState)]

    @property
    def pings(self):
        return [item for item in self.inputs if isinstance(item, AnyPing)]

    def seconds(self, item):
        return (item.stamp_ns - self.start_ns) / 1e9

    def edit(self, kind, start, end, change):
        """Replace the inputs of that kind and time with what `change` makes of them; None removes one."""
        edited = (change(x) if isinstance(x, kind) and start <= self.seconds(x) < end else x for x in self.inputs)
        self.inputs = [item for item in edited if item is not None]
        return self

    def edit_wheels(self, start, end, change):
        return self.edit(WheelOdometry, start, end, change)

    def lengthen(self, start, end, metres):
        """Make the beacons in `metres` read that much longer."""

        def change(ping):
            echoes = [echo._replace(delay=echo.delay + 2 * metres.get(echo.beacon, 0) / 343) for echo in ping.echoes]
            return ping._replace(echoes=echoes)

        return self.edit(Ping, start, end, change)

    def delay(self, lateness):
        """Put the inputs in the order in which they arrive, each late by that many seconds."""
        self.inputs.sort(key=lambda item: self.seconds(item) + lateness(item))
        return self

    def feed(self, localizer):
        """As a node does: each input at once."""
        answers = [localizer.add_ping(x) if isinstance(x, AnyPing) else localizer.add(x) for x in self.inputs]
        return [answer for answer, item in zip(answers, self.inputs, strict=True) if isinstance(item, AnyPing)]

    def localizer(self, **settings):
        return Localizer(self.beacons, Settings(**{**self.simulator.localizer_parameters(), **settings}))

    def run(self, **settings):
        return list(replay(self.localizer(**settings), self.inputs))

    def errors(self, updates, start=1.0, end=math.inf):
        return Errors(self, [update.estimate for update in updates if start <= self.seconds(update) < end])

    def smooth(self, **settings):
        return Hindsight(self, self.localizer(**settings))

    def smoothed_errors(self, start=0.0, end=math.inf, **settings):
        return self.smooth(**settings).errors(start, end)[1]


class Hindsight:
    """The live track and the smoothed one, for the price of one run."""

    def __init__(self, drive, localizer):
        self.drive, self.updates = drive, []
        estimates = smooth(drive.inputs, drive.beacons, localizer.settings, watch=self._watch, localizer=localizer)
        self.smoothed = {estimate.stamp_ns: estimate for estimate in estimates}

    def errors(self, start=1.0, end=math.inf):
        """Live, and then smoothed."""
        stamps = [ping.stamp_ns for ping in self.drive.pings if start <= self.drive.seconds(ping) < end]
        return self.drive.errors(self.updates, start, end), Errors(self.drive, list(map(self.smoothed.get, stamps)))

    def causes(self, start=0.0, end=math.inf):
        """Of the problems that the live track reported."""
        updates = [update for update in self.updates if start <= self.drive.seconds(update) < end]
        return {problem.cause for update in updates for problem in update.problems}

    def _watch(self, updates):
        self.updates = list(updates)
        return self.updates


class Errors:
    def __init__(self, drive, answers):
        self.estimates = [estimate for estimate in answers if estimate]
        self.coverage = len(self.estimates) / len(answers)
        pairs = [(estimate, drive.simulator.truth(drive.seconds(estimate))) for estimate in self.estimates]
        self._position = np.array([estimate.position - truth.position for estimate, truth in pairs]).reshape(-1, 3)
        self._velocity = np.array([estimate.velocity - truth.velocity for estimate, truth in pairs]).reshape(-1, 3)
        self.position = np.linalg.norm(self._position, axis=1)
        self.velocity = np.linalg.norm(self._velocity, axis=1)
        self.yaw = np.abs([math.remainder(estimate.yaw - truth.yaw, math.tau) for estimate, truth in pairs])
        self.truths = [truth for _, truth in pairs]

    @property
    def position_rms(self):
        return np.sqrt(np.mean(self.position**2))

    @property
    def velocity_rms(self):
        return np.sqrt(np.mean(self.velocity**2))

    @property
    def height_rms(self):
        return np.sqrt(np.mean(self._position[:, 2] ** 2))

    @property
    def height_sigmas(self):
        """Each z's error, in its own σ."""
        return np.abs(self._position[:, 2]) / np.sqrt([estimate.covariance[2, 2] for estimate in self.estimates])

    @property
    def headed(self):
        """The share of estimates that claim a heading."""
        return np.mean([estimate.has_heading for estimate in self.estimates])

    @property
    def yaw_sigmas(self):
        """Each yaw's error, in its own σ."""
        return self.yaw / np.sqrt([estimate.yaw_variance for estimate in self.estimates])

    @property
    def tilt(self):
        pairs = zip((estimate.attitude for estimate in self.estimates), self.truths, strict=True)
        return np.array([math.hypot(own.roll - truth.roll, own.pitch - truth.pitch) for own, truth in pairs])

    @property
    def inside95(self):
        return np.mean(self._squared(self._position, slice(0, 2)) < 5.99)

    @property
    def position_nees(self):
        return self._squared(self._position, slice(0, 2)).mean() / 2

    @property
    def confidently_wrong(self):
        """The share of estimates that are over 6 of their own σ from the truth."""
        return np.mean(self._squared(self._position, slice(0, 2)) > 6**2)

    @property
    def velocity_nees(self):
        return self._squared(self._velocity, slice(3, 5)).mean() / 2

    def _squared(self, errors, block):
        """In the plane, over the covariance: 2 on average, where that is honest."""
        covariances = np.array([estimate.covariance[block, block] for estimate in self.estimates])
        return np.einsum("ki,kij,kj->k", errors[:, :2], np.linalg.inv(covariances), errors[:, :2])


@pytest.fixture(scope="session")
def simulate():
    return Drive


@pytest.fixture(scope="session")
def assert_same():
    def check(updates, expected):
        assert [update.stamp_ns for update in updates] == [update.stamp_ns for update in expected]
        for update, other in zip(updates, expected, strict=True):
            np.testing.assert_allclose(update.estimate.position, other.estimate.position, rtol=0, atol=1e-9)
            np.testing.assert_allclose(update.estimate.velocity, other.estimate.velocity, rtol=0, atol=1e-9)
            np.testing.assert_allclose(update.estimate.covariance, other.estimate.covariance, rtol=1e-6, atol=1e-12)

    return check
