"""Feed a recording to a localizer."""

from collections.abc import Iterable, Iterator

from tdloc_ros.model.inputs import AnyPing, Input, SensorInput
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.update import Update
from tdloc_ros.track.localizer import Localizer


def replay(localizer: Localizer, inputs: Iterable[Input]) -> Iterator[Update]:
    """One update per ping, lazily. Problems with the other inputs are reported in the next update.

    A ping waits for any readings that share its stamp, as it does on a vehicle, where its echoes take time.
    """
    problems: dict[str, Problem] = {}
    waiting: list[AnyPing] = []  # of one stamp, from different transducers

    def answered() -> Iterator[Update]:
        for ping in waiting:
            update = localizer.add_ping(ping)
            yield update._replace(problems=[*problems.values(), *update.problems]) if problems else update
            problems.clear()
        waiting.clear()

    for item in inputs:
        if waiting and not _may_overtake(item, waiting):
            yield from answered()
        if isinstance(item, AnyPing):
            waiting.append(item)
        else:
            for problem in localizer.add(item):
                problems[problem.cause] = problem
    yield from answered()


def _may_overtake(item: Input, waiting: list[AnyPing]) -> bool:
    if isinstance(item, AnyPing):
        return item.stamp_ns == waiting[0].stamp_ns and all(item.transducer != ping.transducer for ping in waiting)
    return item.stamp_ns == waiting[0].stamp_ns and isinstance(item, SensorInput)
