import math

import pytest

from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.fix_settings import FixSettings


def test_values_take_the_declared_type():
    settings = FixSettings(propagation_speed=343, delta="1e-6", dimensions=3.0, refine="False", method="PF")
    values = settings.propagation_speed, settings.delta, settings.dimensions, settings.refine, settings.method
    assert repr(values) == "(343.0, 1e-06, 3, False, 'pf')"


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("propagation_speed", 0, "above 0"),
        ("propagation_speed", True, "finite number"),
        ("propagation_speed", "343,5", "finite number"),
        ("height", math.nan, "finite number"),
        ("dimensions", 4, "one of 2, 3"),
        ("dimensions", 2.5, "whole number"),
        ("delta", 1, "below 1"),
        ("refine", 2, "true or false"),
        ("method", 3, "text"),
        ("max_sped", 3, "did you mean max_speed"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value, words):
    with pytest.raises(SettingError, match=f"{name}.*{words}"):
        FixSettings().changed(**{name: value})
