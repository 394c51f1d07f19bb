"""From the filter's history, one chain of steps, each with the one model that stands for the filter's mixture."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.sensors.doubts import Absent, doubts_in
from tdloc_ros.sensors.heading import NewHeading
from tdloc_ros.sensors.motion import Model
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.sensors.source import Condition
from tdloc_ros.sensors.wheels import WheelTurn
from tdloc_ros.track.history import Answer, FilterStep

_CLEAR = 0.3  # a share of the weight, below which the filter has voted a sensor down


@dataclass(slots=True)
class Node:
    """A step, with the values that the passes refine."""

    step: FilterStep
    model: Model
    about: Floats  # (n,), the state to linearize at
    used: Mask | None  # of its echoes
    barred: tuple[str, ...] = ()  # sources that are not to be believed here
    pace: float = 1.0  # the factor on the variance of the velocity, should the motion start afresh here
    widening: Floats | float = 1.0  # the factor on each echo's variance, for being late
    answers: tuple[tuple[Answer, bool], ...] = ()  # that it speaks for, each with whether a twin leaves it unsettled


def make_chain(steps: list[FilterStep], setup: Setup) -> list[Node]:
    """A node for each step."""
    steps = _with_hindsight(steps)
    times = np.array([(step.stamp_ns - steps[0].stamp_ns) / NANOSECONDS for step in steps])
    barred = _list_barred(steps, times)
    seen, lead = [_is_slipping(step) for step in steps], setup.time_unit / 2
    slipping = _widen_slips(seen, times, lead, least_grip=tuning.FAILING)
    misleading = _list_misled(steps, _widen_slips(seen, times, lead, least_grip=0.0))
    nodes = []
    for step, names, slips, misled in zip(steps, barred, slipping, misleading, strict=True):
        if (misled or "wheels" in names) and any(isinstance(each, WheelTurn) for each in step.processes):
            step = replace(step, processes=(*step.processes, NewHeading()))
        nodes.append(Node(step, _one_model(step, (*names, "wheels") if slips else names), step.mean, step.used, names))
    _loosen_wheels(nodes, times, setup)
    return nodes


def first_stamp_ns(step: FilterStep) -> int:
    """Of the echoes that it used: a start's go back over its window."""
    if not (step.starts and step.batch and step.used is not None):
        return step.stamp_ns
    used = step.batch.to_echoes(np.zeros(len(step.used)), step.used)[1]
    return step.stamp_ns + round(step.batch.echoes.offset[used].min(initial=0.0) * NANOSECONDS)


def list_ancestors(last: FilterStep) -> list[FilterStep]:
    """In order. A start takes the place of the steps in its window, and of those just before that were lost."""
    steps, step = [], last
    while True:
        steps.append(step)
        before = step.before
        if step.starts:
            while before and before.stamp_ns >= first_stamp_ns(step):
                before = before.before
            before = _last_sound_step(before, step)
        if before is None:
            return steps[::-1]
        step = before


def _last_sound_step(last: FilterStep | None, start: FilterStep) -> FilterStep | None:
    """Going back from a start, the step before the run in which most steps used no echo."""
    step, sound, balance = last, last, 0
    while step and start.stamp_ns - step.stamp_ns < NANOSECONDS and balance > -2:
        if step.used is not None:
            balance += -1 if step.used.any() else 1
            sound = step.before if balance >= 0 and not step.used.any() else sound
        step = step.before
    return sound


def _with_hindsight(steps: list[FilterStep]) -> list[FilterStep]:
    """An error that a ping shares was there a while before it showed. One that was found absent had been all along."""
    known = [steps[-1]]
    shared, shared_ns = steps[-1].shared, steps[-1].stamp_ns
    for step in steps[-2::-1]:
        if step.shared:
            shared, shared_ns = step.shared, step.stamp_ns
        elif shared and shared_ns - step.stamp_ns < tuning.FAILING * NANOSECONDS:
            step = replace(step, shared=shared)
        if step.layout is not known[-1].layout:
            gone = [block for block in doubts_in(step.layout.independent) if block not in known[-1].layout]
            step = replace(step, conditions=(*step.conditions, *(Condition(Absent(block)) for block in gone)))
        known.append(step)
    return known[::-1]


