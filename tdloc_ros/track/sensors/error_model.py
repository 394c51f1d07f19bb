"""How the range errors of one site and signal begin and change. Each is a first-order Gauss-Markov process."""

import math

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import RADIO_SPEED
from tdloc_ros.model.range_error import ErrorSizes, LearntErrors, lasting_tail, persistence
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.filter.belief import Belief, Transition
from tdloc_ros.track.filter.state import Layout
from tdloc_ros.track.sensors.motion import POSITION, VELOCITY
from tdloc_ros.track.sensors.range_errors import (
    CONSTANT_KIND,
    KIND_NAMES,
    LASTING_KIND,
    SCALE_KIND,
    Noise,
    RangeErrors,
    error_rows,
)

_DRIFT_TIME = 72_000.0  # s, the correlation time of the scale, offsets and constants: they follow the day's warmth
_CROSSINGS = 1.5  # of the site, over which a constant changes too, since a misplaced beacon errs by direction
_SMALLEST_SITE = 10.0  # m
_RADIO_SCALE = 0.025  # its first guess; ultra-wideband ranges grow by about this share as the signal weakens
_SLIGHT = 0.3**2  # of the noise's variance: lasting errors below this hardly change an estimate
_ONES = np.ones(3)


class ErrorModel:
    """For one site and signal."""

    def __init__(self, beacons: Beacons, settings: Settings, speed: float) -> None:
        self._beacons, self.radio = beacons, speed > RADIO_SPEED
        self.stated = settings.delay_noise(speed) * speed / 2  # m
        self.least_lasting = settings.lasting_sigma**2

        # First guesses. Antennas and their cables add errors as large as a radio's noise; transducers add less.
        free, stated = float(settings.propagation_speed_spread > 0), self.stated**2
        width = max(beacons.width, self.stated)
        self._reach = _CROSSINGS * max(width, _SMALLEST_SITE)
        lasting = max(stated * (0.6**2 if self.radio else 0.4**2), self.least_lasting)
        scale = free * min(_RADIO_SCALE**2, stated / width**2) if self.radio else settings.propagation_speed_spread**2
        self.guesses = np.array([scale, free * stated * (1.0 if self.radio else 0.3**2), lasting, lasting])

    def sizes(self, errors: RangeErrors) -> ErrorSizes:
        """As standard deviations."""
        scale, offset, constant, lasting = np.sqrt(errors.variances).tolist()
        return ErrorSizes(self.stated * math.sqrt(errors.noise.level), lasting, constant, offset, scale)

    def allowing(self, belief: Belief, errors: RangeErrors, kind: int, size: float) -> tuple[Belief, RangeErrors]:
        """With a fresh prior for the scale or the offsets, wide enough for one of that size."""
        variances = errors.variances.copy()
        variances[kind] = max(size * size, variances[kind])
        for block in errors.blocks:
            if block.name == KIND_NAMES[kind]:
                belief = belief.forgetting(block, 0.0, variances[kind])
        return belief, errors._replace(variances=variances)

    def retuned(self, belief: Belief, errors: RangeErrors, old: "ErrorModel") -> tuple[Belief, RangeErrors]:
        """Without what was learnt relative to settings that have changed."""
        if old.stated != self.stated:
            errors = errors._replace(noise=Noise())
        if old.guesses[SCALE_KIND] != self.guesses[SCALE_KIND]:
            errors = errors._replace(
                variances=np.concatenate([self.guesses[:CONSTANT_KIND], errors.variances[CONSTANT_KIND:]])
            )
            for block in errors.blocks:
                if block.name in KIND_NAMES[:CONSTANT_KIND]:
                    belief = belief.forgetting(block, *errors.prior(block))
        return belief, errors

    def learnt(self, layout: Layout, mean: Floats, covariance: Floats, errors: RangeErrors) -> LearntErrors:
        """For people. The offset is the first transducer's."""
        rows, ids = error_rows(layout, self._beacons), self._beacons.ids
        constants = {
            ids[block.owner[0]]: float(mean[layout[block].start]) for block in rows.blocks if block.name == "constant"
        }
        offset, scale = (
            (float(mean[row]), math.sqrt(abs(covariance[row, row]))) for row in (rows.offsets[0], rows.first)
        )
        return LearntErrors(self.sizes(errors), *offset, *scale, constants)

    def is_clean(self, errors: RangeErrors) -> bool:
        """Whether the lasting errors have proved slight beside the noise."""
        return errors.variances.item(LASTING_KIND) < _SLIGHT * errors.noise.level * self.stated**2

    def predict(self, step: Transition, errors: RangeErrors) -> float:
        """Write the rows of these states. Returns how many of the lasting errors' correlation times pass."""
        rows, about, seconds = error_rows(step.layout, self._beacons), step.about[0], step.seconds
        spokes, travel = rows.anchors - about[POSITION], math.hypot(*about[VELOCITY].tolist()) * seconds
        kept, priors, size = np.empty(len(rows.kinds)), errors.priors(rows), step.layout.size
        kept.fill(math.exp(-seconds / _DRIFT_TIME))
        kept[rows.constants] = math.exp(-seconds / _DRIFT_TIME - travel / self._reach)
        kept[rows.lasting] = persistence(travel, seconds, np.sqrt((spokes * spokes).dot(_ONES)))
        lasting, variance = about[rows.first :][rows.lasting], errors.variances.item(LASTING_KIND)
        if max(lasting.tolist(), default=0.0) > math.sqrt(variance):
            priors[rows.lasting] += lasting_tail(lasting, variance)
        step.matrix.reshape(-1, size * size)[:, rows.first * (size + 1) :: size + 1] = kept
        step.gains[:, rows.first :] = (1 - kept * kept) * priors
        return 1 - kept.item(rows.lasting.start)
