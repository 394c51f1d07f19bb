"""Errors that are most likely absent, but large if they are there: a missing return leg, and wind.

The filter carries each as a state with a wide prior. That also gives the odds of its being exactly zero, as the ratio
of its posterior density there to its prior one (Savage and Dickey). The estimate is that of the likelier case, with a
covariance that covers the other. Once an error has proved absent, its state goes.
"""

import math

import numpy as np

from tdloc_ros.filter.belief import Belief
from tdloc_ros.filter.state import Block, Layout
from tdloc_ros.filter.update import Linearized, condition
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import is_radio

FLIGHT = Block("flight", (1.0,))  # 0 for a round trip of sound; 1 for one-way sound, or radio taken for sound
WIND = Block("wind", (tuning.WIND**2,) * 2)  # m/s, east and north


def doubts_about(echoes: Echoes) -> tuple[Block, ...]:
    """A round trip cancels the wind, a reply latency proves a round trip, and neither matters to light."""
    if is_radio(echoes.speed):
        return ()
    if echoes.one_way:
        return (WIND,) if echoes.speed < 500 else ()  # in water, currents are a thousandth of the speed
    return () if echoes.latency.any() else (FLIGHT,)


def chance_present(block: Block, layout: Layout, mean: Floats, covariance: Floats) -> float:
    """That such an error is there at all."""
    rows = layout[block]
    estimate, spread = mean[rows], covariance[rows, rows]
    log_odds = estimate.dot(np.linalg.solve(spread, estimate)) + np.linalg.slogdet(spread / block.prior[0])[1]
    return 1 / (1 + math.exp(-min(log_odds / 2, 50.0)) / tuning.DOUBT_ODDS)


def is_shown(block: Block, belief: Belief) -> bool:
    """Whether the echoes have shown such an error."""
    return chance_present(block, belief.layout, belief.mean, belief.covariance) > 0.99


def weigh_doubts(layout: Layout, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The state in the likelier case of each, and a covariance that covers the other."""
    for block in (FLIGHT, WIND):
        if block not in layout:
            continue
        rows, chance = layout[block], chance_present(block, layout, mean, covariance)
        gain = np.linalg.solve(covariance[rows, rows], covariance[rows])
        shift = mean[rows].dot(gain)
        covariance = covariance - (1 - chance) * covariance[:, rows].dot(gain)
        covariance += min(chance, 1 - chance) * np.outer(shift, shift)
        mean = mean - shift if chance < 0.5 else mean
    return mean, covariance


def settle_doubt(block: Block, belief: Belief) -> Belief | None:
    """The belief given that such an error is absent, if it has proved to be."""
    rows = belief.layout[block]
    largest = (np.abs(belief.mean[rows]) + np.sqrt(belief.covariance.diagonal()[rows])).max()
    return condition(belief, _Absent(block)) if largest < 2 * tuning.DOUBT_SETTLED * block.prior[0] ** 0.5 else None


class _Absent:
    def __init__(self, block: Block) -> None:
        self._block = block

    def linearize(self, layout: Layout, state: Floats) -> Linearized:
        rows = layout[self._block]
        return Linearized(-state[rows], layout.identity[rows], np.multiply(self._block.prior, 1e-8))
