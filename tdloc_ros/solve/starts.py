"""Where a track may start: the distinct ways to read one ping or window.

A fix refuses whatever is in doubt, but a tracker can follow several readings and let later pings decide. So each
model of what may be wrong with the ranges is fitted, with echoes left out where they disagree. All are scored alike,
in -2 log odds, and those that come near the best are solved by APF-SDP.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.attempt import LOOSEST, attempt_fix, cost_threshold, in_space, relative_spread
from tdloc_ros.solve.centre import find_centre
from tdloc_ros.solve.cost import Cost
from tdloc_ros.solve.fix import FAILURES, allow_for_lasting_errors, solve_fix, suit_settings
from tdloc_ros.solve.mirror import DECISIVE
from tdloc_ros.solve.outliers import EARLY_PRICE, Subset, find_subsets
from tdloc_ros.solve.refine import Fit, separation

MOST_STARTS = 8
HOPEFUL = 3.0  # the factor by which a stated noise may be too small: a data sheet's figure against a real site's
_RADIO_SCALE_SIGMA = 0.04  # radios have read 7% long; three times this is a wrong unit or a wrong table
_SHOWN = 4.0  # standard deviations from which an offset, or a radio's scale, is worth a start of its own
_SAME = 3.0  # standard deviations within which two readings are one

# Prices, in -2 log odds against a ping that is as stated.
FAULT_PRICE = 4.0  # of a hopeful noise, and of an offset: one site in eight has either
_BLOCKED_PRICE = 7.0  # of a beacon: one in four is blocked, and by a metre or two, which is some 30 standard deviations
_REPEAT_PRICE = 2.0  # of each further echo from a blocked beacon


class Start(NamedTuple):
    """One way to read the echoes: each trusted range is (1 + scale) distance + offset, and noise."""

    position: Floats  # (3,) m, of the transducer
    velocity: Floats  # (3,) m/s
    trusted: Mask  # (M,) the echoes that it explains
    offset: float = 0.0  # m
    scale: float = 0.0
    noise: float = 1.0  # the factor on the stated noise that it needs
    price: float = 0.0  # -2 log of its odds against the best reading


class _Reading(NamedTuple):
    """A start that has yet to be solved."""

    position: Floats  # (p,)
    trusted: Mask
    offset: float = 0.0
    scale: float = 0.0
    noise: float = 1.0
    price: float = 0.0


def find_starts(echoes: Echoes, settings: Settings, fix: Fix | None = None) -> list[Start]:
    """The readings that fit about as well as the best, best first; possibly none. No data makes it raise.

    `fix` is `solve_fix` of these echoes, if that is at hand.
    """
    fix = fix or solve_fix(echoes, settings)
    if fix.status is FixStatus.TOO_FEW_ECHOES:
        return []
    settings = suit_settings(settings, echoes)
    echoes = allow_for_lasting_errors(echoes, settings)
    try:
        with np.errstate(all="ignore"):
            return _solve_readings(echoes, _list_readings(echoes, fix, settings), settings)
    except FAILURES:
        return []


def confirm_start(echoes: Echoes, position: Floats, scale: float, settings: Settings) -> list[Start]:
    """The start near a position (p,) that trusts every echo, and any mirror image of it; none if APF-SDP finds none."""
    reading = _Reading(position, np.ones(echoes.size, dtype=bool), scale=scale)
    return _solve_readings(allow_for_lasting_errors(echoes, settings), [reading], suit_settings(settings, echoes))


def _list_readings(echoes: Echoes, fix: Fix, settings: Settings) -> list[_Reading]:
    """No fault is looked for in a ping that fits as it is. In a window, though, motion can hide a long range."""
    p, evidence = settings.dimensions, fix.evidence
    readings = []
    if evidence and not evidence.rejected.any() and (fix.estimate or evidence.cost <= evidence.threshold):
        if fix.estimate:
            readings.append(_Reading(fix.estimate.position[:p], ~evidence.rejected, price=evidence.cost))
        travel = -echoes.offset.min() * settings.max_speed
        if travel < _SAME * echoes.range_sigma.min() or echoes.beacon_count <= p + 1:
            return readings or list(_search(echoes, settings))

    readings += _search(echoes, settings)
    readings += _search(echoes, settings, noise=HOPEFUL)
    radio, spread = is_radio(echoes.speed), settings.propagation_speed_spread
    if spread:
        readings += _search(echoes, settings, noise=HOPEFUL, scale_sigma=_RADIO_SCALE_SIGMA if radio else spread)
    if echoes.clock is None and (spread or not radio):
        readings += _search(echoes, settings, noise=HOPEFUL, offset=True)
    return readings


def _search(
    echoes: Echoes, settings: Settings, noise: float = 1.0, scale_sigma: float = 0.0, offset: bool = False
) -> Iterator[_Reading]:
    """The believable readings under one model of the ranges' errors. An offset is one unknown clock."""
    clock = np.zeros(echoes.size, dtype=np.intp) if offset else echoes.clock
    modelled = echoes._replace(sigma=noise * echoes.sigma, clock=clock)
    needs_showing = offset or (scale_sigma > 0 and is_radio(echoes.speed))  # the speed of sound is always in doubt
    fewest_beacons = settings.dimensions + (2 if needs_showing else 1)
    if needs_showing and echoes.beacon_count < fewest_beacons:
        return
    centre = find_centre(modelled, settings)
    if centre is None:
        return
    cost = Cost(modelled, settings, scale_sigma)
    for subset in find_subsets(cost, centre, settings):
        if not _is_believable(echoes, subset, fewest_beacons, as_stated=noise == 1):
            continue
        fitted_noise, price = _price_fit(cost, subset, noise)
        reading = _Reading(
            subset.position, subset.kept, noise=fitted_noise, price=price + _price_left_out(echoes, subset)
        )
        if offset or scale_sigma:
            error, sigma = float(subset.state[-1]), math.sqrt(abs(subset.covariance[-1, -1]))
            if needs_showing and not abs(error) > _SHOWN * sigma * fitted_noise / noise:
                continue
            # An unknown costs the log of how far the echoes narrow it down (Occam's factor).
            vague = scale_sigma or float(echoes.ranges.mean())
            price = reading.price + 2 * math.log(max(vague * noise / (sigma * fitted_noise), 1.0))
            if offset:
                reading = reading._replace(offset=error, price=price + FAULT_PRICE)
            else:
                reading = reading._replace(scale=error / (1 - error), price=price)
        if math.isfinite(reading.price):
            yield reading


