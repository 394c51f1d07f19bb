"""From the filter's history, one chain of steps, each with the one model that stands for the filter's mixture."""

import math
from dataclasses import dataclass, replace
from itertools import compress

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
from tdloc_ros.track.smoother.grip import judge_grip, measure_with_wheels, time_to_show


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
    trial_noise: float | None = None  # the path noise that wheels on trial get, should their speed fit

    def doubt_wheel_turn(self) -> None:
        """If only the wheels follow the heading here, it becomes unknown."""
        if any(isinstance(each, WheelTurn) for each in self.step.processes):
            self.step = replace(self.step, processes=(*self.step.processes, NewHeading()))

    def end_trial(self, *, has_grip: bool) -> None:
        """Use the wheels from now on, or leave them out for good."""
        if has_grip and self.trial_noise:
            self.model = self.model._replace(path_noise=self.trial_noise)
        elif not self.step.body.aligned:
            self.doubt_wheel_turn()
        self.trial_noise = None


def make_chain(steps: list[FilterStep], setup: Setup) -> list[Node]:
    """A node for each step."""
    steps = _with_hindsight(steps)
    times = np.array([(step.stamp_ns - steps[0].stamp_ns) / NANOSECONDS for step in steps])
    barred = _list_barred(steps, times)
    grip = judge_grip(steps, times, setup)
    nodes = []
    for step, names, slips, misled in zip(steps, barred, grip.slips.tolist(), grip.misled.tolist(), strict=True):
        model = _one_model(step, (*names, "wheels") if slips else names)
        node = Node(measure_with_wheels(step), model, step.mean, step.used, names)
        if node.step is not step and model.path_noise < math.inf:
            # Wheels that moved the state left the jerk untested. From midway, the passes can reach calm or violent.
            node.model = model._replace(jerk=math.sqrt(model.jerk * step.bank.jerk.max()))
        if misled or "wheels" in names:
            node.doubt_wheel_turn()
        nodes.append(node)
    _loosen_wheels(nodes, times, setup)
    for node in compress(nodes, grip.on_trial):
        if node.model.path_noise < math.inf:
            node.trial_noise, node.model = node.model.path_noise, node.model._replace(path_noise=math.inf)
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


def _loosen_wheels(nodes: list[Node], times: Floats, setup: Setup) -> None:
    """Each step has the worst noise that the filter found by the time that its own would have shown."""
    loosest = max(tuning.WHEEL_PATH_NOISES) ** 2
    noises = np.array([node.model.path_noise for node in nodes])
    ends = np.searchsorted(times, times + time_to_show(setup), side="right")
    for row, (node, end) in enumerate(zip(nodes, ends.tolist(), strict=True)):
        if node.model.path_noise < math.inf:
            node.model = node.model._replace(path_noise=min(float(noises[row:end].max()), loosest))


def _one_model(step: FilterStep, barred: tuple[str, ...]) -> Model:
    """Each noise is the geometric mean over the models that have it. A sensor counts where the filter believed it."""
    bank = step.bank
    weights = (step.weights if len(step.weights) == len(bank) else np.ones(len(bank))) + 1e-12
    is_inertial = weights[bank.inertial].sum() > tuning.VOTED_DOWN and step.body.aligned and "imu" not in barred
    path_noise = math.inf if "wheels" in barred else _geometric_mean(bank.path_noise, weights)

    manoeuvres = weights
    if path_noise == math.inf:  # the weight of a sensor's models says nothing of how hard the vehicle manoeuvred
        free = weights[: bank.free_count]
        manoeuvres = free + weights[bank.free_count :].sum() / len(free)
    return Model(
        jerk=_geometric_mean(bank.jerk[: len(manoeuvres)], manoeuvres),
        memory=_geometric_mean(np.array(bank.memories[: len(manoeuvres)]), manoeuvres),
        turning=_geometric_mean(bank.turning, weights),
        level=0,
        dwell=math.inf,
        force_noise=_geometric_mean(bank.force_noise, weights) if is_inertial else math.inf,
        path_noise=path_noise,
    )


def _geometric_mean(values: Floats, weights: Floats) -> float:
    """Of those that are finite. Infinite if none is."""
    finite = values < math.inf
    return math.exp(np.log(values[finite]).dot(weights[finite]) / weights[finite].sum()) if finite.any() else math.inf
