"""When to run the checks: often at first, then seldom, and often again when the track gets into trouble."""

from tdloc_ros._diagnose.recent import ECHOES
from tdloc_ros.model.update import Update

_FIRST = 10  # pings
_GROWTH = 1.5
_URGENT = 100  # pings at most between checks while estimates are withheld, so that a mended fault is soon seen
_SMOOTHING = 0.1  # the latest ping's weight in the level of trouble
_TROUBLED, _CALM = 0.2, 0.1  # shares of the echoes that are rejected
_RESPITE = 300  # pings, before trouble restarts the schedule again


class Schedule:
    """Counts data, never time, so that a replay is checked just where the live run was."""

    def __init__(self) -> None:
        self._trouble, self._armed = 0.0, False
        self.restart()

    def restart(self) -> None:
        """Check soon."""
        self.interval = _FIRST  # pings from one check to the next
        self._waited = self._echoes = self._age = 0

    def is_due(self, update: Update, urgent: bool) -> bool:
        """Count one ping."""
        count = len(update.echoes)
        rejected = 1 - sum([echo.accepted for echo in update.echoes]) / count if count else bool(update.problems)
        self._trouble += _SMOOTHING * (rejected - self._trouble)
        if self._armed and self._trouble > _TROUBLED:
            self._armed = False
            self.restart()
        self._armed |= self._trouble < _CALM and self._age > _RESPITE
        self._age, self._waited, self._echoes = self._age + 1, self._waited + 1, self._echoes + (count or 4)
        if self._waited < (min(self.interval, _URGENT) if urgent else self.interval) and self._echoes < 0.8 * ECHOES:
            return False
        self.interval, self._waited, self._echoes = round(self._waited * _GROWTH), 0, 0
        return True
