"""The live view: a map that is redrawn in a terminal, or a line a second anywhere else."""

import math
import os
import shutil
import sys
from itertools import zip_longest

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.nodes.demo.observer import Observer

_ROWS, _COLUMNS = 17, 35  # a character is about twice as tall as it is wide
_PANEL = 42  # columns
_TRAIL = 300  # estimates
_ARROWS = "→↗↑↖←↙↓↘"
_DIM, _YELLOW, _BRIGHT_CYAN = "2", "33", "1;36"


class Screen:
    def __init__(self, observer: Observer, beacons: Beacons, duration: float) -> None:
        self._observer, self._beacons, self._duration = observer, beacons, duration
        self._low, self._high = beacons.positions[:, :2].min(axis=0), beacons.positions[:, :2].max(axis=0)
        size = shutil.get_terminal_size()
        roomy = size.lines > _ROWS + 1 and size.columns > _COLUMNS + _PANEL
        capable = sys.stdout.isatty() and os.environ.get("TERM") != "dumb" and "utf" in sys.stdout.encoding.lower()
        self._as_map = roomy and capable
        self._shown = -1
        self._lines = 0

    def refresh(self) -> bool:
        """Show what is new, and return whether the drive is over."""
        pings, track = self._observer.pings, self._observer.track
        elapsed = (pings[-1].stamp_ns - pings[0].stamp_ns) / NANOSECONDS
        frame = int(elapsed * (10 if self._as_map else 1))
        if frame > self._shown:
            self._shown = frame
            fresh = [each for each in track[-3:] if each.stamp_ns > pings[-1].stamp_ns - NANOSECONDS]
            estimate = next((each for each in reversed(fresh) if each.stamp_ns in self._observer.truth), None)
            print(self._picture(elapsed, estimate) if self._as_map else self._line(elapsed, estimate), flush=True)
        return elapsed >= self._duration

    def _line(self, elapsed: float, estimate: Estimate | None) -> str:
        if estimate is None:
            return f"{elapsed:4.0f} s   no estimate"
        (x, y, _), (off, off_speed) = estimate.position, self._observer.errors(estimate)
        motion = f"x {x:6.2f} m   y {y:6.2f} m   speed {math.hypot(*estimate.velocity):4.2f} m/s"
        return f"{elapsed:4.0f} s   {motion}   error {100 * off:4.1f} cm, {off_speed:4.2f} m/s"

    def _picture(self, elapsed: float, estimate: Estimate | None) -> str:
        rows = zip_longest(self._map(estimate), self._panel(elapsed, estimate), fillvalue="")
        lines = [f"  {left}    {right}\x1b[K" for left, right in rows]
        back_up, self._lines = f"\x1b[{self._lines}F" if self._lines else "", len(lines)
        return back_up + "\n".join(lines)

    def _map(self, estimate: Estimate | None) -> list[str]:
        marks = {self._cell(each.position): _paint("·", _DIM) for each in self._observer.track[-_TRAIL:]}
        marks |= {self._cell(position): _paint("o", _YELLOW) for position in self._beacons.positions}
        if estimate:
            arrow = _ARROWS[round(estimate.yaw / math.tau * len(_ARROWS)) % len(_ARROWS)]
            marks[self._cell(estimate.position)] = _paint(arrow, _BRIGHT_CYAN)
        return ["".join(marks.get((row, column), " ") for column in range(_COLUMNS)) for row in range(_ROWS)]

    def _cell(self, position: Floats) -> tuple[int, int]:
        across, up = np.clip((position[:2] - self._low) / (self._high - self._low), 0, 1).tolist()
        return round((1 - up) * (_ROWS - 1)), round(across * (_COLUMNS - 1))

    def _panel(self, elapsed: float, estimate: Estimate | None) -> list[str]:
        done = round(20 * min(elapsed / self._duration, 1))
        lines = ["━" * done + _paint("─" * (20 - done), _DIM) + f" {elapsed:.0f} of {self._duration:g} s", ""]
        figures = self._observer.figures
        lines += [f"state      {figures.get('state', 'acquiring')}", ""]
        if estimate:
            (x, y, _), (off, off_speed) = estimate.position, self._observer.errors(estimate)
            spread = math.sqrt(np.trace(estimate.covariance[:2, :2]))
            lines += [
                f"position  {x:6.3f}, {y:6.3f} m",
                f"  error   {100 * off:4.1f} cm" + _paint(f"  (expected {100 * spread:.1f})", _DIM),
                f"speed     {math.hypot(*estimate.velocity):5.2f} m/s",
                f"  error   {off_speed:5.2f} m/s",
                f"heading    {math.degrees(estimate.yaw) % 360:.0f}°",
                "",
            ]
        lines.append(f"echoes     {len(self._observer.pings[-1].echoes)} of {len(self._beacons)}")
        if math.isfinite(solve_time := float(figures.get("solve time (s)", "nan"))):
            lines.append(f"solved in  {1000 * solve_time:.1f} ms")
        legend = f"{_paint('o', _YELLOW)} beacon  {_paint('→', _BRIGHT_CYAN)} estimate  {_paint('·', _DIM)} its path"
        return [*lines, *[""] * (_ROWS - len(lines) - 1), legend]


def _paint(text: str, style: str) -> str:
    return text if os.environ.get("NO_COLOR") else f"\x1b[{style}m{text}\x1b[0m"
