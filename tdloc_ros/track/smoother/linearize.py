"""A step's processes and measurements, linearized at the states of the last pass."""

import math

import numpy as np

from tdloc_ros.filter.belief import Belief, Transition
from tdloc_ros.filter.state import shared_rows
from tdloc_ros.filter.update import Linearized, Measurement
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import sight
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.sensors.body import HEADING
from tdloc_ros.sensors.doubts import FLIGHT
from tdloc_ros.sensors.motion import KINEMATICS, MOTION, POSITION, VELOCITY, Bank, FreeMotion, vague_motion
from tdloc_ros.sensors.range_errors import OFFSET_KIND, RangeErrors, error_rows, predict_errors
from tdloc_ros.sensors.ranges import Ranges
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.track.smoother.chain import Node
from tdloc_ros.track.smoother.grip import scale_row

LEFT_OUT = 1e6  # the factor on the variance of an echo that is judged but not used
_VAGUEST = 100.0  # times the variance of a start: a prediction that is vaguer would only cost digits


def linearize_transition(
    belief: Belief, before: Node | None, node: Node, errors: RangeErrors, setup: Setup
) -> tuple[Belief, Floats, Floats, bool]:
    """The prior at a node; the matrix and noise that led there; and whether its motion starts afresh."""
    step, old = node.step, belief.layout
    layout, about, seconds = step.layout, node.about, 0.0
    belief, fresh = belief.arrange(layout, errors.prior), None
    if before:
        about, seconds = before.about, (step.stamp_ns - before.step.stamp_ns) / NANOSECONDS
    if layout is not old:
        theirs, ours = shared_rows(old, layout)
        fresh, earlier, about = belief.covariances[0].diagonal().copy(), about, node.about.copy()
        fresh[ours], about[ours] = 0.0, earlier[theirs]
    if step.body.aligned and HEADING in layout:
        about = _with_direction(about, node)

    transition, bank = Transition(layout, seconds, about, 1), Bank((node.model,))
    for process in (FreeMotion(setup.settings.dimensions),) if step.starts else step.processes:
        process.predict(transition, bank)
    predict_errors(transition, errors._replace(unrest=step.unrest), setup)
    if node.model.path_noise < math.inf and step.body.aligned:
        _keep_scale_from_calming(transition, node, row=scale_row(layout), power=1)
    elif not step.considered:
        _keep_scale_from_calming(transition, node, row=error_rows(layout).scale, power=-1)
    prior = belief.predict(transition)

    is_cut = before is None or _is_cut(prior, transition, node, errors, setup)
    if is_cut:
        anchors = setup.anchors[error_rows(layout).beacons]
        start = np.concatenate([node.about[POSITION], np.zeros(6)])
        transition.restart(MOTION, start, vague_motion(start[POSITION], anchors, setup))
        transition.variances[0, VELOCITY] *= node.pace
        if HEADING in layout:
            transition.restart(HEADING)
        prior = belief.predict(transition)
    if fresh is not None:
        transition.variances[0, layout.coupled_size :] += fresh[layout.coupled_size :]
    return prior, transition.matrix[0], transition.noise[0], is_cut


def _with_direction(about: Floats, node: Node) -> Floats:
    """A heading that was unknown until this step has no direction to linearize at, so it borrows the step's own."""
    rows = node.step.layout[HEADING]
    if math.hypot(*about[rows].tolist()) > 1 - tuning.HEADING_STRETCH:
        return about
    about = about.copy()
    about[rows] = node.about[rows]
    return about


def _keep_scale_from_calming(transition: Transition, node: Node, *, row: int, power: int) -> None:
    """The motion is what a sensor measures, times (1 + its scale) to that power.

    A scale that shrinks the whole drive must not pass for a calmer one, so the disturbances shrink with it.
    """
    about = transition.about
    disturbance = node.about[KINEMATICS] - transition.matrix[0, KINEMATICS].dot(about) - transition.shift[0, KINEMATICS]
    by_scale = power * disturbance / (1 + about[row])
    transition.matrix[0, KINEMATICS, row] += by_scale
    transition.shift[0, KINEMATICS] -= by_scale * about[row]


def _is_cut(prior: Belief, transition: Transition, node: Node, errors: RangeErrors, setup: Setup) -> bool:
    """After a long silence, and where a track has started somewhere else."""
    variances = prior.covariances[0].diagonal()[POSITION]
    if not node.step.starts:
        return bool(variances[0] > _VAGUEST * max(setup.beacons.width, 1.0) ** 2)
    spread = variances + errors.variances[OFFSET_KIND:].sum() + setup.range_sigma**2
    forgotten = transition.variances[0, VELOCITY.start] > setup.settings.max_speed**2 / 2  # a start knows a top speed
    return bool(forgotten or (np.square(prior.mean - node.about)[POSITION] > tuning.APART**2 * spread).any())


def linearize_measurements(node: Node, errors: RangeErrors) -> Linearized:
    """All of a step's, the echoes last."""
    step, about, shared = node.step, node.about, None
    parts = [Linearized(np.zeros(0), np.zeros((0, step.layout.size)), np.zeros(0))]
    for each in step.conditions:
        if each.exposures is None:
            parts.append(each.measurement.linearize(step.layout, about))
        elif node.model.path_noise < math.inf:
            parts.append(_linearize_wheels(each.measurement, node.model.path_noise * each.exposures, node))
    for name, measurement, used in step.checks:
        if name not in node.barred:
            part = measurement.linearize(step.layout, about)
            parts.append(Linearized(part.residuals[used], part.jacobian[used], part.variances[used]))
    if step.batch and node.used is not None:
        part = Ranges(step.batch, step.body, errors._replace(shared=step.shared, unrest=step.unrest)).linearize(
            step.layout, about
        )
        if step.starts and FLIGHT in step.layout:  # only the flight shows the velocity there
            part.jacobian[:, step.layout[FLIGHT]] = 0.0
        if step.considered:
            part.jacobian[:, step.considered] = 0.0
        parts.append(part._replace(variances=part.variances * np.where(node.used, node.widening, LEFT_OUT)))
        shared = part.shared
    residuals, jacobian, variances = (np.concatenate([part[column] for part in parts]) for column in range(3))
    if shared is not None:
        shared = np.pad(shared, (len(residuals) - len(shared), 0))
    return Linearized(residuals, jacobian, variances, shared)


def _linearize_wheels(rolling: Measurement, path_variances: Floats, node: Node) -> Linearized:
    """The slope with their scale is the motion's, not the reading's. Else noise would pass for a smaller scale."""
    part = rolling.linearize(node.step.layout, node.about)
    if node.step.body.aligned:
        row = scale_row(node.step.layout)
        part.jacobian[:, row] += part.residuals / (1 + node.about[row])
    return part._replace(variances=part.variances + path_variances)


def considered_covariance(node: Node, covariance: Floats, setup: Setup) -> Floats:
    """(3, 3): errors that are not estimated change too slowly to average out, so the position takes them up whole."""
    rows = error_rows(node.step.layout)
    distances, lines = sight(node.about[POSITION], setup.anchors[rows.beacons])
    by_errors, lines = rows.incidence[:-1].copy(), lines * setup.free_axes
    by_errors[:, rows.scale] = distances
    shifts = np.linalg.solve(lines.T.dot(lines) + tuning.TRANSPORT_DAMPING * np.eye(3), lines.T.dot(by_errors))
    states = node.step.considered
    return shifts[:, states].dot(covariance[states, states]).dot(shifts[:, states].T)
