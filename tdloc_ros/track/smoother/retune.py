"""Between two passes: gate the echoes again, and learn how hard the vehicle manoeuvred when and how its ranges err.

Each variance follows MacKay's update: the squared disturbances over the degrees of freedom that they had.
"""

import math
from collections.abc import Iterable

import numpy as np

from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.delay import sight
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.sensors.batch import Batch
from tdloc_ros.sensors.body import HEADING
from tdloc_ros.sensors.heading import TURN_RATE
from tdloc_ros.sensors.motion import KINEMATICS, POSITION, VELOCITY
from tdloc_ros.sensors.range_errors import (
    CONSTANT_KIND,
    KIND_NAMES,
    LASTING_KIND,
    SCALE_KIND,
    Noise,
    RangeErrors,
    error_rows,
)
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.sensors.tails import choose_tail
from tdloc_ros.track.smoother.chain import Node
from tdloc_ros.track.smoother.grip import fits_speed
from tdloc_ros.track.smoother.linearize import LEFT_OUT
from tdloc_ros.track.smoother.passes import Smoothed


class _Evidence:
    """What one pass shows. Each pair of sums is of squared estimates, and of their degrees of freedom."""

    def __init__(self) -> None:
        self.motion: list[tuple[float, float]] = []  # of each step, the last first
        self.turning: list[tuple[float, float]] = []  # likewise
        self.biases = np.zeros((2, len(KIND_NAMES)))
        self.noise = np.zeros(2)
        self.speeds: list[float] = []  # m²/s², the mean square wherever the motion starts afresh
        self.gates: list[tuple[Node, Mask, Floats | float]] = []  # the echoes to use, and the factor on their variances
        self.grips: list[tuple[Node, bool]] = []  # of wheels on trial

    def add(self, result: Smoothed, setup: Setup) -> None:
        node, layout = result.node, result.node.step.layout
        motion = turning = 0.0, 0.0
        if result.is_cut:
            self.speeds.append(np.square(result.mean[VELOCITY]).sum() + result.covariance[VELOCITY, VELOCITY].trace())
        else:
            motion = _disturbance(result, KINEMATICS)
        if TURN_RATE in layout and node.step.body.aligned:
            turning = _disturbance(result, slice(layout[HEADING].start, layout[TURN_RATE].stop))
        self.motion.append(motion)
        self.turning.append(turning)

        rows = error_rows(layout)
        by_state = np.array([result.adjoint**2, result.information.diagonal()]) * result.noise.diagonal()
        self.biases += by_state[:, rows.all].dot(rows.by_kind.T)
        if node.used is not None:
            self.noise += _noise_evidence(result)
            self.gates.append((node, *_gate(result, setup)))
        if node.trial_noise:
            self.grips.append((node, fits_speed(node.step, result.mean, result.covariance)))


def retune(nodes: list[Node], results: Iterable[Smoothed], errors: RangeErrors, setup: Setup) -> RangeErrors:
    """Use up a pass, and change the nodes for the next. Returns the sizes of the range errors for it."""
    evidence, variances = _Evidence(), errors.variances.copy()
    for result in results:
        evidence.add(result, setup)
        if result.node is nodes[-1] and setup.is_radio:
            variances[SCALE_KIND] = _scale_prior(result, variances[SCALE_KIND])

    for node, used, widening in evidence.gates:  # not before, since a pass filters each block twice
        node.used, node.widening = used, widening
    for node, has_grip in evidence.grips:
        node.end_trial(has_grip=has_grip)
    _retune_motion(nodes, evidence, setup)

    variances[CONSTANT_KIND:] *= _bias_ratios(nodes, evidence, errors, setup)
    variances[LASTING_KIND] = max(variances[LASTING_KIND], setup.settings.lasting_sigma**2)
    level = max(errors.noise.level * float(_ratio(*evidence.noise)), _least_noise(variances, setup))
    return errors._replace(variances=variances, noise=Noise(level))


def first_sizes(learnt: RangeErrors, setup: Setup) -> RangeErrors:
    """For the first pass, from what the filter has learnt."""
    level = max(learnt.noise.level, _least_noise(learnt.variances, setup))
    return RangeErrors(learnt.variances, learnt.blocks, Noise(level), roughness=learnt.roughness)


def _bias_ratios(nodes: list[Node], evidence: _Evidence, errors: RangeErrors, setup: Setup) -> Floats | float:
    """The factors on the variances of the beacons' biases and the lasting errors."""
    ratios = _ratio(*evidence.biases)[CONSTANT_KIND:]
    positions = [node.about[POSITION] for node in nodes]
    if errors.is_clean(setup) or np.ptp(positions, axis=0).max() < tuning.LASTING_LENGTH:
        return ratios
    if any(map(setup.is_afar, positions)):  # from afar, motion passes for them
        return 1.0
    return np.maximum(ratios, 1.0)  # on the move they return with each lap, which passes for small ones


