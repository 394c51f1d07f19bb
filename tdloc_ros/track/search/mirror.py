"""Beacons near one line (2-D) or plane (3-D) give the vehicle a mirror image, which fits their ranges about as well.

`side` says which is real. Without it, both are tracked until the motion, the wheels or another beacon tells.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.mirror import Mirror, find_mirror
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.filter.belief import Transition
from tdloc_ros.track.search.hypotheses import Hypothesis, are_apart, ranked
from tdloc_ros.track.sensors.body import HEADING, TURN_RATE
from tdloc_ros.track.sensors.motion import POSITION, VELOCITY
from tdloc_ros.track.sensors.range_errors import ErrorRows, error_rows
from tdloc_ros.track.stepper import Stepper

_FLAT = 0.15  # the beacons' thickness over their extent, below which errors can make the image fit better
_STRADDLING = 4.0  # standard deviations from a track to its own image, within which it may be on either side


def mirror_among(anchors: Floats, position: Floats, settings: Settings) -> Mirror | None:
    """The mirror that those beacons make, if they are flat enough to make one."""
    return (
        find_mirror(anchors, settings.dimensions, position, settings.side)
        if _are_flat(anchors, settings.dimensions)
        else None
    )


def image_label(stamp_ns: int) -> int:
    """For `Hypothesis.image`, of two that part at that time."""
    return abs(stamp_ns) + 1


def is_ambiguous(hypotheses: Sequence[Hypothesis]) -> bool:
    """Whether the leader has a live image, too far off for one covariance to cover both."""
    leader = hypotheses[0]
    return any(each.mirrors(leader) and are_apart(each.mean, each.covariance, leader) for each in hypotheses[1:])


def mirrored(stepper: Stepper, hypotheses: list[Hypothesis], straddled: bool) -> tuple[list[Hypothesis], bool]:
    """The ranked hypotheses, all on the given side, or else with the leader's image if it may be crossing the mirror.

    Also whether it may be, which is `straddled` at the next ping.
    """
    leader, settings = hypotheses[0], stepper.settings
    rows = error_rows(leader.track.belief.layout, stepper.beacons)
    if not _hears_flat(rows, settings.dimensions):
        return hypotheses, False
    mirror = find_mirror(rows.anchors, settings.dimensions, leader.mean[POSITION], settings.side)
    if mirror.sided:
        return [_image(each, mirror) if mirror.depth(each.mean[POSITION]) < 0 else each for each in hypotheses], False

    normal, covariance = mirror.normal, leader.covariance
    gaps = mirror.depth(leader.mean[POSITION]), normal.dot(leader.mean[VELOCITY])
    variances = [normal.dot(covariance[each, each]).dot(normal) for each in (POSITION, VELOCITY)]
    straddles = all(4 * gap * gap < _STRADDLING**2 * variance for gap, variance in zip(gaps, variances, strict=True))
    if (straddles or straddled) and not any(each.mirrors(leader) for each in hypotheses):
        label = image_label(leader.track.stamp_ns)
        hypotheses = ranked(
            [*(each._replace(image=label) for each in hypotheses), _image(leader, mirror)._replace(image=-label)]
        )
    return hypotheses, straddles


def _are_flat(anchors: Floats, dimensions: int) -> bool:
    spokes = (anchors - anchors.mean(axis=0))[:, :dimensions]
    sizes = np.linalg.eigvalsh(spokes.T.dot(spokes))
    return bool(sizes[0] < _FLAT**2 * sizes[1] > 1e-9 * sizes[-1])


@lru_cache(maxsize=32)
def _hears_flat(rows: ErrorRows, dimensions: int) -> bool:
    return _are_flat(rows.anchors, dimensions)


def _image(hypothesis: Hypothesis, mirror: Mirror) -> Hypothesis:
    belief, reflection = hypothesis.track.belief, mirror.turn(np.eye(3))
    layout = belief.layout
    step = Transition.blank(layout, 0.0, hypothesis.mean[None], len(belief.weights))
    step.matrix[:, :9, :9], step.shift[:, POSITION] = np.kron(np.eye(3), reflection), mirror.image(np.zeros(3))
    if HEADING in layout and abs(mirror.normal[2]) < 0.5:  # the mirror is a wall, not a ceiling
        step.matrix[:, layout[HEADING], layout[HEADING]] = reflection[:2, :2]
        if TURN_RATE in layout:
            step.matrix[:, layout[TURN_RATE], layout[TURN_RATE]] = -1.0
    track = hypothesis.track._replace(belief=belief.moved(step, layout.size))
    if track.trail:
        mean = track.trail.mean.copy()
        mean[:9] = step.matrix[0, :9, :9].dot(mean[:9]) + step.shift[0, :9]
        track = track._replace(trail=track.trail._replace(mean=mean))
    return hypothesis.following(track)
