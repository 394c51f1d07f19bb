import numpy as np
import pytest

from tdloc_ros.model.delay import predict_ranges, predict_steady_ranges, sight, solve_delays, steady_path
from tdloc_ros.model.echoes import Echoes

POSITION, VELOCITY = np.array([1.0, 2, 0.5]), np.array([20.0, -10, 5])
ANCHOR = np.array([[5.0, 5, 3], [-40, 2, 0]])


def test_the_delays_solve_the_range_equation_on_a_curved_path():
    def path(times):
        return POSITION + VELOCITY * times[:, None] + np.outer(times**2, [0, 30, 0])

    delay = solve_delays(path, ANCHOR, 343.0, latency=0.3)
    flown = np.linalg.norm(POSITION - ANCHOR, axis=1) + np.linalg.norm(path(delay) - ANCHOR, axis=1)
    assert flown == pytest.approx(343 * (delay - 0.3), rel=1e-12)


@pytest.mark.parametrize("one_way", [False, True])
def test_measured_ranges_are_the_predicted_ones(one_way):
    offset, latency = np.full(2, -0.2), np.full(2, 0.3)
    delay = solve_delays(steady_path(POSITION - 0.2 * VELOCITY, VELOCITY), ANCHOR, 343.0, latency, one_way)
    echoes = Echoes(0, 343.0, np.arange(2), ANCHOR, latency, delay, np.ones(2), offset, one_way)
    assert predict_steady_ranges(POSITION, VELOCITY, echoes).distance == pytest.approx(echoes.ranges, rel=1e-12)


@pytest.mark.parametrize(("heard", "name"), [(None, "sent"), *((POSITION + 1, name) for name in ("sent", "heard"))])
def test_derivatives_match_finite_differences(heard, name):
    places = {"sent": POSITION, "heard": heard, "anchor": ANCHOR}
    nudge = np.array([1e-6, -2e-6, 3e-6])

    def difference(name):
        up, down = (predict_ranges(**places | {name: places[name] + sign * nudge}).distance for sign in (1, -1))
        return pytest.approx((up - down) / 2, rel=1e-5, abs=0)

    expected = predict_ranges(**places)
    assert getattr(expected, f"by_{name}") @ nudge == difference(name)
    assert -expected.by_position @ nudge == difference("anchor")


def test_many_states_broadcast_against_the_anchors():
    positions = np.arange(12.0).reshape(4, 1, 3)
    distance, direction = sight(positions, ANCHOR)
    assert ANCHOR + distance[..., None] * direction == pytest.approx(np.broadcast_to(positions, (4, 2, 3)))


def test_standing_on_a_beacon_is_finite():
    assert all(np.isfinite(part).all() for part in predict_ranges(ANCHOR[0], ANCHOR[0], ANCHOR))
