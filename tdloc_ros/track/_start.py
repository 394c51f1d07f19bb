"""Start tracks from a fix, with no other guess."""

import numpy as np

from tdloc_ros.model.arrays import Mask
from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.track._filter import Filter
from tdloc_ros.track._hypotheses import Hypothesis
from tdloc_ros.track._medium import loosened
from tdloc_ros.track._track import Track


def checkable_echoes(settings: Settings) -> int:
    """The fewest of a window that start a track: for position, for velocity, and two to spare."""
    return 2 * settings.dimensions + 2


def start_tracks(steps: Filter, fix: Fix, earlier: Track | None, settings: Settings) -> list[Hypothesis]:
    """The ways to read the fix's echoes, weighted by their likelihood. Empty unless the best explains enough of them.

    Where the plain fix cannot explain them all, the speed or `delay_sigma` may be what is wrong, so a looser fix
    is tried as well. Either only says where to look: the filter then judges the echoes with the speed unknown.
    """
    echoes, dimensions = fix.echoes, settings.dimensions
    span = -float(echoes.offset.min())
    checkable = checkable_echoes(settings)
    if echoes.size < checkable and 0 < span < settings.max_speed / settings.max_acceleration:
        return []  # a window this short fits a wrong echo too, and more are on their way

    starts = [(steps.start(echoes, fix, earlier), fix)] if fix.estimate else []
    if fix.status is FixStatus.INCONSISTENT or (starts and not starts[0][0].result.used.all()):
        loose = solve_fix(loosened(echoes, settings), settings)
        if loose.estimate:
            starts.append((steps.start(echoes, loose, None), loose))
    if not starts:
        return []
    best, guide = max(starts, key=lambda start: start[0].result.used_count)
    needed = min(echoes.size, checkable) if span else dimensions + 1
    if best.result.used_count < max(needed, echoes.size // 2 + 1):
        return []
    if not span and best.result.used_count >= dimensions + 3:
        return [best]

    # With few to spare, motion and the unknown speed can make a wrong echo fit. So also try without each beacon.
    ways = [best, *(steps.start(echoes, guide, earlier, used) for used in _other_choices(best, fix, dimensions))]
    likeliest = max(ways, key=lambda way: way.weight)
    unsure = not span and likeliest.result.used_count <= dimensions + 1 < echoes.size  # of which echo is wrong
    return [] if unsure else ways


def _other_choices(best: Hypothesis, fix: Fix, dimensions: int) -> list[Mask]:
    """Sets of echoes to use, each from enough beacons."""
    beacon, used = fix.echoes.beacon, best.result.used
    choices = [base & (beacon != row) for base in (used, np.ones_like(used)) for row in np.unique(beacon)]
    choices += [~fix.evidence.rejected] if fix.estimate and fix.evidence else []
    enough = (each for each in choices if len(set(beacon[each].tolist())) > dimensions and (each != used).any())
    return list({each.tobytes(): each for each in enough}.values())
