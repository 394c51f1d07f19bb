import numpy as np
import pytest

from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.numerics.differentiate import differentiate
from tdloc_ros.solve.cost import Cost


@pytest.mark.parametrize("p", [2, 3])
@pytest.mark.parametrize(
    "changes",
    [{}, {"offset": np.linspace(-0.5, 0, 6)}, {"one_way": True, "clock": np.array([4, 4, 0, 0, 0, 9])}],
    ids=["ping", "window", "clocks"],
)
def test_the_jacobian_matches_finite_differences(hear, rng, p, changes):
    echoes = hear(rng.uniform(-5, 5, (6, 3)), (1, 2), latency=0.1)._replace(**changes)
    cost = Cost(echoes, FixSettings(dimensions=p, height=0.3), scale_sigma=0.02)
    state = rng.normal(size=cost.size)
    numerical = differentiate(lambda at: -cost.linearise(at)[0], state)
    assert cost.linearise(state)[1] == pytest.approx(numerical, abs=1e-4)