def _is_believable(echoes: Echoes, subset: Subset, fewest_beacons: int, as_stated: bool) -> bool:
    """A few of many wrong echoes can agree by chance, but hardly within the stated noise, with all others late."""
    if subset.kept.all():
        return True
    kept = echoes.take(subset.kept)
    if kept.beacon_count < fewest_beacons or kept.measurement_count < fewest_beacons:
        return False
    majority = 2 * kept.measurement_count > echoes.measurement_count
    if (subset.residual[~subset.kept] < 0).any():
        return majority
    return 2 * kept.beacon_count >= echoes.beacon_count or (as_stated and kept.beacon_count > fewest_beacons)


def _price_fit(cost: Cost, subset: Subset, noise: float) -> tuple[float, float]:
    """The likelier factor on the stated noise, 1 or the `noise` that the cost assumed, and the price under it."""
    kept = subset.residual[subset.kept]
    misfit, prior = float(kept @ kept), float(subset.state @ cost.prior @ subset.state)
    as_stated = noise**2 * misfit + prior
    spare = max(len(kept) - cost.dimensions - (cost.size - cost.clocks.start), 0)
    noisy = misfit + prior + 2 * spare * math.log(noise) + FAULT_PRICE
    return (1.0, as_stated) if as_stated <= noisy else (noise, noisy)


def _price_left_out(echoes: Echoes, subset: Subset) -> float:
    late = ~subset.kept & (subset.residual > 0)
    blocked = len(set(echoes.beacon[late].tolist()))
    early = int((~subset.kept & ~late).sum())
    return blocked * _BLOCKED_PRICE + (int(late.sum()) - blocked) * _REPEAT_PRICE + early * EARLY_PRICE


def _solve_readings(echoes: Echoes, readings: list[_Reading], settings: Settings) -> list[Start]:
    """The starts that the readings lead to, each once, with their prices counted from the best."""
    p, solved = settings.dimensions, list[tuple[Start, Fit]]()

    def is_known(position: Floats, reading: _Reading) -> bool:
        for start, fit in solved:
            shift = start.offset - reading.offset + (start.scale - reading.scale) * np.ptp(echoes.ranges)
            if separation(fit, position) < _SAME and abs(shift) < _SAME * reading.noise * echoes.range_sigma.max():
                return True
        return False

    for reading in sorted(readings, key=lambda reading: reading.price):
        if len(solved) >= MOST_STARTS or (solved and reading.price > solved[0][0].price + DECISIVE):
            break
        if is_known(reading.position, reading):
            continue
        for fit, price in _solve_reading(echoes, reading, settings):
            if not is_known(fit.state[:p], reading):
                position, velocity = in_space(fit.state[:p], settings), fit.state[p : 2 * p] @ np.eye(p, 3)
                start = Start(position, velocity, reading.trusted, reading.offset, reading.scale, reading.noise, price)
                solved.append((start, fit))

    starts = sorted((start for start, _ in solved), key=lambda start: start.price)[:MOST_STARTS]
    return [start._replace(price=start.price - starts[0].price) for start in starts]


def _solve_reading(echoes: Echoes, reading: _Reading, settings: Settings) -> list[tuple[Fit, float]]:
    """The reading's fix with its price, and any image of it that biases of a hopeful noise's size could explain."""
    corrected = echoes.with_ranges((echoes.ranges - reading.offset) / (1 + reading.scale))
    trusted = corrected._replace(sigma=reading.noise * echoes.sigma).take(reading.trusted)
    centre = find_centre(trusted, settings)
    if centre is None:
        return []
    try:
        choice = attempt_fix(trusted, centre.moved_to(reading.position), settings, fallback=False, thorough=True).choice
    except FAILURES:
        return []
    if choice is None or not (choice.biased or choice.fit.cost <= cost_threshold(trusted.measurement_count, settings)):
        return []
    if not relative_spread(trusted, centre, choice.fit, settings) < LOOSEST * reading.noise:
        return []
    rises = [
        (fit, (fit.cost - choice.fit.cost) * (reading.noise / HOPEFUL) ** 2) for fit in (choice.fit, *choice.others)
    ]
    return [(fit, reading.price + rise) for fit, rise in rises if rise < DECISIVE]
