"""What a sensor must offer, and the one rule by which it is doubted, set aside and taken back."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from tdloc_ros.filter.belief import Belief
from tdloc_ros.filter.update import Measurement, condition
from tdloc_ros.intake.events import ORIGIN, Reading
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS, Vector
from tdloc_ros.sensors.body import Body
from tdloc_ros.sensors.log import Log
from tdloc_ros.sensors.motion import Bank, Model, Process
from tdloc_ros.sensors.setup import Setup


class Condition(NamedTuple):
    """A measurement that is taken as it is. Only the echoes can say whether the models that took it did well to."""

    measurement: Measurement
    exposures: Floats | None = None  # (M,), if it is for the models with a `path_noise`, which adds these times itself

    def apply(self, belief: Belief, bank: Bank) -> Belief:
        if self.exposures is None:
            return condition(belief, self.measurement)
        return condition(belief, self.measurement, bank.rolling, bank.path_noise[bank.rolling, None] * self.exposures)


@dataclass
class Plan:
    """One step of one track, as the sources fill it in."""

    setup: Setup
    start_ns: int
    end_ns: int
    belief: Belief  # at the start
    bank: Bank  # of that belief
    before: Body  # at the start
    body: Body  # at the end; a source that follows the body's turning fills it in
    memory: dict[str, Any]  # what each source keeps for this track, by its name. Replace a value; never change one
    models: tuple[Model, ...]
    processes: list[Process]
    conditions: list[Condition] = field(default_factory=list)
    checks: dict[str, Measurement] = field(default_factory=dict)  # gated, and held against the source if they fail
    contradictions: dict[str, tuple[float, float]] = field(default_factory=dict)  # from 0 to 1, and for how many s
    has_gyro: bool = False  # a process turns the heading
    has_height: bool = False  # z is measured

    @property
    def seconds(self) -> float:
        return (self.end_ns - self.start_ns) / NANOSECONDS


class Source:
    """A sensor besides the ranges. It keeps its readings, and holds no state of any track."""

    kind: ClassVar[type]  # of its inputs
    name: ClassVar[str]  # the cause of its problems
    title: ClassVar[str]  # in their messages
    hold: ClassVar[float]  # s, the longest silence through which a reading counts
    history: ClassVar[float] = 0.0  # s, how far before a step it looks
    stride: ClassVar[float]  # s, the longest step that it allows
    patience: ClassVar[float]  # s, over which its contradictions are averaged
    guides_heading: ClassVar[bool] = False  # so that the heading is in doubt once it is
    is_steady: ClassVar[bool] = False  # its readings never pause, so that silence is worth a warning

    def __init__(self) -> None:
        self.log = Log(self.hold, self.history)
        self.arm: Vector = ORIGIN  # m in base_link

    def add(self, reading: Reading) -> bool:
        """Keep a reading, unless it is a repeat."""
        self.arm = reading.arm
        return self.log.add(reading.stamp_ns, self.numbers(reading.value))

    def numbers(self, value: Any) -> tuple[float, ...]:
        """An input as a row of the log."""
        raise NotImplementedError

    def contribute(self, plan: Plan) -> None:
        """Add the processes, measurements and models for a step whose end the log covers."""
        raise NotImplementedError

    def rough_height(self, stamp_ns: int, origin: Vector) -> float | None:
        """The z of a point of the body, if the readings alone say."""
        return None

    def complain(self) -> str:
        """What to tell the user while it is faulty."""
        return f"{self.title} keeps contradicting the echoes; it is not used"


class Health(NamedTuple):
    """A source that contradicts the echoes for most of the time is set aside for a while, and then tried again."""

    share: float = 0.0  # of the recent time, in which it did
    aside_until_ns: float = -math.inf
    faulty: bool = False  # it has been set aside, and has not done well since

    def after(self, contradiction: float, weight: float, stamp_ns: int) -> "Health":
        """With one more verdict, which counts for that share of the record."""
        share = self.share + (contradiction - self.share) * min(weight, tuning.HEAVIEST_VERDICT)
        if share > tuning.FAULTY_SHARE:
            return Health(tuning.FAULTY_SHARE / 2, stamp_ns + tuning.SET_ASIDE * NANOSECONDS, faulty=True)
        return Health(share, self.aside_until_ns, faulty=self.faulty and share > tuning.SOUND_SHARE)
