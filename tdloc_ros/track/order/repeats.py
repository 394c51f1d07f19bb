"""Many devices resend their last range until they have a new one. Such a repeat is no new evidence.

A parked vehicle with coarse ranges repeats honestly, though, and needs its repeats to keep its track.
"""

import math

import numpy as np

from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.screening import Problem
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.order.holds import Holds
from tdloc_ros.track.sensors.echoes import Heard

_FINE = 1 / 50  # of the noise: ranges in smaller steps than this do not repeat by chance
_CREEPING = 0.1  # of max_speed, from which a vehicle can stop between two pings
_DISCOUNT = 2.0  # on the σ of a repeat that is used
_MEMORY, _HABITUAL = 30, 0.4  # echoes, and the share of repeats among them that is worth a warning
_FROZEN = 10  # pings in a row with nothing new, likewise


class Repeats:
    """Sifts pings in the order in which they arrive."""

    def __init__(self) -> None:
        self._holds = Holds()
        self._resting, self._fresh = True, False
        self._share, self._frozen = 0.0, 0

    def forget(self) -> None:
        """The last pings have been taken back."""
        self._holds.forget()

    def sift(self, heard: Heard, noise: float) -> tuple[Heard, list[Problem]]:
        """Without the repeats, unless they are honest. `noise` is that of a range in m, or 0 if none has shown."""
        echoes, holds = heard.echoes, self._holds
        ages = holds.ages(heard.links, echoes.delay.tolist())
        repeats, step = echoes.size - ages.count(0), self._step(echoes.speed)
        honest = repeats and self._resting and not 0 < step < _FINE * noise
        stale = holds.explains(ages) if honest else list(map(bool, ages))
        count = sum(stale)
        self._fresh, self._frozen = repeats < echoes.size, self._frozen + 1 if count == echoes.size else 0
        self._share += (count / echoes.size - self._share) * min(echoes.size / _MEMORY, 0.5)
        if repeats:
            echoes = echoes._replace(sigma=np.where(ages, _DISCOUNT * echoes.sigma, echoes.sigma))
            echoes = echoes.take(np.flatnonzero(np.logical_not(stale)))
        problems = self._problems(holds.is_holding or step < noise)
        return Heard(echoes, heard.transducer, count < repeats, step * holds.is_coarse), problems

    def note_estimate(self, estimate: Estimate, speed: float, settings: Settings) -> None:
        """If the last ping had anything new, its estimate says whether the vehicle may stop before a range changes."""
        if self._fresh:
            unsure = 2 * math.sqrt(abs(estimate.covariance[3, 3] + estimate.covariance[4, 4]))
            stoppable = math.sqrt(2 * settings.max_acceleration * self._step(speed) * self._holds.is_coarse)
            self._resting = (
                math.hypot(*estimate.velocity.tolist()) < unsure + stoppable + _CREEPING * settings.max_speed
            )

    def note_wheels(self, speed: float, settings: Settings) -> None:
        """Wheels that turn end a rest."""
        if speed > _CREEPING * settings.max_speed:
            self._resting = False

    def _step(self, speed: float) -> float:
        """The smallest change of any range in m, or 0 if none has changed."""
        return self._holds.step * speed / 2 if self._holds.step < math.inf else 0.0

    def _problems(self, telling: bool) -> list[Problem]:
        """Repeats are `telling` where the device holds ranges, or the noise alone would change one."""
        if self._frozen >= _FROZEN:
            return [Problem("stale", "the ranges are frozen: the device repeats its last ones, which were left out")]
        if telling and self._share > _HABITUAL:
            return [Problem("stale", "the device repeats old ranges in place of new ones; the repeats were left out")]
        return []
