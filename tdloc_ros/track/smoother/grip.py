"""The wheels in hindsight: when they gripped, and how they are used."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.state import Layout
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.sensors.motion import VELOCITY
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.sensors.source import Condition
from tdloc_ros.sensors.wheels import WHEELS, Rolling
from tdloc_ros.track.history import FilterStep


def measure_with_wheels(step: FilterStep) -> FilterStep:
    """Wheels that move the state give it one reading's velocity. As a measurement, their noise averages out."""
    driving = next((each for each in step.processes if isinstance(each, Rolling) and each.drives), None)
    if driving is None:
        return step
    rolling = driving._replace(drives=False)
    processes = tuple(rolling if each is driving else each for each in step.processes)
    return replace(step, processes=processes, conditions=(*step.conditions, Condition(rolling, rolling.exposures)))


class Grip(NamedTuple):
    """Of each step."""

    slips: Mask  # the wheels are not to be believed
    on_trial: Mask  # they may have been slipping already, or still: the smoothed speed will tell
    misled: Mask  # a slip that cost the filter its heading had been spoiling it from the start


def judge_grip(steps: list[FilterStep], times: Floats, setup: Setup) -> Grip:
    """The filter saw each slip late, and each new grip too. A short grip between two slips was none."""
    has_wheels = np.array([step.bank.models[-1].path_noise < math.inf for step in steps])
    is_aligned = np.array([step.body.aligned for step in steps])
    shares = np.array([step.bank.share("wheels", step.weights) for step in steps])
    seen = has_wheels & (shares < tuning.VOTED_DOWN) & (_smooth_grip(shares, has_wheels, times) < 0.5)

    is_stale = _find_neighbours(~has_wheels, times)[1] - times <= tuning.WHEEL_HOLD  # a last reading is held that long
    last, following = _find_neighbours(seen & ~is_stale, times)
    unseen = _find_neighbours(seen, times)[1] - times - setup.time_unit / 2  # s, before the slip had surely begun
    slips = (unseen <= 0) | (following - last < tuning.FAILING)

    # Until the heading is known, its length can take up a slip.
    is_regaining = ~is_aligned & (last > _find_neighbours(is_aligned, times)[0])
    on_trial = has_wheels & ~slips & ((unseen <= time_to_show(setup)) | is_regaining)
    misled = slips & (_find_neighbours(slips & ~is_aligned, times)[1] < _find_neighbours(~slips, times)[1])
    return Grip(slips, on_trial, misled)


def time_to_show(setup: Setup) -> float:
    """In s. Wheels that go wrong show only once their error passes that of a range."""
    return min(setup.range_sigma**2 / max(tuning.WHEEL_PATH_NOISES) ** 2 / setup.settings.max_speed, tuning.FAILING)


def scale_row(layout: Layout) -> int:
    """Of the error in the wheels' scale."""
    return layout[WHEELS].stop - 1


def fits_speed(step: FilterStep, mean: Floats, covariance: Floats) -> bool:
    """Whether the wheels' speed is that of a state which they had no part in."""
    rolling = next(each for each in step.processes if isinstance(each, Rolling))
    row = scale_row(step.layout)
    _, velocity, _, sweep = rolling.vectors
    speed = float(np.linalg.norm((1 + mean[row]) * velocity + sweep))
    variance = covariance[VELOCITY, VELOCITY][:2, :2].trace() / 2 + covariance[row, row] * speed**2
    miss = speed - np.linalg.norm(mean[VELOCITY][:2])
    return bool(miss**2 < tuning.GRIP_GATE * (variance + rolling.variances[-1]))


def _smooth_grip(shares: Floats, has_wheels: Mask, times: Floats) -> Floats:
    """The chance of grip given later steps too, by Kim's smoother for the filter's Markov chain.

    A filter that has lost the heading takes a second or more to believe the wheels again.
    """
    chances = shares.copy()
    for row in np.flatnonzero(has_wheels[:-1] & has_wheels[1:])[::-1].tolist():
        seconds, share, later = times.item(row + 1) - times.item(row), shares.item(row), chances.item(row + 1)
        losing = -math.expm1(-tuning.GIVING_UP_RATE * seconds)
        gaining = -math.expm1(-tuning.TAKING_UP_RATE * seconds)
        expected = min(max(share * (1 - losing) + (1 - share) * gaining, 1e-9), 1 - 1e-9)
        chances[row] = share * ((1 - losing) * later / expected + losing * (1 - later) / (1 - expected))
    return chances


def _find_neighbours(flags: Mask, times: Floats) -> tuple[Floats, Floats]:
    """For each time, that of the last flagged step before it, and that of the first from it on."""
    flagged = np.r_[-math.inf, times[flags], math.inf]
    following = np.searchsorted(flagged, times)
    return flagged[following - 1], flagged[following]
