"""Fit one track to a chain of steps, and learn how hard the vehicle manoeuvred when, and how its ranges err."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.track.filter.gating import GATE
from tdloc_ros.track.sensors.motion import LEVELS, POSITION, VELOCITY, Models, time_unit
from tdloc_ros.track.sensors.range_errors import (
    CONSTANT_KIND,
    LASTING_KIND,
    LEAST_LEVEL,
    SCALE,
    SCALE_KIND,
    Noise,
    RangeErrors,
)
from tdloc_ros.track.sensors.wheels import ROLLING
from tdloc_ros.track.smoother.passes import Node, Smoothed, backward, forward
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Step

_PASSES = 3
_WINDOW = 0.7  # time units, the σ of the Gaussian over which a step's process noise is averaged
_FASTEST = 5.0  # the factor by which one pass may change a variance
_UNSEEN = 0.1  # the share of its prior variance that the echoes must resolve, to say anything about a scale
_SIGNIFICANT = 3.0**2  # squared standard errors
_CLOCK_SCALE = 0.005  # the scale that is still allowed for where none shows
_INERTIA = 1.0  # degrees of freedom that a variance's last value counts for
_PACE_INERTIA = 5.0  # starts that the speed in the settings counts for


def fit(steps: list[Step], stepper: Stepper, errors: RangeErrors) -> list[Node]:
    """The smoothed nodes. `errors` are the sizes that the tracker ended with."""
    nodes, errors = _first_nodes(steps, stepper), RangeErrors(errors.variances, errors.noise, errors.roughness)
    for number in range(_PASSES):
        evidence = list(backward(nodes, forward(nodes, stepper, errors), stepper))[::-1]
        if number < _PASSES - 1:
            _regate(nodes, evidence)
            _retune_motion(nodes, evidence, stepper)
            _retune_starts(nodes, stepper)
            errors = _resized(errors, evidence, stepper)
        if number == _PASSES - 2 and stepper.error_model.radio:
            errors.variances[SCALE_KIND] = _scale_prior(nodes[-1], errors.variances[SCALE_KIND], stepper)
    return nodes


def _first_nodes(steps: list[Step], stepper: Stepper) -> list[Node]:
    """Each with one model that stands for the filter's mixture. The filter saw slip late, so that is spread back."""
    logs, slip = np.zeros((len(steps), 4)), np.zeros(len(steps))
    for row, step in enumerate(steps):
        weights, (motion, turning, path, memory) = step.weights, step.models
        logs[row] = weights.dot(np.log(motion)), weights.dot(np.log(turning)), 0.0, weights.dot(np.log(memory))
        if len(weights) == ROLLING.stop:
            slip[row] = weights[:LEVELS].sum()
            logs[row, 2] = weights[ROLLING].dot(np.log(path[ROLLING])) / weights[ROLLING].sum()
    times = np.array([step.stamp_ns - steps[0].stamp_ns for step in steps]) / NANOSECONDS
    slips = np.r_[0, np.cumsum(slip > 0.7)]
    slipping = slips[np.searchsorted(times, times + time_unit(stepper.settings) / 2, "right")] > slips[:-1]
    levels = np.exp(logs)
    levels[slipping | (logs[:, 2] == 0), 2] = math.inf
    return [Node(step, Models(*row[:, None]), step.mean, step.used) for step, row in zip(steps, levels, strict=True)]


def _regate(nodes: list[Node], evidence: list[Smoothed]) -> None:
    """Hindsight drops echoes that do not fit, and admits those of a ping that the tracker could not judge."""
    for node, each in zip(nodes, evidence, strict=True):
        if node.used is not None and len(node.used):
            worst = float((each.surprises * node.used).max())
            candidates = node.used if node.step.used is not None and node.step.used.any() else True
            node.used = candidates & (each.surprises < max(GATE, 0.7 * worst))


def _retune_motion(nodes: list[Node], evidence: list[Smoothed], stepper: Stepper) -> None:
    """MacKay's update of each step's process noise, from the disturbances of the steps around it."""
    seconds = (nodes[-1].step.stamp_ns - nodes[0].step.stamp_ns) / NANOSECONDS
    width = min(max(_WINDOW * time_unit(stepper.settings) * len(nodes) / max(seconds, 1e-9), 3.0), 1000.0)  # steps
    disturbances = np.array([(*each.motion, *each.turning) for each in evidence])
    sums = gaussian_filter1d(disturbances, width, axis=0) * (math.sqrt(math.tau) * width)
    for node, (motion, turning) in zip(nodes, _ratio(sums[:, ::2], sums[:, 1::2]), strict=True):
        bank, (own_motion, own_turning, path, memory) = node.step.models, node.models
        node.models = Models(
            np.clip(own_motion * motion, bank.motion[0] / 10, bank.motion.max() * 10),
            np.clip(own_turning * turning, bank.turning[0] / 10, bank.turning.max() * 10),
            path,
            memory,
        )


def _retune_starts(nodes: list[Node], stepper: Stepper) -> None:
    """Where pings are so far apart that each starts a track, they at least show how fast the vehicle usually goes."""
    starts = [node for node in nodes if node.step.starts]
    squares = 0.0
    for node in starts:
        assert node.covariance is not None
        squares += node.about[VELOCITY].dot(node.about[VELOCITY]) + node.covariance[VELOCITY, VELOCITY].trace()
    usual = stepper.vague_motion(nodes[0].about[POSITION], nodes[0].step.layout)[VELOCITY].sum()
    for node in starts:
        node.pace = float(squares / usual + _PACE_INERTIA) / (len(starts) + _PACE_INERTIA)


def _resized(errors: RangeErrors, evidence: list[Smoothed], stepper: Stepper) -> RangeErrors:
    """The same for the noise, the constants and the lasting errors, over the whole chain."""
    variances = errors.variances.copy()
    variances[CONSTANT_KIND:] *= _ratio(*np.sum([each.errors for each in evidence], axis=0))[CONSTANT_KIND:]
    variances[LASTING_KIND] = max(variances[LASTING_KIND], stepper.settings.lasting_sigma**2)
    level = errors.noise.level * float(_ratio(*np.sum([each.noise for each in evidence], axis=0)))
    return RangeErrors(variances, Noise(max(level, LEAST_LEVEL)), errors.roughness)


def _scale_prior(node: Node, prior: float, stepper: Stepper) -> float:
    """A radio's scale keeps a wide prior only if the whole drive shows that it needs one.

    It trades against the offset and the position, so errors that return with each lap could stretch the track.
    An IMU makes such errors look surer still, so then the tracker must have found the scale without it.
    """
    assert node.covariance is not None
    row = node.step.layout[SCALE].start
    resolved = 1 - node.covariance[row, row] / prior if prior else 0.0
    if resolved < _UNSEEN:
        return prior
    if node.step.body.frame is not None and prior <= stepper.error_model.guesses[SCALE_KIND]:
        return min(prior, _CLOCK_SCALE**2)
    square, variance = (node.about[row] / resolved) ** 2, node.covariance[row, row] / resolved  # by the data alone
    return float(min(prior, max(square - _SIGNIFICANT * variance, _CLOCK_SCALE**2)))


def _ratio(squares: Floats, resolved: Floats) -> Floats:
    return np.clip((squares + _INERTIA) / (np.maximum(resolved, 0.0) + _INERTIA), 1 / _FASTEST, _FASTEST)