def _least_noise(variances: Floats, setup: Setup) -> float:
    """As a share of the stated variance.

    Noise that is slight beside the lasting errors passes for their change from echo to echo, so its estimate can
    collapse. Sound echoes would then fail the gate, and the rest be followed too closely.
    """
    unseen = tuning.CLEAN**2 * variances.item(LASTING_KIND) / setup.range_sigma**2
    return max(min(unseen, 1.0), tuning.NOISE_BOUNDS[0] ** 2)


def _scale_prior(result: Smoothed, prior: float) -> float:
    """A radio's scale keeps a wide prior only if the whole drive shows that it needs one.

    It trades against the offset and the position, so errors that return with each lap could stretch the track.
    """
    row = error_rows(result.node.step.layout).scale
    resolved = 1 - result.covariance[row, row] / prior if prior else 0.0
    is_shown = result.mean[row] ** 2 > tuning.SHOWN_SCALE**2 * result.covariance[row, row] * resolved
    return prior if is_shown or resolved < 0.1 else min(prior, tuning.CLOCK_SCALE**2)


def _disturbance(result: Smoothed, rows: slice) -> tuple[float, float]:
    noise, adjoint = result.noise[rows, rows], result.adjoint[rows]
    return float(adjoint.dot(noise).dot(adjoint)), float(np.vdot(noise, result.information[rows, rows]))


def _noise_evidence(result: Smoothed) -> tuple[float, float]:
    used, batch = result.node.used, result.node.step.batch
    assert used is not None and batch
    if batch.repeated:
        return 0.0, 0.0
    echoes = slice(-len(used), None)
    variances = result.variances[echoes] * used
    return np.square(result.weighted[echoes]).dot(variances), result.precisions[echoes].dot(variances)


def _gate(result: Smoothed, setup: Setup) -> tuple[Mask, Floats | float]:
    """Hindsight drops echoes that do not fit, and admits those of a ping that the tracker could not judge.

    Also the factor on the variance of each, which is over 1 for a radio's that is a little late.
    """
    node = result.node
    used, live, batch = node.used, node.step.used, node.step.batch
    assert used is not None and live is not None and batch
    echoes = slice(-len(used), None)
    taken, precisions = result.variances[echoes], result.precisions[echoes]
    variances = taken / np.where(used, node.widening, LEFT_OUT)
    sigmas = result.weighted[echoes] / precisions / np.sqrt(np.maximum(1 / precisions - taken, 0.0) + variances)
    nis = sigmas * sigmas
    admits = not live.any() and _is_straight(result, batch, variances)
    kept = (used | admits) & (nis < max(tuning.GATE, tuning.WORST * float((nis * used).max())))
    tail = choose_tail(batch)
    return kept, 1 + tail(sigmas) if tail else 1.0


def _is_straight(result: Smoothed, batch: Batch, variances: Floats) -> bool:
    """Whether the ranges hardly bend within the position's uncertainty. Else they would pin it to a tangent."""
    distances = sight(result.mean[POSITION], batch.echoes.anchor)[0]
    bend = result.covariance[POSITION, POSITION].trace() / (2 * distances.min())
    return bool(bend < tuning.CLEAN * math.sqrt(variances.min()))


def _retune_motion(nodes: list[Node], evidence: _Evidence, setup: Setup) -> None:
    """Each step's process noise, from the disturbances of the steps around it."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    seconds = (nodes[-1].step.stamp_ns - nodes[0].step.stamp_ns) / NANOSECONDS
    width = min(max(tuning.RETUNING_WINDOW * setup.time_unit * len(nodes) / max(seconds, 1e-9), 3.0), 1000.0)  # steps
    disturbances = np.stack([evidence.motion, evidence.turning], axis=1)[::-1]
    sums = gaussian_filter1d(disturbances, width, axis=0) * (math.sqrt(math.tau) * width)
    for node, (motion, turning) in zip(nodes, _ratio(sums[..., 0], sums[..., 1]).tolist(), strict=True):
        model, bank = node.model, node.step.bank
        model = model._replace(turning=_within(model.turning * turning, bank.turning))
        if model.force_noise < math.inf:
            levels = bank.force_noise[bank.inertial]
            node.model = model._replace(force_noise=_within(model.force_noise * motion, levels))
        else:
            node.model = model._replace(jerk=_within(model.jerk * motion, bank.jerk))

    # Where each ping starts a track, they at least show how fast the vehicle usually goes.
    usual = setup.settings.max_speed**2 / 2 * setup.settings.dimensions
    pace = (sum(evidence.speeds) / usual + tuning.PACE_EVIDENCE) / (len(evidence.speeds) + tuning.PACE_EVIDENCE)
    for node in nodes:
        node.pace = pace


def _within(value: float, levels: Floats) -> float:
    """No further than a factor of ten beyond the bank's."""
    return min(max(value, min(levels.tolist()) / 10), max(levels.tolist()) * 10)


def _ratio(squares: Floats, resolved: Floats) -> Floats:
    """The last value counts for one degree of freedom."""
    return np.clip((squares + 1) / (np.maximum(resolved, 0.0) + 1), 1 / tuning.RETUNING_STEP, tuning.RETUNING_STEP)
