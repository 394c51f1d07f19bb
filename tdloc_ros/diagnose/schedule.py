"""When to review: often at first, then seldom, and soon again when the track gets into trouble or out of it.

It counts data and work, never time, so that a replay is reviewed just where the live run was.
"""

from tdloc_ros.diagnose.record import ECHOES
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.update import Update

_FIRST = 8  # pings
_GROWTH, _WARY_GROWTH = 2.0, 1.25  # of the interval; the second while no explanation has won
_SHORT = 100  # pings at most between reviews, while estimates are in doubt
_SELDOM_NS, _FEWEST = 15 * NANOSECONDS, 40  # the time between reviews, and the least pings, where echoes are few
_ASTRAY = 4.0  # times the stated noise: a residual that counts as trouble, even if the tracker takes the echo
_CONTENT_ECHOES = 4 * ECHOES  # between reviews at most, while the tracker takes nearly every echo as it is
_GAIN = 0.15  # the latest ping's weight in the level of trouble
_TROUBLED, _CALM = 0.08, 0.02  # shares of the echoes that are rejected, beyond the usual share
_GRAVE = 0.6  # the share that is looked into in any case
_BACKOFF = 200  # echoes, doubled by each comparison that finds no harm
_HABIT = 0.01  # the latest ping's weight in that usual share
_ECHOES_A_TRIAL = 25  # that earn the fit of one trial, which takes about 1.5 ms: at most 60 µs an echo
_SAVINGS = 400  # trials, which pay for the first ten reviews of a faulty site


class Schedule:
    """One for each localizer."""

    def __init__(self) -> None:
        self._credit = float(_SAVINGS)
        self._trouble = self._habit = 0.0
        self._troubled = self._doubtful = False
        self._backoff, self._respite = (
            _BACKOFF,
            0,
        )  # echoes for which mild trouble is let pass: the last, and those left
        self._since_ns = 0  # the first stamp since the last review
        self.hasten()

    def hasten(self) -> None:
        """Review soon, and then often."""
        self._interval, self._waited, self._echoes = float(_FIRST), 0, 0

    def is_due(self, update: Update, noise: float) -> bool:
        """Count one ping. `noise` is the stated σ of a range, in m."""
        count, limit = len(update.echoes), _ASTRAY * noise
        sound = sum([accepted and -limit < residual < limit for _, residual, accepted in update.echoes])
        troubled = 1 - sound / count if count else bool(update.problems)
        self._trouble += _GAIN * min(count / 4 or 1, 1) * (troubled - self._trouble)
        self._habit += _HABIT * (troubled - self._habit)
        excess = self._trouble - 2 * self._habit
        self._respite -= count
        setting_in = excess > _TROUBLED and not self._troubled and (self._respite < 0 or self._trouble > _GRAVE)
        self._troubled = setting_in or (self._troubled and excess > _CALM)
        passing = self._doubtful and self._habit > _TROUBLED and self._trouble < self._habit / 3
        if passing:
            self._habit = self._trouble
        if (setting_in or passing) and self._interval - self._waited > _FIRST:
            self.hasten()

        work = max(count, 4)
        self._credit = min(self._credit + work / _ECHOES_A_TRIAL, _SAVINGS)
        self._waited += 1
        self._echoes += count
        if self._waited == 1:
            self._since_ns = update.stamp_ns
        sparse = self._waited >= _FEWEST and update.stamp_ns - self._since_ns > _SELDOM_NS and self._echoes < ECHOES / 5
        full = self._echoes > (_CONTENT_ECHOES if self._habit < _CALM else 0.8 * ECHOES)
        return self._credit > 0 and (self._waited >= self._interval or full or sparse)

    def plan(self, trials: int, settled: bool, doubtful: bool, fruitless: bool) -> None:
        """Set the next review, after one that fitted that many trials. A `fruitless` one found no harm."""
        if fruitless:
            self._backoff = self._respite = min(2 * self._backoff, _CONTENT_ECHOES)
        self._credit -= trials
        self._doubtful = doubtful
        self._interval = min(self._interval * (_GROWTH if settled else _WARY_GROWTH), _SHORT if doubtful else ECHOES)
        self._waited = self._echoes = 0
