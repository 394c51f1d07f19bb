import math

import numpy as np
import pytest

from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report.score import score_track

EAST = np.array([1.0, 0, 0])
TRUTH = [TrueState(second * 10**9, second * EAST, EAST, yaw=3.1) for second in range(5)]


def estimate(seconds):
    position = seconds * EAST + [0.3, 0.4, 1.2]
    return Estimate(round(seconds * 1e9), position, 3 * EAST, np.eye(6) / 4, -3.1, 1.0, "tracking", has_heading=True)


def test_a_track_is_scored_where_the_truth_reaches():
    score = score_track(map(estimate, [0.5, 1.5, 2.5, 9]), iter(TRUTH))
    assert score._asdict() == pytest.approx(
        {
            "scored": 3,
            "position_rmse": 1.3,
            "horizontal_rmse": 0.5,
            "position_median": 1.3,
            "position_p95": 1.3,
            "velocity_rmse": 2,
            "yaw_rmse": math.tau - 6.2,
            "nees": 0.5,
            "inside95": 1,
        }
    )


@pytest.mark.parametrize(("track", "words"), [([], "no estimates"), ([estimate(99)], "one clock")])
def test_nothing_to_score_is_an_error(track, words):
    with pytest.raises(InputError, match=words):
        score_track(track, TRUTH)
