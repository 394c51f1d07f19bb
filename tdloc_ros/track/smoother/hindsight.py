"""What later steps say about the heading and the wheels, put into earlier ones before they are fitted."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from tdloc_ros.track.filter.state import layout_of
from tdloc_ros.track.sensors.body import ATTITUDE, HEADING
from tdloc_ros.track.sensors.motion import LEVELS, MOTION
from tdloc_ros.track.sensors.wheels import ROLLING, SLIPPING, WHEELS, WheelTurn
from tdloc_ros.track.track import Step

_FORGOTTEN = 50.0  # rad², a turn after which nothing is left of the heading


def with_yaw_from_hindsight(run: list[Step]) -> list[Step]:
    """The yaw of the gyros' frame hardly changes, so its first known value serves to linearise at before then."""
    known = next((step for step in run if step.body.aligned), run[-1])
    yaw, steps = known.mean[known.layout[ATTITUDE].stop - 1], []
    for step in run:
        mean = step.mean if step.body.aligned else step.mean.copy()
        if not step.body.aligned:
            mean[step.layout[ATTITUDE].stop - 1] = yaw
        steps.append(step._replace(mean=mean))
    return steps


def with_heading_from_start(steps: list[Step]) -> list[Step]:
    """The tracker gives a heading to the end of the first step on wheels. Its start has one just as well."""
    steps = steps.copy()
    for row, (step, after) in enumerate(pairwise(steps.copy())):
        fresh = HEADING not in step.layout and not (row and HEADING in steps[row - 1].layout)
        if fresh and any(isinstance(process, WheelTurn) for process in after.processes):
            mean = np.insert(step.mean, step.layout[MOTION].stop, after.mean[after.layout[HEADING]])
            steps[row] = step._replace(layout=layout_of((MOTION, HEADING, *step.layout.blocks[1:])), mean=mean)
    return steps


def without_wrong_wheels(step: Step, barred: Iterable[tuple[float, float]]) -> Step:
    """Wheels that were set aside were wrong before that too. `barred` has the stamps from and until which they were.

    Nor do they carry the heading through slip, where the tracker had given it up.
    """
    if WHEELS not in step.layout or len(step.weights) != ROLLING.stop:
        return step
    wrong = any(start_ns <= step.stamp_ns <= end_ns for start_ns, end_ns in barred)
    if not wrong and (step.body.aligned or step.weights[ROLLING].sum() >= SLIPPING):
        return step
    weights = step.weights.copy()
    weights[ROLLING] = 1e-6 * weights[:LEVELS].sum()
    step = step._replace(weights=weights / weights.sum())
    if not any(isinstance(process, WheelTurn) and not process.watched for process in step.processes):
        return step
    processes = tuple(
        process._replace(aligned=False, lost=_FORGOTTEN) if isinstance(process, WheelTurn) else process
        for process in step.processes
    )
    return step._replace(processes=processes, body=step.body._replace(aligned=False))
