"""When to run the checks: often at first, then seldom, and often again when the track gets into trouble."""

from tdloc_ros.diagnose.recent import ECHOES
from tdloc_ros.model.update import Update

_FIRST = 10  # pings
_GROWTH, _WARY_GROWTH = 2.0, 1.2  # of the interval; the second while ranges plainly misfit for no known cause
_SHORT = 100  # pings at most between checks, while a finding may end at any time
_SMOOTHING = 0.1  # the latest ping's weight in the level of trouble
_TROUBLED, _CALM = 0.2, 0.1  # shares of the echoes that are rejected
_RESPITE = 300  # pings, before trouble restarts the schedule again
_LONGEST = 5000  # pings between two runs of a costly check


class Schedule:
    """Counts data, never time, so that a replay is checked just where the live run was."""

    def __init__(self) -> None:
        self._trouble, self._armed = 0.0, False
        self.restart()

    def restart(self) -> None:
        """Check soon, and thoroughly."""
        self.interval = _FIRST  # pings from one check to the next
        self._waited = self._echoes = self._age = 0
        self._turns: dict[str, int] = {}

    def is_due(self, update: Update) -> bool:
        """Count one ping."""
        count = len(update.echoes)
        rejected = 1 - sum([echo.accepted for echo in update.echoes]) / count if count else bool(update.problems)
        self._trouble += _SMOOTHING * (rejected - self._trouble)
        if self._armed and self._trouble > _TROUBLED:
            self._armed = False
            self.restart()
        self._armed |= self._trouble < _CALM and self._age > _RESPITE
        self._age, self._waited, self._echoes = self._age + 1, self._waited + 1, self._echoes + (count or 4)
        return self._waited >= self.interval or self._echoes > 0.8 * ECHOES

    def plan(self, wary: bool, expectant: bool) -> None:
        """Set the next check, after one. See `_WARY_GROWTH` and `_SHORT`."""
        longer = max(round(min(self.interval, ECHOES) * (_WARY_GROWTH if wary else _GROWTH)), _FIRST)
        self.interval, self._waited, self._echoes = min(longer, _SHORT) if expectant else longer, 0, 0

    def take_turn(self, check: str, first: int, growth: float) -> bool:
        """Whether a costly check is to run now: after `first` pings, then whenever there are `growth` times more."""
        last = self._turns.get(check, 0)
        if self._age < min(max(first, growth * last), last + _LONGEST):
            return False
        self._turns[check] = self._age
        return True
