"""The demo's figures and its verdict."""

from collections.abc import Sequence

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.nodes.demo.observer import Observer

# Several times what a working localizer does in this hall: a verdict on "localized or not", not on accuracy.
_LEAST_ANSWERED = 0.8
_WORST_POSITION = 0.10  # m, at the 80th percentile
_WORST_VELOCITY = 0.5  # m/s, at the 80th percentile


def summary(observer: Observer) -> str:
    lines = [
        f"{'Error against the truth':<28}{'position (cm)':>22}{'velocity (m/s)':>26}",
        f"{'':<28}{'median':>8}{'80%':>7}{'max':>7}{'median':>12}{'80%':>7}{'max':>7}",
    ]
    for name, estimates in {"odometry (tracked)": observer.track, "odometry/fix (one ping)": observer.fixes}.items():
        if len(errors := _errors(observer, estimates)):
            position, velocity = np.percentile(errors, [50, 80, 100], axis=0).T
            cells = "".join(f"{100 * each:7.1f}" for each in position), "".join(f"{each:7.2f}" for each in velocity)
            lines.append(f"  {name:<27}{cells[0]}     {cells[1]}")
        else:
            lines.append(f"  {name:<27}   none")
    return "\n".join([*lines, "", f"{_answered(observer):.0%} of {len(observer.pings)} pings got an estimate."])


def failures(observer: Observer) -> list[str]:
    """Why the car does not count as localized; empty if it does."""
    errors = _errors(observer, observer.track)
    if not len(errors):
        return ["the localizer gave no estimate"]
    position, velocity = np.percentile(errors, 80, axis=0)
    checks = {
        "too few pings got an estimate": _answered(observer) >= _LEAST_ANSWERED,
        f"a fifth of the positions are over {position:.2f} m off": position <= _WORST_POSITION,
        f"a fifth of the velocities are over {velocity:.2f} m/s off": velocity <= _WORST_VELOCITY,
    }
    return [complaint for complaint, holds in checks.items() if not holds]


def _answered(observer: Observer) -> float:
    stamps = {estimate.stamp_ns for estimate in observer.track}
    return sum(ping.stamp_ns in stamps for ping in observer.pings) / len(observer.pings)


def _errors(observer: Observer, estimates: Sequence[Estimate]) -> Floats:
    """(N, 2): of position and of velocity, for the estimates that have truth."""
    return np.array([observer.errors(each) for each in estimates if each.stamp_ns in observer.truth])
