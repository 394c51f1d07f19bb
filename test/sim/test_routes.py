import itertools

import numpy as np
import pytest
from scipy.spatial import KDTree

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator


def drive(beacons, times, **values):
    source = Simulator(beacons, SimSettings(**values))
    truths = [source.truth(time) for time in times]
    return np.array([truth.position for truth in truths]), np.array([truth.velocity for truth in truths])


def test_a_lawnmower_passes_every_beacon_of_a_turned_hall_and_stays_inside():
    grid, turn = np.array([complex(*xy) for xy in itertools.product(range(0, 97, 8), range(0, 57, 8))]), np.exp(0.6j)
    beacons = Beacons(map(str, range(len(grid))), np.c_[(grid * turn).real, (grid * turn).imag])
    position, velocity = drive(beacons, np.arange(0, 450, 0.25), trajectory="lawnmower")
    assert KDTree(position).query(beacons.positions)[0].max() < 6
    along = position[:, :2] @ [1, 1j] / turn
    assert 0 < along.real.min() < along.real.max() < 96
    assert 0 < along.imag.min() < along.imag.max() < 56
    assert np.linalg.norm(velocity, axis=1).max() == pytest.approx(2, abs=1e-6)
    assert np.linalg.norm(np.diff(velocity, axis=0), axis=1).max() / 0.25 <= 2


@pytest.mark.parametrize("trajectory", ["eight", "line", "lawnmower", "drone"])
def test_a_parked_vehicle_stands_and_then_sets_off_smoothly(trajectory):
    position, velocity = drive(paper_hall(), np.arange(0, 8, 0.02), trajectory=trajectory, parked=2)
    assert not velocity[:101].any()
    assert np.linalg.norm(velocity, axis=1).max() > 1
    assert np.diff(position, axis=0) / 0.02 == pytest.approx((velocity[1:] + velocity[:-1]) / 2, abs=0.01)
