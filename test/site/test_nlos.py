import numpy as np
import pytest

from tdloc_ros.fit.excerpts import Excerpt
from tdloc_ros.fit.recording import gather
from tdloc_ros.fit.trajectory import Track
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Echo, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.nlos import find_nlos


@pytest.mark.parametrize(("step_at", "left_out"), [(100, 100), (10, 0)])
def test_a_beacon_that_reads_long_nearly_throughout_has_a_bias_and_keeps_its_echoes(step_at, left_out):
    beacons = Beacons("a", [(5, 0)])
    ranges = np.random.default_rng(0).normal(5, 0.01, 200) + 0.4 * (np.arange(200) >= step_at)
    pings = [Ping(number * 10**8, [Echo("a", 2 * metres / 343)]) for number, metres in enumerate(ranges)]
    recording = gather([Excerpt(0, pings)], beacons, Settings())
    assert find_nlos(recording, Track(np.zeros((200, 3))), beacons).sum() == pytest.approx(left_out, abs=1)
