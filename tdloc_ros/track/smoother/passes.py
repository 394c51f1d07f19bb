"""One Gauss-Newton step over a whole chain: a Kalman filter forward, then the Bryson-Frazier recursion backward.

That recursion gives what Rauch-Tung-Striebel's does, but inverts no covariance, and its adjoints say for nothing how
large each disturbance and each echo's error was.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.track.filter.belief import Belief, Transition
from tdloc_ros.track.filter.state import Block, layout_of, shared_rows
from tdloc_ros.track.filter.update import Innovation, apply, gain_of, solve
from tdloc_ros.track.sensors.body import ATTITUDE, HEADING, TURN_RATE
from tdloc_ros.track.sensors.motion import MOTION, POSITION, VELOCITY, Models, free_axes
from tdloc_ros.track.sensors.range_errors import SCALE, RangeErrors, error_rows
from tdloc_ros.track.sensors.wheels import Rolling
from tdloc_ros.track.stepper import Stepper
from tdloc_ros.track.track import Step

_LEFT_OUT = 1e6  # the factor on the variance of an echo that is judged but not used
_ELSEWHERE = 5.0**2  # squared standard deviations from the prediction, beyond which a start is a jump
_VAGUEST = 100.0  # times the variance of a start: a prediction that is vaguer would only cost digits
_DAMPING = 1e-3 * np.eye(3)  # on a direction that the ranges hardly see


@dataclass
class Node:
    """A step, with the values that the passes refine."""

    step: Step
    models: Models  # just one
    about: Floats  # (n,), the state to linearise at
    used: Mask | None
    covariance: Floats | None = None  # of the states before the range errors, once smoothed
    pace: float = 1.0  # the factor on the variance of the velocity, should a track start here


class Filtered(NamedTuple):
    """What the backward pass needs of one step. The first c states are those up to the scale."""

    mean: Floats  # (c,), as predicted
    covariance: Floats  # (c, n)
    matrix: Floats  # (c, c), of the transition
    kept: Floats  # (n - c,), the rest of it, which is diagonal
    noise: Floats  # (c, c)
    gains: Floats  # (n - c,), the rest of that, with the priors of states that are new
    jacobian: Floats  # (M, n), of the wheels' measurements and then the echoes
    gain: Floats  # (M, n)
    precision: Floats  # (M, M)
    pulls: Floats  # (M,)
    variances: Floats  # (E,), of the echoes, were they all used
    considered: Floats | None  # (3, 3), what range errors that are not estimated add to the position's covariance


class Smoothed(NamedTuple):
    """One step's evidence. A disturbance has its squared estimate and its resolution, both in its own variance."""

    motion: tuple[float, float]
    turning: tuple[float, float]
    errors: Floats  # (2, 4), for each kind of range error
    noise: tuple[float, float]  # of the echoes used
    surprises: Floats  # (E,), each echo's squared distance in σ from what all else says


def forward(nodes: list[Node], stepper: Stepper, errors: RangeErrors) -> list[Filtered]:
    """Filter the chain, linearised at the nodes' states."""
    belief, records = Belief(layout_of(()), np.ones(1), np.zeros((1, 0)), np.zeros((1, 0, 0))), []
    for before, node in zip([None, *nodes], nodes, strict=False):
        belief, step, gains = _predict(belief, before, node, stepper, errors)
        layout, core = belief.layout, belief.layout[SCALE].stop
        jacobian, values, variances, echoes = _measure(node, stepper, errors)
        values += jacobian.dot(node.about - belief.means[0])
        considered = None
        if _is_held(node, stepper):
            jacobian[:, core - 1 :], considered = 0.0, _considered(node, belief, stepper)
        predicted = belief.means[0, :core], belief.covariances[0, :core].copy()
        transition = (
            step.matrix[0, :core, :core].copy(),
            step.matrix[0].diagonal()[core:].copy(),
            step.noise[0, :core, :core].copy(),
        )
        update = np.zeros((0, layout.size)), np.zeros((0, 0)), np.zeros(0)
        if len(values):
            innovation = Innovation.of(belief.covariances, jacobian[None], values[None], variances[None])
            solution = solve(innovation, innovation.variances > 0)
            update = gain_of(innovation, solution)[0], solution.precision[0], solution.pulls[0]
            belief = apply(belief, innovation, solution, belief.weights)
        records.append(Filtered(*predicted, *transition, gains[core:], jacobian, *update, echoes, considered))
    return records


