"""Beacons near one line (2-D) or plane (3-D) give the vehicle a mirror image, which fits their ranges about as well.

`side` or a height sensor says which is real. Else both are tracked until the motion, the wheels or a beacon tells.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from tdloc_ros.filter.belief import Transition
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.mirror import Mirror, find_mirror
from tdloc_ros.model.settings import Settings
from tdloc_ros.sensors.body import HEADING
from tdloc_ros.sensors.heading import TURN_RATE
from tdloc_ros.sensors.motion import KINEMATICS, POSITION, VELOCITY
from tdloc_ros.sensors.range_errors import error_rows
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.track.search.hypotheses import Hypothesis, Twin, rank

_UPRIGHT = 0.5  # the z of a normal, below which a mirror is a wall and not a ceiling


def mirror_among(anchors: Floats, position: Floats, settings: Settings, has_height: bool) -> Mirror | None:
    """The mirror that those beacons make, if they are flat enough and no height sensor sees through it."""
    if not _are_flat(anchors.tobytes(), settings.dimensions):
        return None
    mirror = find_mirror(anchors, settings.dimensions, position, settings.side)
    return None if has_height and abs(mirror.normal[2]) > _UPRIGHT else mirror


def follow_images(setup: Setup, hypotheses: list[Hypothesis], straddled: bool) -> tuple[list[Hypothesis], bool]:
    """The ranked hypotheses, all on the given side, or else with the leader's image if it may be crossing the mirror.

    Also whether it may be, which is `straddled` at the next ping.
    """
    leader = hypotheses[0]
    belief = leader.track.belief
    anchors = setup.anchors.take(error_rows(belief.layout).beacons, axis=0)
    mirror = mirror_among(anchors, belief.mean[POSITION], setup.settings, leader.track.has_height)
    if mirror is None:
        return hypotheses, False
    if mirror.sided:
        depths = [mirror.depth(each.track.belief.mean[POSITION]) for each in hypotheses]
        return [
            each if depth >= 0 else reflect(each, mirror) for each, depth in zip(hypotheses, depths, strict=True)
        ], False

    normal = mirror.normal
    gaps = mirror.depth(belief.mean[POSITION]), normal.dot(belief.mean[VELOCITY])
    variances = [normal.dot(belief.covariance[rows, rows]).dot(normal) for rows in (POSITION, VELOCITY)]
    straddles = all(4 * gap * gap < tuning.STRADDLING**2 * each for gap, each in zip(gaps, variances, strict=True))
    if (straddles or straddled) and not any(each.is_twin_of(leader) for each in hypotheses):
        own, other = Twin(leader.track.stamp_ns, 0), Twin(leader.track.stamp_ns, 1)
        image = reflect(leader, mirror)._replace(twin=other)
        hypotheses = rank([*(each._replace(twin=own) for each in hypotheses), image])
    return hypotheses, straddles


def reflect(hypothesis: Hypothesis, mirror: Mirror) -> Hypothesis:
    """Its mirror image."""
    track = hypothesis.track
    belief, layout, reflection = track.belief, track.belief.layout, mirror.turn(np.eye(3))
    step = Transition(layout, 0.0, belief.mean, len(belief.weights))
    step.matrix[:, KINEMATICS, KINEMATICS] = np.kron(np.eye(3), reflection)
    step.shift[:, POSITION] = mirror.image(np.zeros(3))
    if HEADING in layout and abs(mirror.normal[2]) < _UPRIGHT:
        step.matrix[:, layout[HEADING], layout[HEADING]] = reflection[:2, :2]
        if TURN_RATE in layout:
            step.kept[:, layout[TURN_RATE]] = -1.0
    track = track._replace(belief=belief.predict(step))
    if track.step:
        mean = track.step.mean.copy()
        mean[KINEMATICS] = track.belief.mean[KINEMATICS]
        track = track._replace(step=replace(track.step, mean=mean))
    return hypothesis._replace(track=track)


@lru_cache(maxsize=64)
def _are_flat(anchors: bytes, dimensions: int) -> bool:
    places = np.frombuffer(anchors).reshape(-1, 3)[:, :dimensions]
    arms = places - places.mean(axis=0)
    sizes = np.linalg.eigvalsh(arms.T.dot(arms))
    return bool(sizes[0] < tuning.FLAT**2 * sizes[1] > 1e-9 * sizes[-1])
