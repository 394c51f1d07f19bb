"""One Gauss-Newton step over a whole chain: a Kalman filter forward, then the Bryson-Frazier recursion backward.

That recursion gives what Rauch-Tung-Striebel's does, but inverts no covariance, and its adjoints say for nothing how
large each disturbance and each echo's error was. The filter keeps only a checkpoint for each block of steps, and
runs again through a block when the recursion reaches it, so that memory holds one block of covariances.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Belief
from tdloc_ros.filter.state import shared_rows
from tdloc_ros.filter.update import Innovation, Linearized, apply, solve
from tdloc_ros.model.arrays import Floats
from tdloc_ros.sensors.range_errors import RangeErrors
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.track.smoother.chain import Node
from tdloc_ros.track.smoother.linearize import considered_covariance, linearize_measurements, linearize_transition

_BLOCK = 200  # steps; their covariances take some 10 MB


class _Filtered(NamedTuple):
    """What the backward pass needs of one step."""

    prior: Belief
    matrix: Floats  # (n, n), of the transition
    noise: Floats  # (n, n), likewise, with the priors of states that are new
    is_cut: bool  # the motion starts afresh
    linearized: Linearized  # of the M measurements, the echoes last
    gain: Floats  # (M, n)
    precision: Floats  # (M, M)
    weighted: Floats  # (M,)


class Smoothed(NamedTuple):
    """One step in hindsight."""

    node: Node
    mean: Floats  # (n,)
    covariance: Floats  # (n, n)
    noise: Floats  # (n, n), that the step added
    is_cut: bool
    adjoint: Floats  # (n,): noise times this is the smoothed disturbance
    information: Floats  # (n, n), its variance
    variances: Floats  # (M,), of the measurements as they were taken
    weighted: Floats  # (M,), each one's residual over its variance
    precisions: Floats  # (M,), the variance of that


def smooth_once(nodes: list[Node], errors: RangeErrors, setup: Setup) -> Iterator[Smoothed]:
    """Last first. Each node is moved to its smoothed state once nothing needs the old one."""
    firsts, checkpoints, records = range(0, len(nodes), _BLOCK), [Belief.empty()], list[_Filtered]()
    for first in firsts:
        records.clear()  # before the next block is made
        belief, records = _filter(checkpoints[-1], nodes, first, errors, setup)
        checkpoints.append(belief)

    layout = nodes[-1].step.layout
    adjoint, information = np.zeros(layout.size), np.zeros((layout.size, layout.size))
    for first, checkpoint in reversed(list(zip(firsts, checkpoints, strict=False))):
        records = records or _filter(checkpoint, nodes, first, errors, setup)[1]
        for node in reversed(nodes[first : first + _BLOCK]):
            if node.step.layout is not layout:
                later, own = shared_rows(layout, node.step.layout)
                layout, carried = node.step.layout, (adjoint[later], information[later[:, None], later])
                adjoint, information = np.zeros(layout.size), np.zeros((layout.size, layout.size))
                adjoint[own], information[own[:, None], own] = carried
            record = records.pop()
            smoothed = _look_back(node, record, adjoint, information, setup)
            node.about = smoothed.mean
            yield smoothed
            adjoint = smoothed.adjoint.dot(record.matrix)
            information = record.matrix.T.dot(smoothed.information).dot(record.matrix)


def _filter(
    belief: Belief, nodes: list[Node], first: int, errors: RangeErrors, setup: Setup
) -> tuple[Belief, list[_Filtered]]:
    """Through one block, linearized at the nodes' states."""
    records = []
    for row, node in enumerate(nodes[first : first + _BLOCK], first):
        prior, matrix, noise, is_cut = linearize_transition(
            belief, nodes[row - 1] if row else None, node, errors, setup
        )
        linearized = linearize_measurements(node, errors)
        innovation = Innovation(prior, linearized, node.about)
        solution = solve(innovation, np.ones(innovation.values.shape, bool))
        gain = solution.precision[0].dot(innovation.cross[0])
        belief = apply(prior, innovation, solution, prior.weights)
        records.append(
            _Filtered(prior, matrix, noise, is_cut, linearized, gain, solution.precision[0], solution.weighted[0])
        )
    return belief, records


def _look_back(node: Node, record: _Filtered, adjoint: Floats, information: Floats, setup: Setup) -> Smoothed:
    """Carry the adjoint and its variance back through the step's measurements."""
    jacobian, through = record.linearized.jacobian, record.gain.dot(information)
    weighted, precision = record.weighted - record.gain.dot(adjoint), record.precision + through.dot(record.gain.T)
    crossed = jacobian.T.dot(through)
    information = information - crossed - crossed.T + jacobian.T.dot(precision).dot(jacobian)
    information = (information + information.T) * 0.5
    adjoint = adjoint + weighted.dot(jacobian)

    prior = record.prior.covariances[0]
    covariance = prior - prior.dot(information).dot(prior)
    if node.step.considered:
        covariance[:3, :3] += considered_covariance(node, prior, setup)
    return Smoothed(
        node=node,
        mean=record.prior.mean + prior.dot(adjoint),
        covariance=covariance,
        noise=record.noise,
        is_cut=record.is_cut,
        adjoint=adjoint,
        information=information,
        variances=record.linearized.variances,
        weighted=weighted,
        precisions=precision.diagonal(),
    )