def backward(nodes: list[Node], records: list[Filtered], stepper: Stepper) -> Iterator[Smoothed]:
    """Move the nodes to their smoothed states, last first, and use the records up."""
    layout = nodes[-1].step.layout
    adjoint, information = np.zeros(layout.size), np.zeros((layout.size, layout.size))
    for node in reversed(nodes):
        if node.step.layout.blocks != layout.blocks:
            later, own = shared_rows(layout, node.step.layout)
            layout, carried = node.step.layout, (adjoint[later], information[later[:, None], later])
            adjoint, information = np.zeros(layout.size), np.zeros((layout.size, layout.size))
            adjoint[own], information[own[:, None], own] = carried
        record = records.pop()
        core, jacobian, through = len(record.mean), record.jacobian, record.gain.dot(information)
        pulls, precision = record.pulls - record.gain.dot(adjoint), record.precision + through.dot(record.gain.T)
        adjoint, crossed = adjoint + pulls.dot(jacobian), jacobian.T.dot(through)
        information = information - crossed - crossed.T + jacobian.T.dot(precision).dot(jacobian)
        information = (information + information.T) * 0.5

        node.about = np.concatenate([record.mean + record.covariance.dot(adjoint), node.about[core:]])
        node.covariance = record.covariance[:, :core] - record.covariance.dot(information).dot(record.covariance.T)
        if record.considered is not None:
            node.covariance[POSITION, POSITION] += record.considered
        yield _evidence(node, record, adjoint, information, pulls, precision.diagonal(), stepper)

        matrix = np.diag(np.concatenate([np.zeros(core), record.kept]))
        matrix[:core, :core] = record.matrix
        adjoint, information = adjoint.dot(matrix), matrix.T.dot(information).dot(matrix)


def _predict(
    belief: Belief, before: Node | None, node: Node, stepper: Stepper, errors: RangeErrors
) -> tuple[Belief, Transition, Floats]:
    """The belief at the node, the transition that took it there, and the variance that each state gained."""
    layout, old, about = node.step.layout, belief.layout, node.about.copy()
    belief = belief.arranged(layout, errors.prior)
    if ATTITUDE in layout and ATTITUDE not in old:
        belief.means[0, layout[ATTITUDE].stop - 1] = about[layout[ATTITUDE].stop - 1]
    theirs, ours = shared_rows(old, layout)
    fresh = belief.covariances[0].diagonal().copy()
    fresh[ours] = 0.0
    seconds = 0.0
    if before:
        about[ours], seconds = before.about[theirs], (node.step.stamp_ns - before.step.stamp_ns) / NANOSECONDS

    step, core = Transition.blank(layout, seconds, about[None], 1), layout[SCALE].stop
    for process in node.step.processes or (stepper.free,) * bool(seconds):
        process.predict(step, node.models)
    stepper.error_model.predict(step, errors)
    if node.step.heading:
        rows = _forget(step, HEADING)
        step.shift[0, rows], step.noise[0, rows, rows] = node.step.heading

    # Ranges measure (1 + scale) times the motion, so a larger scale must not pass for a calmer drive.
    if not _is_held(node, stepper):
        scale = layout[SCALE].start
        by_scale = (step.matrix[0, :9].dot(about) + step.shift[0, :9] - node.about[:9]) / (1 + about[scale])
        step.matrix[0, :9, scale] += by_scale
        step.shift[0, :9] -= by_scale * about[scale]
    moved, vague = belief.moved(step, core), stepper.vague_motion(node.about[POSITION], layout)

    variances = moved.covariances[0].diagonal()[POSITION]
    cut = not before or variances[0] > _VAGUEST * vague[0]
    if node.step.starts and not cut:
        gap = moved.means[0, POSITION] - node.about[POSITION]
        spread = variances + errors.variances[1:].sum() + stepper.error_model.stated**2
        forgotten = step.gains[0, VELOCITY.start] > vague[VELOCITY.start]  # only a start knows a top speed
        cut = forgotten or (gap * gap > _ELSEWHERE * spread).any()
    if cut:
        step.gains[0, _forget(step, MOTION)] = vague
        step.gains[0, VELOCITY] *= node.pace
        if HEADING in layout and not node.step.heading:
            step.gains[0, _forget(step, HEADING)] = HEADING.prior
        step.shift[0, POSITION] = node.about[POSITION]
        return belief.moved(step, core), step._replace(noise=0 * step.noise), step.gains[0] + fresh
    return moved, step, step.gains[0] + fresh


