"""What an inertial measurement unit (IMU) felt, set against a track: which way is up, and whether it is a mirror image.

Over a few seconds the readings integrate to the track, but for a turn, and a parabola that holds gravity and the start.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from tdloc_ros.fit import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import GRAVITY
from tdloc_ros.model.reckoning import integrate_imu
from tdloc_ros.numerics.rigid import best_turn


class Window(NamedTuple):
    """K keyframes, as the IMU felt them in its first axes, and as the track has them."""

    felt: Floats  # (K, 3) m, less the best parabola
    seen: Floats  # (K, 3) m, likewise
    force: Floats  # (3,) m/s², the second derivative of the first parabola
    acceleration: Floats  # (3,) m/s², and of the second

    def misfit(self, up: Floats, mirror: bool) -> Floats:
        """(K, 3) m, after the turn or reflection that matches the mean specific force, and then the motion."""
        force = self.acceleration + GRAVITY * up / np.linalg.norm(up)
        correlation = self.seen.T @ self.felt + np.outer(force, self.force) * (self.seen**2).sum()
        return self.felt @ best_turn(correlation, mirror).T - self.seen


def find_windows(time: Floats, track: Floats, imu: Floats) -> list[Window]:
    """The stretches of a track (S, 3) that have enough keyframes, and readings of the `imu` (N, 7) throughout."""
    found: list[Window] = []
    clock, span = imu[:, 0], tuning.IMU_WINDOW
    for start in np.unique(time // (span / 2)) * span / 2 if len(clock) else ():
        rows = slice(*np.searchsorted(clock, [start, start + span]))
        if np.diff(np.r_[start, clock[rows], start + span]).max() > span / 20:
            continue
        inside = slice(*np.searchsorted(time, clock[rows][[0, -1]]))
        if len(time[inside]) >= tuning.IMU_KEYFRAMES and len(found) < tuning.IMU_WINDOWS:
            path = integrate_imu(clock[rows], imu[rows, 1:4], imu[rows, 4:]).positions
            felt = np.column_stack([np.interp(time[inside], clock[rows], axis) for axis in path.T])
            seen, powers = track[inside], np.vander(time[inside] - start, 3)
            of_felt, of_seen = (np.linalg.lstsq(powers, each, rcond=None)[0] for each in (felt, seen))
            found.append(Window(felt - powers @ of_felt, seen - powers @ of_seen, 2 * of_felt[0], 2 * of_seen[0]))
    return found


def find_up(stretches: list[Window], guess: Floats) -> tuple[Floats | None, bool]:
    """The unit vector up in the track's frame, if the motion shows it, and whether it also tells up from down.

    A level path, mirrored and turned over, feels the same. The way up is then the one nearer the `guess`.
    """
    if len(stretches) < 3:
        return None, False

    def misfits(up: Floats, mirror: bool) -> Floats:
        return np.r_[np.vstack([each.misfit(up, mirror) for each in stretches]).ravel(), np.linalg.norm(up) - 1]

    starts = [(sign * guess, mirror) for sign in (1, -1) for mirror in (False, True)]
    fits = sorted(
        (least_squares(misfits, up, args=(mirror,), max_nfev=15) for up, mirror in starts), key=lambda f: f.cost
    )
    if fits[0].cost * tuning.CLEARLY**2 > sum((each.seen**2).sum() for each in stretches) / 2:
        return None, False
    close = [fit.x / np.linalg.norm(fit.x) for fit in fits if fit.cost < tuning.CLEARLY**2 * fits[0].cost]
    if all(up @ close[0] > 0 for up in close):
        return close[0], True
    return next(up for up in close if up @ guess >= 0), False
