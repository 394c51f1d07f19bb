"""Start a track from a fix, with no other guess."""

from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.fix import solve_fix
from tdloc_ros.track._correction import Correction
from tdloc_ros.track._filter import Filter
from tdloc_ros.track._medium import loosened
from tdloc_ros.track._track import Track


def start_track(steps: Filter, fix: Fix, earlier: Track | None, settings: Settings) -> tuple[Track, Correction] | None:
    """The start that explains most of the fix's echoes, if it explains enough of them.

    Where the plain fix cannot explain them all, the speed or `delay_sigma` may be what is wrong, so a looser fix
    is tried as well. Either only says where to look: the filter then judges the echoes with the speed unknown.
    """
    echoes, dimensions = fix.echoes, settings.dimensions
    span = -float(echoes.offset.min())
    checkable = 2 * dimensions + 2  # echoes of a window: position, velocity, and two to spare
    if echoes.size < checkable and 0 < span < settings.max_speed / settings.max_acceleration:
        return None  # a window this short fits a wrong echo too, and more are on their way

    starts = [steps.start(echoes, fix, earlier)] if fix.estimate else []
    if fix.status is FixStatus.INCONSISTENT or (starts and not starts[0][1].used.all()):
        loose = solve_fix(loosened(echoes, settings), settings)
        if loose.estimate:
            starts.append(steps.start(echoes, loose, None))
    best = max(starts, key=lambda start: start[1].used_count, default=None)
    needed = min(echoes.size, checkable) if span else dimensions + 1
    return best if best and best[1].used_count >= max(needed, echoes.size // 2 + 1) else None