def _forget(step: Transition, block: Block) -> slice:
    """Cut a block off from its past, and return its rows."""
    rows = step.layout[block]
    step.matrix[0, rows] = step.shift[0, rows] = step.noise[0, rows] = step.noise[0, :, rows] = 0.0
    return rows


def _is_held(node: Node, stepper: Stepper) -> bool:
    """With no beacon to spare the range errors are not estimated, as in the tracker."""
    return error_rows(node.step.layout, stepper.beacons).beacon_count <= stepper.settings.dimensions


def _considered(node: Node, belief: Belief, stepper: Stepper) -> Floats:
    """(3, 3): such errors change too slowly to average out, so the position takes them up whole."""
    rows = error_rows(belief.layout, stepper.beacons)
    spokes, by_errors = node.about[POSITION] - rows.anchors, rows.incidence[: len(rows.anchors)].copy()
    by_errors[:, rows.first] = distances = np.linalg.norm(spokes, axis=1) + 1e-9
    directions = spokes * free_axes(stepper.settings) / distances[:, None]
    shifts = np.linalg.solve(directions.T.dot(directions) + _DAMPING, directions.T.dot(by_errors))
    return shifts.dot(belief.covariances[0]).dot(shifts.T)


def _measure(node: Node, stepper: Stepper, errors: RangeErrors) -> tuple[Floats, Floats, Floats, Floats]:
    """The Jacobian, residuals and variances of the wheels and the echoes; and the echoes' variances if used."""
    step, means = node.step, node.about[None]
    echoes: Floats = np.zeros(0)
    parts: list[tuple[Floats, Floats, Floats]] = [(np.zeros((0, step.layout.size)), echoes, echoes)]
    rolling = step.processes[-1] if step.processes else None
    if isinstance(rolling, Rolling) and rolling.measures and node.models.path[0] < np.inf:
        values, jacobian = rolling.at(step.layout, means)
        parts.append((jacobian[0], values[0], rolling.variances + node.models.path * rolling.exposures))
    if step.heard and node.used is not None and len(node.used):
        rows = error_rows(step.layout, stepper.beacons)
        ranging = stepper.antennas.ranging(step.heard, step.layout, rows, errors, step.body)
        (values, jacobian, _), echoes = ranging.at(means), ranging.variances
        parts.append((jacobian[0], values[0], np.where(node.used, echoes, _LEFT_OUT * echoes)))
    jacobian, values, variances = map(np.concatenate, zip(*parts, strict=True))
    return jacobian, values, variances, echoes


def _evidence(
    node: Node,
    record: Filtered,
    adjoint: Floats,
    information: Floats,
    pulls: Floats,
    precisions: Floats,
    stepper: Stepper,
) -> Smoothed:
    def disturbance(rows: slice) -> tuple[float, float]:
        noise = record.noise[rows, rows]
        return float(adjoint[rows].dot(noise).dot(adjoint[rows])), float(np.vdot(noise, information[rows, rows]))

    layout, core = node.step.layout, len(record.mean)
    turning = (0.0, 0.0)
    if TURN_RATE in layout and node.step.body.aligned:
        turning = disturbance(slice(layout[HEADING].start, layout[TURN_RATE].stop))
    elif ATTITUDE in layout:
        turning = disturbance(layout[ATTITUDE])
    by_kind = error_rows(layout, stepper.beacons).by_kind[:, 1:]
    errors = (np.array([adjoint[core:] ** 2, information.diagonal()[core:]]) * record.gains).dot(by_kind.T)

    variances, noise, surprises = record.variances, (0.0, 0.0), record.variances
    if node.used is not None and len(variances):
        pulls, precisions = pulls[-len(variances) :], precisions[-len(variances) :]
        if node.step.heard and not node.step.heard.repeated:
            noise = float((pulls * pulls * variances).dot(node.used)), float((precisions * variances).dot(node.used))
        spreads = np.maximum(1 / precisions - ~node.used * ((_LEFT_OUT - 1) * variances), variances)
        surprises = (pulls / precisions) ** 2 / spreads
    driven = node.models.path[0] < np.inf and node.step.body.aligned and ATTITUDE not in layout  # by wheels, in x and y
    return Smoothed(disturbance(slice(2, 9, 3) if driven else slice(0, 9)), turning, errors, noise, surprises)
