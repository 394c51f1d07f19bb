import numpy as np
import pytest

from tdloc_ros.model.delay import cramer_rao_bound, predict
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import Echo, Ping
from tdloc_ros.model.screening import screen
from tdloc_ros.sim.hall import paper_hall

STATE = {
    "position": np.array([1.0, 2, 0.5]),
    "velocity": np.array([20.0, -10, 5]),
    "anchor": np.array([[5.0, 5, 3], [-40, 2, 0]]),
    "speed": 343.0,
    "latency": 0.3,
    "offset": -0.2,
}


def test_the_delay_solves_its_equation():
    delay = predict(**STATE).delay
    outbound = STATE["position"] + STATE["velocity"] * STATE["offset"] - STATE["anchor"]
    path = np.linalg.norm(outbound, axis=1) + np.linalg.norm(outbound + STATE["velocity"] * delay[:, None], axis=1)
    assert path == pytest.approx(343 * (delay - 0.3), rel=1e-12)


@pytest.mark.parametrize("name", ["position", "velocity", "speed", "latency"])
@pytest.mark.parametrize("one_way", [False, True])
def test_derivatives_match_finite_differences(name, one_way):
    state = STATE | {"one_way": one_way}
    nudge = np.array([1e-6, -2e-6, 3e-6]) if np.ndim(STATE[name]) else 1e-6
    up, down = (predict(**{**state, name: STATE[name] + sign * nudge}).delay for sign in (1, -1))
    assert np.dot(getattr(predict(**state), f"by_{name}"), nudge) == pytest.approx((up - down) / 2, rel=1e-5, abs=0)


def test_standing_on_a_slow_beacon_is_finite():
    prediction = predict(np.zeros(3), np.zeros(3), np.zeros((1, 3)), 1500.0, 1.0)
    assert prediction.delay == pytest.approx(1.0)
    assert all(np.isfinite(part).all() for part in prediction)


def hall_echoes(count):
    hall = paper_hall()
    return screen(Ping(0, [Echo(name, 0.03) for name in hall.ids[:count]]), hall, FixSettings())[0]


def test_one_ping_in_the_paper_s_hall_bounds_velocity_only_loosely():
    bound = cramer_rao_bound(np.array([1.0, 2, 0]), np.array([1.0, 1, 0]), hall_echoes(9)).diagonal()
    assert np.sqrt(bound[:2].sum()) == pytest.approx(0.030, abs=0.001)
    assert np.sqrt(bound[2:].sum()) == pytest.approx(1.68, abs=0.03)


def test_one_way_echoes_bound_the_position_alone():
    position, echoes = np.array([1.0, 2, 0]), hall_echoes(9)._replace(one_way=True)
    bound = cramer_rao_bound(position, np.array([1.0, 1, 0]), echoes).diagonal()
    assert np.sqrt(bound[:2].sum()) == pytest.approx(2 * 0.0136 / 3, rel=0.02)  # nine beacons, evenly around
    assert np.isinf(bound[2:]).all()


def test_three_echoes_have_no_bound():
    with pytest.raises(InputError, match="do not determine"):
        cramer_rao_bound(np.array([1.0, 2, 0]), np.zeros(3), hall_echoes(3))
