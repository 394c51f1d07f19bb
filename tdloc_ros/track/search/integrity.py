"""What a track has learnt about wrong echoes, and whether the echoes still bear it out.

An echo is sound, or wrong by chance (nearly always late, by a reflection), or wrong because its beacon is faulty.
Chance and fault are told apart by how the misfits are spread: over all beacons, or again and again from one.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tdloc_ros.filter.gating import Correction
from tdloc_ros.model import tuning
from tdloc_ros.model.arrays import Indices, Mask
from tdloc_ros.sensors.batch import Batch

_WRONG_SPREAD = math.log(math.pi * tuning.WRONG_WIDTH)  # minus the log density of a wrong echo at zero
_UNTRIED = 10 * tuning.BEACON_FAILURE  # the chance that a beacon is faulty when first heard
_TRUSTED = 1.2 * tuning.BEACON_FAILURE  # near the least that this chance comes down to
_LONGEST_RECORD = 16  # pings; enough for a window


class Integrity(NamedTuple):
    """Never changed in place."""

    faulty: Mapping[int, float] = {}  # by beacon heard, the chance that it is
    late: float = tuning.LATE_SHARES[1]  # the share of sound beacons' echoes that are late
    evidence: float = 10.0  # echoes behind that share
    divergence: float = tuning.PRIOR_DIVERGENCE  # the log odds that the vehicle is somewhere else
    record: tuple[float, ...] = ()  # the log likelihood of each of the last pings
    excesses: Mapping[int, tuple[float, int]] = {}  # by beacon that misfits: by how many σ, and for how many echoes

    @property
    def suspects(self) -> set[int]:
        """The beacons that have misfitted more than once in a row."""
        return {row for row, chance in self.faulty.items() if chance > tuning.SUSPECTED}

    def allowed(self, batch: Batch) -> Mask | None:
        """The echoes that may be used, or None if all may. A faulty beacon is only watched, until it fits again."""
        allowed = [self.faulty.get(row, 0.0) < tuning.BARRED for _, row in batch.links]
        return None if all(allowed) or batch.pairs is not None else np.array(allowed)

    def after(self, batch: Batch, result: Correction, likelihood: float, dimensions: int) -> "Integrity":
        """With one more ping, given the log likelihood of the echoes used."""
        if result.used_count == batch.size and self._trusts(batch):
            return self._after_sound_ping(batch.size, likelihood)
        everyone, evidence, late = dict(self.faulty), self.evidence, self.late * self.evidence
        if_diverged, signed = -batch.size * _WRONG_SPREAD, batch.pairs is None
        beacons = batch.echoes.beacon.tolist() if signed else [-1] * batch.size  # either of a pair may be at fault
        sigmas = batch.sigmas
        columns = result.innovations / sigmas, result.residuals / sigmas, result.used, result.fits
        for row, innovation, residual, used, fits in zip(beacons, *[each.tolist() for each in columns], strict=True):
            faulty = everyone.get(row, _UNTRIED) if signed else 0.0
            sound, fits = 1.0 - faulty, fits and (used or residual < tuning.CLEARED)
            if_diverged -= math.log1p((innovation / tuning.WRONG_WIDTH) ** 2)
            if used:
                likelihood += math.log(sound * (1.0 - self.late))
            elif fits:
                likelihood += math.log(tuning.FIT_ODDS) - _WRONG_SPREAD
            else:
                side = 1.0 if not signed else 2.0 if residual > 0.0 else 2.0 * tuning.EARLY
                likelihood += math.log((faulty + sound * self.late) * side) - _WRONG_SPREAD
                likelihood -= math.log1p((residual / tuning.WRONG_WIDTH) ** 2)

            is_late = not fits and (residual > 0.0 or not signed)
            by_chance = self.late * (2.0 if is_late else 2.0 * tuning.EARLY)
            faulty /= faulty + sound * (tuning.FIT_ODDS if fits else by_chance)
            everyone[row] = tuning.BEACON_FAILURE + (1.0 - tuning.BEACON_FAILURE - tuning.BEACON_RECOVERY) * faulty
            evidence += 1.0 - faulty
            if is_late:
                late += 1.0 - faulty
        share = min(max(late / evidence, tuning.LATE_SHARES[0]), tuning.LATE_SHARES[2])
        learnt = Integrity(everyone, share, min(evidence, tuning.LATE_MEMORY), self.divergence, self.record)
        excesses, credit = self._follow_excesses(batch, result, dimensions)
        return learnt.note(likelihood + credit, support=likelihood - if_diverged)._replace(excesses=excesses)

    def _trusts(self, batch: Batch) -> bool:
        """Whether each of its beacons has done well for so long that one more sound echo would change nothing."""
        chances = [self.faulty.get(row, _UNTRIED) for _, row in batch.links]
        return max(chances) < _TRUSTED and not self.excesses

    def _after_sound_ping(self, size: int, likelihood: float) -> "Integrity":
        likelihood += size * math.log((1.0 - tuning.BEACON_FAILURE) * (1.0 - self.late))
        share = max(self.late * self.evidence / (self.evidence + size), tuning.LATE_SHARES[0])
        learnt = Integrity(
            self.faulty, share, min(self.evidence + size, tuning.LATE_MEMORY), self.divergence, self.record
        )
        return learnt.note(likelihood, support=likelihood + size * _WRONG_SPREAD)

    def _follow_excesses(
        self, batch: Batch, result: Correction, dimensions: int
    ) -> tuple[Mapping[int, tuple[float, int]], float]:
        """A blocked beacon reads long by much the same each time, which is no new surprise at each ping.

        Returns the `excesses`, and the log likelihood that this adds while the other beacons check the position.
        """
        if batch.pairs is not None or not (self.excesses or result.used_count < batch.size):
            return self.excesses, 0.0
        excesses, credit = dict(self.excesses), 0.0
        residuals = (result.residuals / batch.sigmas).tolist()
        for (_, row), residual, used in zip(batch.links, residuals, result.used.tolist(), strict=True):
            mean, count = excesses.pop(row, (residual, 0))
            if used or residual < tuning.CLEARED:
                continue
            variance = 1 + 1 / max(count, 1)
            steady = -((residual - mean) ** 2 / variance + math.log(math.tau * variance)) / 2
            gain = steady + _WRONG_SPREAD + math.log1p((residual / tuning.WRONG_WIDTH) ** 2) - math.log(2)
            count = min(count + 1, tuning.EXCESS_MEMORY) if count and gain > 0 else 1
            excesses[row] = mean + (residual - mean) / count, count
            credit += gain if count > 1 else 0.0
        return excesses, credit if len(self.faulty) - len(excesses) > dimensions else 0.0

    def note(self, likelihood: float, support: float) -> "Integrity":
        """With a ping on record. `support` is its log-likelihood ratio, against the track having diverged."""
        odds = math.log(math.exp(min(self.divergence, 100.0)) + math.exp(tuning.PRIOR_DIVERGENCE))
        record = (*self.record[-_LONGEST_RECORD:], likelihood)
        return Integrity(
            self.faulty, self.late, self.evidence, odds - max(support, tuning.BAD_PING), record, self.excesses
        )

    def bar(self, beacons: Indices) -> "Integrity":
        """With those beacons taken for faulty."""
        return self._replace(faulty={**self.faulty, **dict.fromkeys(beacons.tolist(), 1.0 - tuning.BEACON_RECOVERY)})

    def blend(self, other: "Integrity", share: float) -> "Integrity":
        """With that share of another track's view of the beacons."""
        faulty = {row: own + share * (other.faulty.get(row, own) - own) for row, own in self.faulty.items()}
        return self._replace(faulty=faulty)
