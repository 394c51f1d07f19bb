"""A calibration in words."""

import logging
import math
from itertools import compress

import numpy as np

from tdloc_ros.diagnose.finding import listed
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.display import printable
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.calibration_result import Calibration

_log = logging.getLogger(__name__)

_OBSTRUCTED = 0.02  # of the echoes; fewer are not worth a line

_PREFIXES = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}


def describe(result: Calibration, beacons: Beacons, settings: Settings) -> str:
    """Each change to `beacons` and `settings` with its standard deviation, and the residuals before and after."""
    old, new = settings.propagation_speed, result.settings.propagation_speed
    unit, seconds = _unit(settings)
    speed = "left alone" if new == old else "-> " + with_sigma(new, old * result.speed_factor_sigma) + " m/s"
    noise = with_sigma(result.settings.delay_sigma / seconds, result.delay_sigma_sigma / seconds)
    lines = [
        f"propagation_speed  {old:.9g} m/s {speed}",
        f"delay_sigma        {settings.delay_noise() / seconds:.3g} -> {noise} {unit}",
        f"lasting_sigma      {settings.lasting_sigma:.3g} -> {result.settings.lasting_sigma:.3g} m",
        f"residuals          {result.before.overall:.4f} -> {result.after.overall:.4f} m of range (robust RMS)",
        *_left_alone(result, beacons),
        *_left_out(result),
        "",
        *_table(result, beacons, settings),
        "",
    ]
    return "\n".join(lines)


def warn_of_doubts(result: Calibration, move_beacons: bool) -> None:
    """Log what the user should go and look at."""
    for message in result.findings:
        _log.warning("%s", message)
    for name, other in result.swapped.items():
        _log.warning("%s looks swapped: it answers from where the table has %s, and was given that place", name, other)
    remedy = "its position was corrected" if move_beacons else "measure it again, or add --move-beacons"
    for name, shift in result.moved.items():
        way = ", ".join(f"{axis} {step:+.3f}" for axis, step in zip("xyz", shift, strict=True) if step)
        _log.warning("%s looks moved, by %.3f m (%s); %s", name, np.linalg.norm(shift), way, remedy)
    if result.stretch:
        change = f"{'enlarged' if result.stretch > 0 else 'shrunk'} by {abs(result.stretch):.1%}"
        _log.warning("the whole table was %s to fit; check one long distance between two beacons", change)
    if result.rough and not move_beacons:
        _log.warning("the beacons' positions look off all round, which latencies cannot mend; add --move-beacons")
    if result.never_heard:
        _log.warning("never heard, and left alone: %s", listed(result.never_heard))
    if result.seldom_heard:
        _log.warning("heard too seldom to calibrate, and left alone: %s", listed(result.seldom_heard))


def _left_alone(result: Calibration, beacons: Beacons) -> list[str]:
    kept = [] if (result.beacons.latencies != beacons.latencies).any() else ["the latencies"]
    if not (result.position_sigma.any() or result.moved or result.rough or result.swapped):
        kept.append("the positions")
    return [f"left alone         {listed(kept)}: this drive shows no error in them beyond doubt"] if kept else []


def _left_out(result: Calibration) -> list[str]:
    if result.obstructed < _OBSTRUCTED:
        return []
    return [f"left out           {result.obstructed:.0%} of the echoes, which read long for a while, as through a wall"]


def _table(result: Calibration, beacons: Beacons, settings: Settings) -> list[str]:
    """A row for each beacon that was heard."""
    unit, seconds = _unit(settings)
    latency, to_range = result.beacons.latencies - beacons.latencies, settings.propagation_speed / 2
    columns = {
        "beacon": [printable(name) for name in beacons.ids],
        f"latency change ({unit})": list(map(_change, latency / seconds, result.latency_sigma / seconds)),
        "as range (m)": list(map(_change, latency * to_range, result.latency_sigma * to_range)),
    }
    shifts = result.beacons.positions - beacons.positions
    for axis, shift, sigma in zip("xyz", shifts.T, result.position_sigma.T, strict=True):
        if shift.any():
            columns[f"{axis} change (m)"] = list(map(_change, shift, sigma))
    columns["median residual (m)"] = _steps(result.before.median, result.after.median, sign="+")
    columns["robust RMS (m)"] = _steps(result.before.spread, result.after.spread)
    rows = [tuple(columns), *compress(zip(*columns.values(), strict=True), np.isfinite(result.after.median))]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _unit(settings: Settings) -> tuple[str, float]:
    """The unit of time, and its seconds, in which a delay's noise is a handy number."""
    return next((item for item in _PREFIXES.items() if item[1] <= 2 * settings.delay_noise()), ("ps", 1e-12))


def with_sigma(value: float, sigma: float, sign: str = "-") -> str:
    """Both to the second digit of `sigma`."""
    digits = min(max(1 - math.floor(math.log10(max(sigma, 1e-12))), 0), 9)
    return f"{value:{sign}.{digits}f} ± {sigma:.{digits}f}"


def _change(value: float, sigma: float) -> str:
    return with_sigma(value, sigma, "+") if sigma else f"{value:+.4g}" if value else "none"


def _steps(before: Floats, after: Floats, sign: str = "-") -> list[str]:
    return [f"{old:{sign}.3f} -> {new:{sign}.3f}" for old, new in zip(before, after, strict=True)]
