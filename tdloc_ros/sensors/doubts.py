"""Errors that are most likely absent, but large if they are there: a missing return leg, wind, and clock drift.

The filter carries each as a state with a wide prior. That also gives the odds of its being exactly zero, as the ratio
of its posterior density there to its prior one (Savage and Dickey). The estimate is that of the likelier case, with a
covariance that covers the other. Once an error has proved absent, its state goes.
"""

import math
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.belief import Belief
from tdloc_ros.filter.state import Block, Layout
from tdloc_ros.filter.update import Linearized
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.inputs import NANOSECONDS

FLIGHT = Block("flight", (1.0,))  # 0 for a round trip of sound; 1 for one-way sound, or radio taken for sound
WIND = Block("wind", (tuning.WIND**2,) * 2)  # m/s, east and north
DRIFT = "clock drift"  # m/s, by which all ranges have grown since the stamp that owns the block


def drift_since(stamp_ns: int) -> Block:
    """A drift that may have begun then."""
    return Block(DRIFT, (tuning.CLOCK_DRIFT**2,), owner=stamp_ns)


def doubts_about(echoes: Echoes) -> tuple[Block, ...]:
    """A round trip cancels the wind and needs one clock, a reply latency proves one, and light is too fast to care."""
    if is_radio(echoes.speed):
        return ()
    if not echoes.one_way:
        return () if echoes.latency.any() else (FLIGHT,)
    wind = (WIND,) if echoes.speed < tuning.FASTEST_IN_AIR else ()  # currents are too slow for sound in water
    return wind if echoes.clock is not None else (*wind, drift_since(echoes.stamp_ns))


def doubts_in(blocks: tuple[Block, ...]) -> tuple[Block, ...]:
    """Those that lead a layout's independent blocks."""
    return tuple(block for block in blocks[:2] if block in (FLIGHT, WIND) or block.name == DRIFT)


def chance_present(block: Block, layout: Layout, mean: Floats, covariance: Floats) -> float:
    """That such an error is there at all."""
    rows = layout[block]
    estimate, spread = mean[rows], covariance[rows, rows]
    if block is FLIGHT:  # it is 1 if it is not 0, and the prior favoured 0 by e^0.5
        log_odds = (estimate.item() - 0.5) / abs(spread.item()) + 0.5
    else:
        log_odds = (estimate.dot(np.linalg.solve(spread, estimate)) + np.linalg.slogdet(spread / block.prior[0])[1]) / 2
    return 1 / (1 + math.exp(min(max(-log_odds, -50.0), 50.0)) / tuning.DOUBT_ODDS)


def weigh_doubts(layout: Layout, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The state in the likelier case of each, and a covariance that covers the other."""
    for block in doubts_in(layout.independent):
        rows, chance = layout[block], chance_present(block, layout, mean, covariance)
        gain = np.linalg.solve(covariance[rows, rows], covariance[rows])
        shift, spread = mean[rows].dot(gain), covariance[:, rows].dot(gain)
        if block is FLIGHT:  # it is known in either case
            between, unknown = gain[0], 0.0
        else:
            between, unknown = shift, chance
        covariance = covariance - (1 - unknown) * spread + min(chance, 1 - chance) * np.outer(between, between)
        mean = mean - shift + (chance >= 0.5) * between
    return mean, covariance


def is_absent(block: Block, belief: Belief, stamp_ns: int, range_sigma: float) -> bool:
    """Whether to take such an error for absent from now on.

    A drift that has not shown is also given up once its doubt would swamp the ranges, and then looked for afresh.
    """
    rows = belief.layout[block]
    sigmas = np.sqrt(np.abs(belief.covariance.diagonal()[rows]))
    if block.name != DRIFT:
        return bool((np.abs(belief.mean[rows]) + sigmas).max() < tuning.DOUBT_SETTLED * math.sqrt(block.prior[0]))
    seconds = (stamp_ns - block.owner) / NANOSECONDS
    is_due = seconds > tuning.DRIFT_TRIAL or sigmas[0] * seconds > tuning.LARGEST_UNCHECKED * range_sigma
    return is_due and chance_present(block, belief.layout, belief.mean, belief.covariance) < 0.5


class Absent(NamedTuple):
    """The measurement that such an error is zero."""

    block: Block

    def linearize(self, layout: Layout, state: Floats) -> Linearized:
        rows = layout[self.block]
        return Linearized(-state[rows], layout.identity[rows], np.multiply(self.block.prior, 1e-8))
