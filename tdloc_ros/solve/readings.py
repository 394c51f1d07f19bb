"""Fit a ping under each model of what may be wrong with its ranges, and price the results alike, in -2 log odds."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats, Mask
from tdloc_ros.model.echoes import Echoes
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.model.settings import Settings
from tdloc_ros.solve.attempt import unpack_motion
from tdloc_ros.solve.centre import find_centre
from tdloc_ros.solve.cost import Cost
from tdloc_ros.solve.outliers import Subset, find_subsets, price_left_out

HOPEFUL = 3.0  # the factor by which a stated noise may be too small: a data sheet's figure against a real site's
_RADIO_SCALE_SIGMA = 0.04  # radios have read 7% long; three times this is a wrong unit or a wrong table
_SHOWN = 4.0  # standard deviations from which an offset, or a radio's scale, is worth a reading of its own

# Prices against a ping that is as stated. They are guesses at the odds, and only order what later pings decide.
FAULT_PRICE = 4.0  # of a hopeful noise, and of an offset: one site in eight has either
_BLOCKED_PRICE = 7.0  # of a beacon: one in four is blocked, and by a metre or two, which is some 30 standard deviations


class Start(NamedTuple):
    """One way to read the echoes: each trusted range is (1 + scale) distance + offset, and noise."""

    position: Floats  # (3,) m, of the transducer
    velocity: Floats  # (3,) m/s
    trusted: Mask  # (M,) the echoes that it explains
    offset: float = 0.0  # m
    scale: float = 0.0
    noise: float = 1.0  # the factor on the stated noise that it needs
    price: float = 0.0  # -2 log of its odds


class ErrorModel(NamedTuple):
    """What may be wrong with all the ranges. Under any model, single echoes may be wrong too."""

    noise: float = 1.0  # the most by which the stated noise is multiplied
    scale_sigma: float = 0.0
    offset: bool = False  # it is solved as one unknown clock
    unusual: bool = False  # the offset or scale must show clearly, with a beacon to spare


AS_STATED = ErrorModel()


def list_error_models(echoes: Echoes, settings: Settings) -> list[ErrorModel]:
    """Those that the medium and the settings allow. The speed of sound is always in doubt."""
    models = [AS_STATED, ErrorModel(HOPEFUL)]
    radio = is_radio(echoes.speed)
    spread = settings.propagation_speed_spread
    if spread and not (radio and echoes.clock is not None):  # a radio's scale error is that of two-way ranging
        models.append(ErrorModel(HOPEFUL, scale_sigma=_RADIO_SCALE_SIGMA if radio else spread, unusual=radio))
    if echoes.clock is None and (spread or not radio):
        models.append(ErrorModel(HOPEFUL, offset=True, unusual=True))
    return models


def find_readings(echoes: Echoes, model: ErrorModel, settings: Settings) -> Iterator[Start]:
    """The believable readings under one model. Some may be the same."""
    fewest_beacons = settings.dimensions + (2 if model.unusual else 1)
    if model.unusual and echoes.beacon_count < fewest_beacons:
        return
    clock = np.zeros(echoes.size, dtype=np.intp) if model.offset else echoes.clock
    modelled = echoes._replace(sigma=model.noise * echoes.sigma, clock=clock)
    centre = find_centre(modelled, settings)
    if centre is None:
        return
    cost = Cost(modelled, settings, model.scale_sigma)
    for subset in find_subsets(cost, centre, settings):
        if _is_believable(echoes, subset, model, fewest_beacons):
            noise, price = _price_fit(cost, subset, model.noise)
            price += float(price_left_out(echoes, subset.fit.residual, subset.kept, _BLOCKED_PRICE))
            plain = Start(*unpack_motion(subset.fit, settings), subset.kept, noise=noise, price=price)
            reading = _add_shared_error(plain, echoes, subset, model) if model.offset or model.scale_sigma else plain
            if reading and math.isfinite(reading.price):
                yield reading


def _is_believable(echoes: Echoes, subset: Subset, model: ErrorModel, fewest_beacons: int) -> bool:
    """A few of many wrong echoes can agree by chance, but hardly within the stated noise, with all others late."""
    if subset.kept.all():
        return True
    kept = echoes.take(subset.kept)
    if kept.beacon_count < fewest_beacons or kept.measurement_count < fewest_beacons:
        return False
    if (subset.fit.residual[~subset.kept] < 0).any():
        return 2 * kept.measurement_count > echoes.measurement_count
    return 2 * kept.beacon_count >= echoes.beacon_count or (model == AS_STATED and kept.beacon_count > fewest_beacons)


def _price_fit(cost: Cost, subset: Subset, noise: float) -> tuple[float, float]:
    """The likelier factor on the stated noise, 1 or the `noise` that the cost assumed, and the price under it."""
    kept = subset.fit.residual[subset.kept]
    misfit = float(kept @ kept)
    prior = float(subset.fit.state @ cost.prior @ subset.fit.state)
    spare = max(len(kept) - cost.dimensions - cost.shared_errors, 0)
    as_stated = noise**2 * misfit + prior
    noisy = misfit + prior + 2 * spare * math.log(noise) + FAULT_PRICE
    return (1.0, as_stated) if as_stated <= noisy else (noise, noisy)


def _add_shared_error(reading: Start, echoes: Echoes, subset: Subset, model: ErrorModel) -> Start | None:
    """With the offset or scale that ends the state. It costs the log of how far the echoes narrow it down (Occam)."""
    error = float(subset.fit.state[-1])
    sigma = math.sqrt(abs(subset.fit.covariance[-1, -1])) * reading.noise / model.noise
    if model.unusual and not abs(error) > _SHOWN * sigma:
        return None
    prior_sigma = float(echoes.ranges.mean()) if model.offset else model.scale_sigma
    price = reading.price + 2 * math.log(max(prior_sigma / sigma, 1.0))
    if model.offset:
        return reading._replace(offset=error, price=price + FAULT_PRICE)
    return reading._replace(scale=error / (1 - error), price=price)