def _list_barred(steps: list[FilterStep], times: Floats) -> list[tuple[str, ...]]:
    """A source that was set aside was wrong before that too: back to its last clean record, and a little further."""
    barred, since = [], dict[str, float]()
    for step, time in zip(steps[::-1], times[::-1].tolist(), strict=True):
        since = {name: time if name in step.doubted else last for name, last in since.items()}
        since = {name: last for name, last in since.items() if last - time < tuning.FAILING}
        since |= dict.fromkeys(step.set_aside, time)
        barred.append(tuple(since))
    return barred[::-1]


def _is_slipping(step: FilterStep) -> bool:
    return step.bank.models[-1].path_noise < math.inf and step.bank.share("wheels", step.weights) < _CLEAR


def _widen_slips(flags: list[bool], times: Floats, lead: float, *, least_grip: float) -> list[bool]:
    """The filter saw each slip `lead` seconds late, and a grip of under `least_grip` seconds between two was none."""
    slips = np.r_[-math.inf, times[flags], math.inf]
    following = np.searchsorted(slips, times)
    return ((slips[following] - times <= lead) | (slips[following] - slips[following - 1] < least_grip)).tolist()


def _loosen_wheels(nodes: list[Node], times: Floats, setup: Setup) -> None:
    """Wheels that go wrong show only once their error passes that of a range. Each step has the worst noise by then."""
    loosest = max(tuning.WHEEL_PATH_NOISES) ** 2
    delay = min(setup.range_sigma**2 / loosest / setup.settings.max_speed, tuning.FAILING)
    noises = np.array([node.model.path_noise for node in nodes])
    ends = np.searchsorted(times, times + delay, side="right")
    for row, (node, end) in enumerate(zip(nodes, ends.tolist(), strict=True)):
        if node.model.path_noise < math.inf:
            node.model = node.model._replace(path_noise=min(float(noises[row:end].max()), loosest))


def _list_misled(steps: list[FilterStep], slipping: list[bool]) -> list[bool]:
    """A slip that cost the filter its heading had been spoiling it from the start."""
    flags, misled = [], False
    for step, slips in zip(steps[::-1], slipping[::-1], strict=True):
        misled = slips and (misled or not step.body.aligned)
        flags.append(misled)
    return flags[::-1]


def _one_model(step: FilterStep, barred: tuple[str, ...]) -> Model:
    """Each noise is the geometric mean over the models that have it. A sensor counts where the filter believed it."""
    weights = step.weights if len(step.weights) == len(step.bank) else np.ones(len(step.bank))
    weighted = list(zip(step.bank.models, (weights + 1e-12).tolist(), strict=True))

    aided = weights[step.bank.free_count :].sum()  # which says nothing of how hard the vehicle manoeuvred
    free = [(model, weight + aided / step.bank.free_count) for model, weight in weighted if not model.source]

    def mean(field: str, of_free: bool = False) -> tuple[float, float]:
        pairs = [(getattr(model, field), weight) for model, weight in (free if of_free else weighted)]
        total = sum(weight for value, weight in pairs if value < math.inf)
        logs = sum(weight * math.log(value) for value, weight in pairs if value < math.inf)
        return (math.exp(logs / total) if total else math.inf), total

    force_noise, inertial = mean("force_noise")
    path_noise = math.inf if "wheels" in barred else mean("path_noise")[0]
    return Model(
        jerk=mean("jerk", of_free=path_noise == math.inf)[0],
        memory=mean("memory", of_free=path_noise == math.inf)[0],
        turning=mean("turning")[0],
        level=0,
        dwell=math.inf,
        force_noise=force_noise if inertial > _CLEAR and step.body.aligned and "imu" not in barred else math.inf,
        path_noise=path_noise,
    )
