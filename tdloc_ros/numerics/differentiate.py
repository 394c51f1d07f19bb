"""Jacobians by central differences, against which the analytic ones are tested."""

from collections.abc import Callable

import numpy as np

from tdloc_ros.model.arrays import Floats


def differentiate(function: Callable[[Floats], Floats], at: Floats, step: float = 1e-6) -> Floats:
    """The Jacobian (..., n) of `function`'s values (...) by the last axis of `at`."""
    nudges = step * np.eye(at.shape[-1])
    return np.stack([(function(at + nudge) - function(at - nudge)) / (2 * step) for nudge in nudges], axis=-1)
