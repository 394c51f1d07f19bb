import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.screening import screen
from tdloc_ros.model.settings import Settings
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.solve.window import join_window

PAIR = Beacons("ab", [(0, 0, 2.4), (8, 0, 2.4)])
TRIO = Beacons("abc", [(0, 0, 3), (8, 0, 3), (3, 7, 3)])


@pytest.fixture
def drive(deviations):
    """The mean squared deviation per axis over a drive, on which every ping from the third must give a fix."""

    def run(beacons, told=None, **values):
        source, pings, squared = Simulator(beacons, SimSettings(**values)), [], []
        settings = Settings(**source.localizer_parameters() | (told or {}))
        for step in range(100):
            pings.append(screen(source.ping(step / 10), beacons, settings)[0])
            fix = solve_fix(join_window(pings, settings), settings)
            if step >= 2:
                squared.append(deviations(fix, source.truth(step / 10).position[: settings.dimensions]) ** 2)
        return np.mean(squared) / settings.dimensions

    return run


@pytest.mark.parametrize("polled", [False, True])
@pytest.mark.parametrize(("beacons", "trajectory"), [(PAIR, "eight"), (TRIO, "flight")])
def test_a_side_stands_in_for_one_beacon(drive, beacons, trajectory, polled):
    assert 0.6 < drive(beacons, trajectory=trajectory, polled=polled) < 1.6


@pytest.mark.parametrize("polled", [False, True])
def test_one_way_fixes_are_honest_even_without_the_speed_prior(drive, polled):
    assert 0.6 < drive(paper_hall(), {"speed_prior": False}, one_way=True, polled=polled) < 1.6


def test_lasting_sigma_keeps_a_window_honest(drive):
    assert 0.2 < drive(PAIR, {"lasting_sigma": 0.1}, lasting_sigma=0.1) < 2
