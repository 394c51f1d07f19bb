import math

import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError


def test_a_flat_table_gets_zero_heights():
    beacons = Beacons(["007", "7"], [(0, 0), (3, 4)], 0.1)
    assert beacons.positions.tolist() == [[0, 0, 0], [3, 4, 0]]
    assert beacons.latencies.tolist() == [0.1, 0.1]
    assert (beacons.index["7"], beacons.width, len(beacons)) == (1, 5, 2)


@pytest.mark.parametrize(
    ("ids", "positions", "words"),
    [
        ([], [], "at least one"),
        (["a", "b"], [(0, 0)], "shape"),
        (["a", "a"], [(0, 0), (1, 1)], "'a' is listed twice"),
        (["a"], [(0, math.inf)], "'a' has a position"),
    ],
)
def test_a_bad_table_is_refused(ids, positions, words):
    with pytest.raises(InputError, match=words):
        Beacons(ids, positions)
