"""Ranges and their differences as a measurement: the range equation, and the errors that the state holds."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Transition
from tdloc_ros.filter.state import Block, Layout
from tdloc_ros.filter.update import Linearized
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.delay import LEG_SHARES, sight
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.sensors.batch import Batch
from tdloc_ros.sensors.body import HEADING, Body
from tdloc_ros.sensors.doubts import FLIGHT, WIND
from tdloc_ros.sensors.motion import KINEMATICS, POSITION, VELOCITY, Bank, time_basis
from tdloc_ros.sensors.range_errors import CONSTANT_KIND, RangeErrors, error_rows
from tdloc_ros.sensors.tails import choose_tail

_FINEST = 1e-6  # of a range: with less noise than this, rounding would spoil the update


@cache
def antenna_block(transducer: str) -> Block:
    """A radio antenna's delay depends on the beacon's bearing in the body's axes, by some centimetres.

    Between antennas that are close together, that passes for a wrong heading. A flat antenna looks alike from front
    and back, so the largest part is the second harmonic of the bearing. (The first is just another mount.)
    """
    return Block("antenna", (tuning.ANTENNA_PATTERN**2,) * 2, transducer)


class Antennas(NamedTuple):
    """As a process, it only keeps those states."""

    transducers: tuple[str, ...]

    @property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(map(antenna_block, self.transducers[: tuning.MOST_ANTENNAS]))

    def predict(self, step: Transition, bank: Bank) -> None:
        """They are constant."""


class Ranges:
    """range = (1 + scale) distance + the link's errors, each echo at its own time and transducer."""

    def __init__(
        self,
        batch: Batch,
        body: Body,
        errors: RangeErrors,
        *,
        considered: slice | None = None,
        extra: Floats | float = 0.0,
    ) -> None:
        """The `considered` states widen the covariance but are not estimated. `extra` adds to each variance."""
        echoes = batch.echoes
        self._batch, self._body, self._errors, self._considered = batch, body, errors, considered
        self._ranges = echoes.ranges
        times = echoes.leg_offsets
        self._bases = time_basis(times)  # (L, M, 3), for the L legs of each flight
        floor = (_FINEST * max(self._ranges.tolist())) ** 2
        self._variances = echoes.sigma**2 * (errors.noise.level * echoes.speed**2 / 4) + (floor + extra)
        if errors.unrest:
            self._variances += [errors.unrest.get(link, 0.0) for link in batch.links]
        self._shared = errors.shared if echoes.clock is None else 0.0
        if batch.has_clock:
            self._shared = tuning.UNKNOWN_CLOCK**2 * float(self._variances.max())

        self._levers = None
        if any(arm != body.origin for arm in batch.arms.values()):
            levers = np.subtract([batch.arms[name] for name, _ in batch.links], body.origin)
            self._levers = levers + body.sweep(levers) * times.mean(axis=0)[:, None]

    def linearize(self, layout: Layout, state: Floats) -> Linearized:
        batch, rows = self._batch, error_rows(layout)
        motion, anchors = state[KINEMATICS].reshape(3, 3), batch.echoes.anchor
        if self._levers is not None:
            levers, by_state = self._body.rotate(layout, state, self._levers)
            anchors = anchors - levers
        legs, directions = sight(self._bases @ motion, anchors)
        distances = LEG_SHARES[len(legs)].dot(legs)
        by_motion = self._bases.transpose(1, 2, 0) @ directions.transpose(1, 0, 2) / len(legs)

        incidence, stateless = rows.select(batch.links)
        jacobian, stretch = incidence.copy(), 1 + state.item(rows.scale)
        jacobian[:, rows.scale] = distances
        residuals = self._ranges - distances - jacobian.dot(state)
        jacobian[:, KINEMATICS] = by_motion.reshape(-1, 9) * stretch
        lines = by_motion[:, 0]
        if self._levers is not None:
            jacobian += stretch * (lines[:, None] @ by_state)[:, 0]
        for block in rows.doubts:
            residuals -= self._doubted(block, layout, state, lines, distances, jacobian)
        if HEADING in layout:
            residuals -= self._pattern(layout, state, lines, jacobian)

        variances = self._variances
        if stateless is not None:
            variances = variances + stateless * tuning.UNMODELLED_REPEATS * self._errors.variances[CONSTANT_KIND:].sum()
        if batch.pairs is not None:
            first, second = batch.pairs
            residuals, jacobian = residuals[first] - residuals[second], jacobian[first] - jacobian[second]
            variances, distances = variances[first] + variances[second], np.minimum(distances[first], distances[second])
        elif batch.has_clock:
            residuals -= np.sort(residuals)[(len(residuals) - 1) // 2]
        shared = np.full(len(residuals), math.sqrt(self._shared)) if self._shared else None
        return Linearized(
            residuals, jacobian, variances, shared, self._considered, choose_tail(batch), (POSITION, distances)
        )

    def _doubted(
        self, block: Block, layout: Layout, state: Floats, lines: Floats, distances: Floats, jacobian: Floats
    ) -> Floats:
        """What a drift or a wind adds, or a missing return leg takes away. Writes its part of the Jacobian."""
        echoes, columns = self._batch.echoes, layout[block]
        exposures = lines * (distances / echoes.speed)[:, None]  # to a velocity of the air, during each flight
        if block is not FLIGHT:
            elapsed = (echoes.stamp_ns - (block.owner or 0)) / NANOSECONDS + echoes.offset[:, None]
            jacobian[:, columns] = exposures[:, :2] if block is WIND else elapsed
            return jacobian[:, columns].dot(state[columns])
        row = layout[FLIGHT].start
        jacobian[:, row] = receded = -exposures.dot(state[VELOCITY])
        jacobian[:, VELOCITY] -= state.item(row) * exposures
        return state.item(row) * receded

    def _pattern(self, layout: Layout, state: Floats, lines: Floats, jacobian: Floats) -> Floats | float:
        """What the antennas add. It is too rough a model to steer by, so its slope with the heading is left out."""
        added: Floats | float = 0.0
        for name in self._batch.arms:
            if antenna_block(name) in layout:
                cos, sin = state[layout[HEADING]].tolist()
                bearings = lines[:, :2].dot([1, 1j]) * complex(cos, -sin) / (math.hypot(cos, sin) + 1e-9)
                harmonics = bearings * bearings * [each == name for each, _ in self._batch.links]
                columns = layout[antenna_block(name)]
                jacobian[:, columns] = harmonics.view(float).reshape(-1, 2)
                added = added + jacobian[:, columns].dot(state[columns])
        return added
