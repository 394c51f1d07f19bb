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
    posterior: Belief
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
    filtered: Belief  # from the steps up to this one
    mean: Floats  # (n,)
    covariance: Floats  # (n, n)
    noise: Floats  # (n, n), that the step added
    is_cut: bool
    adjoint: Floats  # (n,): noise times this is the smoothed disturbance
    information: Floats  # (n, n), its variance
    variances: Floats  # (M,), of the measurements as they were taken
    weighted: Floats  # (M,), each one's residual over its variance
    precisions: Floats  # (M,), the variance of that


def smooth_once(past: Smoothed | None, nodes: list[Node], errors: RangeErrors, setup: Setup) -> Iterator[Smoothed]:
    """Last first, going on from a `past` step. Each node moves to its smoothed state once nothing needs the old one."""
    blocks = [nodes[first : first + _BLOCK] for first in range(0, len(nodes), _BLOCK)]
    checkpoints: list[tuple[Belief, Node | None]] = [(past.filtered, past.node) if past else (Belief.empty(), None)]
    for block in blocks[:-1]:
        checkpoints.append((_filter(*checkpoints[-1], block, errors, setup)[-1].posterior, block[-1]))

    layout = nodes[-1].step.layout
    adjoint, information = np.zeros(layout.size), np.zeros((layout.size, layout.size))
    for block in reversed(blocks):
        records = _filter(*checkpoints.pop(), block, errors, setup)
        for node in reversed(block):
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
    belief: Belief, before: Node | None, nodes: list[Node], errors: RangeErrors, setup: Setup
) -> list[_Filtered]:
    """Through one block, linearized at the nodes' states. `belief` is that of the node `before` it."""
    records = []
    for node in nodes:
        prior, matrix, noise, is_cut = linearize_transition(belief, before, node, errors, setup)
        linearized = linearize_measurements(node, errors)
        innovation = Innovation(prior, linearized, node.about)
        solution = solve(innovation, np.ones(innovation.values.shape, bool))
        precision, weighted = solution.precision[0], solution.weighted[0]
        gain = precision.dot(innovation.cross[0])
        belief = apply(prior, innovation, solution, prior.weights)
        records.append(_Filtered(prior, belief, matrix, noise, is_cut, linearized, gain, precision, weighted))
        before = node
    return records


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
        filtered=record.posterior,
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
