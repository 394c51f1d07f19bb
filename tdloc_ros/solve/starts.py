"""Where a track may start: the distinct ways to read one ping or window.

A fix refuses whatever is in doubt, but a tracker can follow several readings and let later pings decide. Those
whose price comes near the best are solved by APF-SDP, and come with any mirror image that the echoes leave open.
"""

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix import Fix, FixStatus
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.attempt import LOOSEST, attempt_fix, cost_threshold, relative_spread, unpack_motion
from tdloc_ros.solve.centre import find_centre
from tdloc_ros.solve.enclosure import is_among_beacons, may_be_ceiling_image
from tdloc_ros.solve.fix import FAILURES, allow_for_lasting_errors, solve_fix, suit_settings
from tdloc_ros.solve.mirror import DECISIVE
from tdloc_ros.solve.readings import AS_STATED, HOPEFUL, Start, find_readings, list_error_models
from tdloc_ros.solve.refine import Fit

MOST_STARTS = 8
_AGREEING = 2 / 3  # the share of the time differences that a start must explain; chosen
_SAME = 3.0  # standard deviations within which two readings are one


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
            readings = _list_readings(echoes, fix, settings)
            if readings and echoes.clock is not None:
                readings = _keep_credible(echoes, readings, settings)
            return _solve_readings(echoes, readings, settings)
    except FAILURES:
        return []


def confirm_start(echoes: Echoes, position: Floats, scale: float, settings: Settings) -> list[Start]:
    """The start near a position (3,) that trusts every echo, and any mirror image of it; none if APF-SDP finds none."""
    reading = Start(position, np.zeros(3), np.ones(echoes.size, dtype=bool), scale=scale)
    return _solve_readings(allow_for_lasting_errors(echoes, settings), [reading], suit_settings(settings, echoes))


def _list_readings(echoes: Echoes, fix: Fix, settings: Settings) -> list[Start]:
    """No fault is looked for in echoes that fit as they are, unless motion in their window could hide a long range."""
    estimate, evidence = fix.estimate, fix.evidence
    readings = []
    models = list_error_models(echoes, settings)
    if evidence and not evidence.rejected.any() and (estimate or evidence.cost <= evidence.threshold):
        if estimate:
            readings.append(Start(estimate.position, estimate.velocity, ~evidence.rejected, price=evidence.cost))
        travel = -echoes.offset.min() * settings.max_speed
        if travel < _SAME * echoes.range_sigma.min() or echoes.beacon_count <= settings.dimensions + 1:
            models = [] if estimate else [AS_STATED]
    return readings + [reading for model in models for reading in find_readings(echoes, model, settings)]


def _keep_credible(echoes: Echoes, readings: list[Start], settings: Settings) -> list[Start]:
    """Those of time differences that may start a track. One that may not still rules out any that fit far worse."""
    bar = min(reading.price for reading in readings) + DECISIVE
    contenders = [reading for reading in readings if reading.price <= bar]
    if any(may_be_ceiling_image(reading.position, echoes, settings) for reading in contenders):
        return []
    return [reading for reading in contenders if _is_credible(echoes, reading, settings)]


def _is_credible(echoes: Echoes, reading: Start, settings: Settings) -> bool:
    """Outside the beacons, time differences are hardly checked, and with a fault some will fit there by chance."""
    if echoes.clock is None or (reading.trusted.all() and reading.noise == 1):
        return True
    agreeing = echoes.take(reading.trusted).measurement_count / echoes.measurement_count
    return agreeing > _AGREEING and is_among_beacons(reading.position[: settings.dimensions], echoes)


def _solve_readings(echoes: Echoes, readings: list[Start], settings: Settings) -> list[Start]:
    """The starts that the readings lead to, each once, with their prices counted from the best."""
    solved: list[tuple[Start, Fit]] = []

    def is_known(reading: Start) -> bool:
        for start, fit in solved:
            shift = start.offset - reading.offset + (start.scale - reading.scale) * np.ptp(echoes.ranges)
            is_alike = abs(shift) < _SAME * reading.noise * echoes.range_sigma.max()
            if is_alike and fit.sigmas_to(reading.position[: fit.dimensions]) < _SAME:
                return True
        return False

    for reading in sorted(readings, key=lambda reading: reading.price):
        if len(solved) >= MOST_STARTS or (solved and reading.price > solved[0][0].price + DECISIVE):
            break
        if is_known(reading):
            continue
        for fit, price in _solve_reading(echoes, reading, settings):
            position, velocity = unpack_motion(fit, settings)
            start = reading._replace(position=position, velocity=velocity, price=price)
            if not is_known(start) and _is_credible(echoes, start, settings):
                solved.append((start, fit))

    starts = sorted((start for start, _ in solved), key=lambda start: start.price)[:MOST_STARTS]
    return [start._replace(price=start.price - starts[0].price) for start in starts]


def _solve_reading(echoes: Echoes, reading: Start, settings: Settings) -> list[tuple[Fit, float]]:
    """The reading's fix with its price, and any image of it that biases of a hopeful noise's size could explain."""
    corrected = echoes.with_ranges((echoes.ranges - reading.offset) / (1 + reading.scale))
    trusted = corrected._replace(sigma=reading.noise * echoes.sigma).take(reading.trusted)
    centre = find_centre(trusted, settings)
    if centre is None:
        return []
    centre = centre.moved_to(reading.position[: settings.dimensions])
    try:
        choice = attempt_fix(trusted, centre, settings, fallback=False, thorough=True).choice
    except FAILURES:
        return []
    if choice is None or not (choice.biased or choice.fit.cost <= cost_threshold(trusted.measurement_count, settings)):
        return []
    if not relative_spread(trusted, centre, choice.fit, settings) < LOOSEST * reading.noise:
        return []
    fits = [choice.fit, *choice.others]
    rises = [(fit.cost - choice.fit.cost) * (reading.noise / HOPEFUL) ** 2 for fit in fits]
    return [(fit, reading.price + rise) for fit, rise in zip(fits, rises, strict=True) if rise < DECISIVE]
