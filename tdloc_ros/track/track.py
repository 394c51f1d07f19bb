"""One track at one time, and the trail of steps that it leaves for the smoother."""

from typing import NamedTuple

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.track.filter.belief import Belief
from tdloc_ros.track.filter.state import Layout
from tdloc_ros.track.sensors.body import Body
from tdloc_ros.track.sensors.echoes import Heard
from tdloc_ros.track.sensors.motion import Models, Process
from tdloc_ros.track.sensors.range_errors import SCALE, RangeErrors
from tdloc_ros.track.sensors.wheels import Slip


class Step(NamedTuple):
    """A prediction and its correction, in a form that can be linearised anew."""

    before: "Step | None"
    stamp_ns: int
    processes: tuple[Process, ...]  # none where the track starts, or no time passes
    models: Models
    body: Body
    layout: Layout
    weights: Floats  # (K,), as filtered
    mean: Floats  # (n,), likewise
    heard: Heard | None = None
    used: Mask | None = None
    starts: bool = False  # a track starts here, from the echoes of a window
    heading: tuple[Floats, Floats] | None = None  # the mean and covariance that a hint put in place of the state's


class Track(NamedTuple):
    """A belief, with what has been learnt about the sensors. Never changed in place."""

    stamp_ns: int
    heard_ns: int  # when echoes were last used
    belief: Belief
    errors: RangeErrors
    given_speed: float  # m/s, the propagation speed that the scale refers to
    body: Body = Body()
    slip: Slip = Slip()
    trail: Step | None = None  # kept only for smoothing

    @property
    def scale(self) -> float:
        """The share by which ranges read long."""
        return float(self.belief.weights.dot(self.belief.means[:, self.belief.layout[SCALE].start]))

    def succeeding(self, trail: Step | None) -> "Track":
        """A track that has just started, with that trail before its own."""
        return self._replace(trail=self.trail._replace(before=trail)) if self.trail else self
