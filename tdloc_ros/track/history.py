"""The log that the tracker writes, which is all that the smoother reads of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from tdloc_ros.filter.state import Layout
from tdloc_ros.filter.update import Measurement
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.sensors.batch import Batch, Link
from tdloc_ros.sensors.body import Body
from tdloc_ros.sensors.motion import Bank, Process
from tdloc_ros.sensors.range_errors import RangeErrors
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.sensors.source import Condition


@dataclass(slots=True, eq=False, repr=False)
class FilterStep:
    """A prediction and its corrections, in a form that can be linearized anew. Hypotheses share their past steps."""

    before: "FilterStep | None"  # the only field that is changed in place, to let go of what has been smoothed
    stamp_ns: int
    layout: Layout
    bank: Bank
    body: Body
    weights: Floats  # (K,), as filtered
    mean: Floats  # (n,), likewise
    starts: bool = False  # a track starts here, from the echoes of a window
    processes: tuple[Process, ...] = ()
    conditions: tuple[Condition, ...] = ()
    checks: tuple[tuple[str, Measurement, Mask], ...] = ()  # each with its source, and which of it was used
    set_aside: tuple[str, ...] = ()  # sources that were found faulty here
    doubted: tuple[str, ...] = ()  # sources whose record was not clean
    batch: Batch | None = None
    used: Mask | None = None  # of its measurements
    shared: float = 0.0  # m², the variance of the error that its echoes shared
    unrest: Mapping[Link, float] = field(default_factory=dict)  # m², of its links
    considered: slice | None = None  # the range errors that were not estimated

    def walk_back(self) -> Iterator["FilterStep"]:
        """This step, and then each earlier one."""
        step: FilterStep | None = self
        while step:
            yield step
            step = step.before


class Answer(NamedTuple):
    """What the tracker said about one ping."""

    stamp_ns: int
    estimate: Estimate | None
    twin: float | None  # σ from the leader to a track that its echoes cannot tell from it, if there was one


@dataclass
class Stretch:
    """A time in which the clock only ran forward."""

    answers: dict[int, list[Answer]] = field(default_factory=dict)  # by stamp
    last_steps: Sequence[FilterStep] = ()  # of each hypothesis, the leader first
    errors: RangeErrors | None = None  # of the leader
    setup: Setup | None = None

    def list_answers(self) -> list[Answer]:
        """In order of time."""
        return [answer for stamp_ns in sorted(self.answers) for answer in self.answers[stamp_ns]]

    def forget_until(self, stamp_ns: float) -> None:
        """Drop the answers up to that stamp. Each hypothesis keeps its last step up to then, and the later ones."""
        self.answers = {later_ns: answers for later_ns, answers in self.answers.items() if later_ns > stamp_ns}
        for last in self.last_steps:
            for step in last.walk_back():
                if step.stamp_ns <= stamp_ns:
                    step.before = None  # which also ends the walk


class FilterHistory:
    """Give one to a `Localizer`, and it fills this in."""

    def __init__(self) -> None:
        self.stretches: list[Stretch] = []

    def begin(self) -> Stretch:
        """A new stretch."""
        self.stretches.append(Stretch())
        return self.stretches[-1]
