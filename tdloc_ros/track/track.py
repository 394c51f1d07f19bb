"""One track at one time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from tdloc_ros.filter.belief import Belief
from tdloc_ros.sensors.body import Body
from tdloc_ros.sensors.motion import Bank
from tdloc_ros.sensors.range_errors import SCALE, RangeErrors
from tdloc_ros.sensors.source import Health
from tdloc_ros.sensors.transducers import Transducers
from tdloc_ros.track.history import FilterStep


class Track(NamedTuple):
    """A belief, with what has been learnt about the sensors. Never changed in place."""

    stamp_ns: int
    heard_ns: int  # when echoes were last used
    belief: Belief
    bank: Bank  # the belief's models
    body: Body
    transducers: Transducers
    errors: RangeErrors
    given_speed: float  # m/s, the propagation speed that the scale refers to
    health: Mapping[str, Health] = {}  # of each source, by its name
    memory: Mapping[str, Any] = {}  # what each source keeps
    has_height: bool = False  # a sensor measures z
    evidence: float = 0.0  # the log likelihood of what the sources measured since the last ping
    step: FilterStep | None = None  # the one that led here; kept only for smoothing

    @property
    def scale(self) -> float:
        """The share by which ranges read long."""
        return self.belief.mean.item(self.belief.layout[SCALE].start)

    def trust_sensors(self) -> "Track":
        """Given that no echo corrects it. Sensors that were more likely right than not are taken to be."""
        if not self.bank.models[-1].source:
            return self
        sources = dict.fromkeys(model.source for model in self.bank.models)
        best = max(sources, key=lambda source: self.bank.share(source, self.belief.weights))
        kept = [1.0 if model.source == best or not best else 1e-12 for model in self.bank.models]
        return self._replace(belief=self.belief.reweight(self.belief.weights * kept))

    def succeed(self, earlier: "Track | None") -> "Track":
        """A track that has just started, with the steps of an earlier one, up to its last ping, before its own."""
        if self.step is None or earlier is None or earlier.step is None:
            return self
        return self._replace(step=replace(self.step, before=earlier.step.before))
