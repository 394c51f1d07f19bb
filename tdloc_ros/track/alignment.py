"""Finding the yaw with no first guess, taking it from a hint, and giving it up when it is lost."""

import math

import numpy as np

from tdloc_ros.model.settings import Settings
from tdloc_ros.track.filter.belief import Belief
from tdloc_ros.track.filter.state import Block, layout_of
from tdloc_ros.track.sensors import wheels
from tdloc_ros.track.sensors.body import ALIGNED, ATTITUDE, HEADING, TURN_RATE, UNALIGNED, Body, yaw_of
from tdloc_ros.track.sensors.heading import TURNING_LEVELS, FreeTurn, UnseenTurn
from tdloc_ros.track.sensors.imu import BIASES, YAWS
from tdloc_ros.track.sensors.motion import LEVELS, MOTION, Process, time_unit
from tdloc_ros.track.sensors.mounts import Mounts
from tdloc_ros.track.track import Track

_SILENT = 2  # rounds over all the links, after which a transducer that took no part has failed
_YAW_MEMORY = 30.0  # s, over which the odds between yaws fade, so that chance alone never settles them


def realigned(track: Track, seconds: float) -> Track:
    """Before a step of that length: the track with its yaw counted as known, or as unknown, if that has changed."""
    belief, body = track.belief, track.body
    if body.frame is not None:
        return track if body.aligned else _of_several_yaws(track, seconds)
    if HEADING not in belief.layout:
        return track
    likely = belief if body.aligned else wheels.gripping(belief)
    best = likely.weights.argmax()
    variance = yaw_of(belief.layout, belief.means[best], belief.covariances[best])[1]
    if body.aligned and variance > UNALIGNED:
        for block in belief.layout.blocks:
            if block in (HEADING, wheels.WHEELS, wheels.YAW_RATE):
                belief = belief.forgetting(block)
        return track._replace(belief=belief, body=body._replace(aligned=False))
    if not body.aligned and variance < ALIGNED:
        return track._replace(belief=likely, body=body._replace(aligned=True))
    return track


def unguided(track: Track, mounts: Mounts, settings: Settings) -> tuple[Body, Process]:
    """How a vehicle with several transducers and no gyro turns in the next step, and its body then."""
    heard, belief, aligned = track.errors.heard, track.belief, track.body.aligned
    oldest = track.errors.echoes - _SILENT * len(heard)
    working = {number for (number, _), count in heard.items() if count > oldest}
    if len(working) == 1 and (lever := mounts.lever(*working)) is not None:
        return Body(), UnseenTurn(lever)
    rate = belief.weights.dot(belief.means[:, belief.layout[TURN_RATE].start]) if TURN_RATE in belief.layout else 0.0
    least = TURNING_LEVELS[-1] / time_unit(settings) ** 3 if len(working) == 1 else 0.0
    return Body(aligned, None, (0.0, 0.0, float(rate) * aligned)), FreeTurn(aligned, least)


def headed(track: Track, yaw: float, variance: float) -> Track:
    """A level track with that heading in place of its own."""
    blocks = track.belief.layout.blocks
    layout = layout_of(blocks if HEADING in blocks else (MOTION, HEADING, *blocks[1:]))
    belief = track.belief.arranged(layout, track.errors.prior)
    belief = belief.forgetting(HEADING, (math.cos(yaw), math.sin(yaw)), 0.0)
    across = np.array([-math.sin(yaw), math.cos(yaw)])
    belief.covariances[:, layout[HEADING], layout[HEADING]] = spread = variance * np.outer(across, across)
    body, mean = track.body._replace(aligned=True), belief.weights.dot(belief.means)
    given = mean[layout[HEADING]], spread
    trail = track.trail and track.trail._replace(body=body, layout=layout, mean=mean, heading=given)
    return track._replace(belief=belief, body=body, trail=trail)


def inertial(track: Track, body: Body) -> Track:
    """A track that goes on from a level one with an IMU, from its heading or else from every yaw at once."""
    belief = track.belief.spread_over(1)
    yaw, variance = yaw_of(belief.layout, belief.means[0], belief.covariances[0])
    blocks: tuple[Block, ...] = (MOTION, ATTITUDE, BIASES, *track.errors.blocks)
    belief = belief.arranged(layout_of(blocks), track.errors.prior).spread_over(LEVELS if track.body.aligned else YAWS)
    row = belief.layout[ATTITUDE].stop - 1
    if track.body.aligned:
        belief.means[:, row], belief.covariances[:, row, row] = yaw, min(variance, ALIGNED)
    else:
        belief.means[:, row] = np.arange(YAWS) * (math.tau / YAWS)
    return track._replace(belief=belief, body=body._replace(aligned=track.body.aligned))


def _of_several_yaws(track: Track, seconds: float) -> Track:
    """A Gaussian sum, each of whose yaws is near enough to linearise at. It becomes one when they agree."""
    layout, weights, means, covariances = track.belief
    row, means = layout[ATTITUDE].stop - 1, means.copy()
    means[:, row] -= np.round((means[:, row] - means[weights.argmax(), row]) / math.tau) * math.tau
    weights = weights ** math.exp(-seconds / _YAW_MEMORY)
    belief = Belief(layout, weights / weights.sum(), means, covariances)
    if yaw_of(layout, *belief.merged())[1] > ALIGNED:
        return track._replace(belief=belief)
    return track._replace(belief=belief.spread_over(LEVELS), body=track.body._replace(aligned=True))
