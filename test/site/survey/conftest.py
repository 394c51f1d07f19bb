"""Drives for the survey's tests: the simulator's, and any other through waypoints."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.delay import solve_delays
from tdloc_ros.model.inputs import Echo, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

ROOM = [(0, 0, 3), (9, 0.5, 2.5), (8.5, 7, 3.5), (-0.5, 6, 2), (4, 3, 4), (5, -1, 1)]


class Drive:
    """The inputs of a drive among beacons b1, b2 and so on."""

    def __init__(self, positions):
        self.truth = Beacons([f"b{row + 1}" for row in range(len(positions))], positions)
        self.inputs, self.settings = [], Settings()

    @classmethod
    def simulated(cls, positions=ROOM, seconds=16, **simulated):
        drive = cls(positions)
        simulator = Simulator(drive.truth, SimSettings(**{"odometry_rate": 0, "ping_rate": 5, **simulated}))
        drive.inputs = [item for item in simulator.run(seconds) if not isinstance(item, TrueState)]
        drive.settings = Settings(**simulator.localizer_parameters())
        return drive

    @classmethod
    def through(cls, positions, waypoints, reach=np.inf):
        """At about 2 m/s, pinging four times a second. A beacon is heard within its `reach`."""
        drive, rng = cls(positions), np.random.default_rng(0)
        clock = np.r_[0, np.cumsum(np.linalg.norm(np.diff(waypoints, axis=0), axis=1))] / 2
        path = CubicSpline(clock, np.c_[waypoints, 0 * clock])
        for time in np.arange(0, clock[-1], 0.25):
            delays = solve_delays(lambda after, time=time: path(time + after), drive.truth.positions, 343.0)
            heard = np.flatnonzero(delays * 343 / 2 < reach)
            echoes = [Echo(drive.truth.ids[row], delays[row] + rng.normal(0, 8e-5)) for row in heard]
            drive.inputs.append(Ping(round(time * 1e9), echoes))
        return drive

    def known(self, *whole, heights=True):
        """The positions of the beacons named, and the others' heights."""
        pairs = zip(self.truth.ids, self.truth.positions.tolist(), strict=True)
        return {
            name: row if name in whole else [np.nan, np.nan, row[2]] for name, row in pairs if heights or name in whole
        }

    def true(self, result):
        return self.truth.positions[[self.truth.index[name] for name in result.beacons.ids]]

    def compare(self, result):
        """Each beacon's error after the best shift, turn and mirroring, and the matrix of that turn."""
        size = result.settings.dimensions
        found, true = (
            each[:, :size] - each[:, :size].mean(0) for each in (result.beacons.positions, self.true(result))
        )
        left, _, right = np.linalg.svd(found.T @ true)
        return np.linalg.norm(found @ left @ right - true, axis=1), left @ right

    def check(self, result, metres):
        """Every beacon is within that, and within 4 of its σ."""
        errors = self.compare(result)[0]
        assert errors.max() < metres
        assert (errors < 4 * np.sqrt(np.trace(result.position_covariance, axis1=1, axis2=2))).all()

    def is_mirrored(self, result):
        return np.linalg.det(self.compare(result)[1]) < 0


@pytest.fixture(name="Drive", scope="session")
def drive_class():
    return Drive
