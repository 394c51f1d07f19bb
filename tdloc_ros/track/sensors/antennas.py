"""A radio antenna's delay depends on the beacon's bearing in the body's axes, by some centimetres.

That error comes back whenever the bearing does, so it does not average out, and between antennas that are close
together it passes for a wrong heading. A flat antenna looks alike from front and back, so the largest part is the
second harmonic of the bearing, and that is learnt. (The first harmonic is just another mount.)
"""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.fix_settings import RADIO_SPEED
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.filter.gating import Linearised
from tdloc_ros.track.filter.state import Block, Layout
from tdloc_ros.track.sensors.body import Body
from tdloc_ros.track.sensors.echoes import Heard, Ranging
from tdloc_ros.track.sensors.motion import POSITION
from tdloc_ros.track.sensors.mounts import Mounts
from tdloc_ros.track.sensors.range_errors import ErrorRows, RangeErrors

_SIZE = 0.03  # m, the prior σ of the harmonic's cosine and sine: 0.1 ns of delay
_MOST = 4  # antennas that have states
_LEVEL_AXES = np.eye(3)[:2]


class Antennas:
    """For one site and signal."""

    def __init__(self, settings: Settings, speed: float, beacon_count: int) -> None:
        self._dimensions = settings.dimensions
        size = min(_SIZE, settings.delay_noise(speed) * speed / 4)  # half the stated noise at most
        shown = speed > RADIO_SPEED and beacon_count > settings.dimensions + 1
        self._blocks = tuple(Block("antenna", (size * size,) * 2, (number,)) for number in range(_MOST * shown))

    def blocks(self, body: Body, mounts: Mounts) -> tuple[Block, ...]:
        """The states that a step needs. They are constants."""
        return self._blocks[: mounts.count] if mounts.several and body.aligned else ()

    def ranging(self, heard: Heard, layout: Layout, rows: ErrorRows, errors: RangeErrors, body: Body) -> Ranging:
        """The echoes, through their antenna's pattern if that has states."""
        number = heard.transducer.number
        if number < len(self._blocks) and self._blocks[number] in layout:
            ranging = _Patterned(heard, layout, rows, errors, body, self._dimensions)
            ranging.pattern, ranging.places = layout[self._blocks[number]], heard.echoes.anchor
            return ranging
        return Ranging(heard, layout, rows, errors, body, self._dimensions)


class _Patterned(Ranging):
    pattern: slice  # the rows of its states
    places: Floats  # (M, 3) m, of the beacons

    def at(self, means: Floats) -> Linearised:
        """The pattern is too rough a model to steer by, so its slope with the heading is left out."""
        residuals, jacobian, distances = super().at(means)
        axes = self._body.rotate(self._layout, means, _LEVEL_AXES)[0]
        spokes = self.places - means[:, None, POSITION]
        x, y = np.einsum("kai,kmi->akm", axes, spokes) / (np.linalg.norm(spokes, axis=2) + 1e-9)
        jacobian[:, :, self.pattern] = harmonics = np.stack([x * x - y * y, 2 * x * y], axis=2)
        return Linearised(residuals - (harmonics @ means[:, self.pattern, None])[..., 0], jacobian, distances)
