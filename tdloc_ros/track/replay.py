"""Feed a recording to a localizer."""

from collections.abc import Iterable, Iterator

from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.update import Update
from tdloc_ros.track.localizer import Localizer


def replay(localizer: Localizer, inputs: Iterable[Ping | WheelOdometry]) -> Iterator[Update]:
    """One update per ping, lazily. Problems with odometry are reported in the next update.

    A ping waits for any odometry that shares its stamp, as it does on a vehicle, where its echoes take time.
    """
    problems: dict[str, Problem] = {}
    waiting: Ping | None = None
    for item in inputs:
        if waiting is not None and (isinstance(item, Ping) or item.stamp_ns != waiting.stamp_ns):
            yield _with_problems(localizer.add_ping(waiting), problems)
            waiting = None
        if isinstance(item, Ping):
            waiting = item
        else:
            problems.update((problem.cause, problem) for problem in localizer.add_odometry(item))
    if waiting is not None:
        yield _with_problems(localizer.add_ping(waiting), problems)


def _with_problems(update: Update, problems: dict[str, Problem]) -> Update:
    """Move `problems` into the update."""
    if problems:
        update = update._replace(problems=[*problems.values(), *update.problems])
        problems.clear()
    return update
