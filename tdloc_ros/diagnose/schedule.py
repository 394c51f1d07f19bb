"""When to review: after a wait that grows with the time for which things have stood as they are, or at an alert.

Time is counted in beats. A ping counts for the tenths of a second since the last one, and for one beat at most, so a
fast device costs no more than one at 10 Hz. Only stamps are read, and a replay is reviewed just where the live run was.
"""

from typing import NamedTuple

from tdloc_ros.diagnose import tuning
from tdloc_ros.model.inputs import NANOSECONDS
from tdloc_ros.model.update import Update

_BEAT_NS = tuning.BEAT * NANOSECONDS
_LEAST_BEATS = 1 / 32  # for a ping, so that stamps that stand still are reviewed too
_SOON, _SELDOM = 100, 2000  # beats between reviews at most, with and without doubt: 10 s, and over 3 minutes
_MOST_STEPS = 3  # after one ping, so that even between slow pings no other sensor waits long
_MOST_PINGS = 5000  # between reviews, so that they see half of what a device of time differences sends

# The wait, as a share of the time for which things have stood, so that the work grows with that time's logarithm.
UNSETTLED, WARY, CONTENT = 0.5, 1.0, 3.0


class _Run(NamedTuple):
    """A beacon's last echoes in a row, all astray."""

    beats: int  # in which there was one
    stamp_ns: int  # of the last that was counted


class Schedule:
    """One for each localizer."""

    def __init__(self) -> None:
        self._stamp_ns = 0
        self._gap = 0.0  # beats between the last two pings
        self._age = 0.0  # beats for which things have stood as they are
        self._waited, self._wait = 0.0, float(tuning.LATEST)  # beats since the last review began, and until the next
        self._pings = 0  # since then
        self._respite = 0.0  # beats for which an alert waits. It doubles with each, since real sites raise many.
        self._alerted = False
        self._troubled = False  # some beacon had long been astray when the last review began
        self._content = False  # the last review found all well
        self._runs: dict[str, _Run] = {}  # by beacon

    def count(self, update: Update, noise: float) -> bool:
        """Take one ping, and return whether a review is due. `noise` is the stated σ of a range, in m.

        Stray echoes are no fault of the site. A beacon raises an alert when all of its latest are astray, and again
        when that ends while there is a warning. Pings whose echoes are all dropped count as one more beacon, "".
        """
        self._gap = abs(update.stamp_ns - self._stamp_ns) / _BEAT_NS
        self._stamp_ns = update.stamp_ns
        self._waited += min(max(self._gap, _LEAST_BEATS), 1.0)

        runs, limit = self._runs, tuning.ASTRAY * noise
        for name, residual, accepted in update.echoes:
            if not (accepted and -limit < residual < limit):
                self._lengthen_run(name)
            elif name in runs:
                self._end_run(name)
        if not update.echoes:
            if update.problems:
                self._lengthen_run("")
        elif "" in runs:
            self._end_run("")

        self._pings += 1
        alerted = self._alerted and self._waited >= self._respite
        return alerted or self._waited >= self._wait or self._pings > _MOST_PINGS

    @property
    def steps(self) -> int:
        """How many of a review's may follow the last ping: one for each beat since the one before."""
        return min(max(round(self._gap), 1), _MOST_STEPS)

    @property
    def has_passed(self) -> bool:
        """Whether the trouble is over that there was when the last review began."""
        return self._troubled and not self._runs

    def postpone(self) -> None:
        """Review once the latest rounds are new ones."""
        self._age += self._waited
        self._waited, self._wait, self._alerted = 0.0, tuning.LATEST, False

    def alert(self) -> None:
        """Something has changed, and a review is wanted soon."""
        self._alerted = True

    def start_over(self) -> None:
        """What was known no longer holds. Review soon, and then often."""
        self.postpone()
        self._age, self._respite, self._troubled = 0.0, tuning.LATEST, False
        self._runs.clear()

    def begin(self) -> None:
        """A review begins."""
        if self._alerted:
            self._respite = min(2 * self._respite + tuning.LATEST, _SOON)
        self._troubled = any(run.beats >= tuning.LATEST for run in self._runs.values())
        self._alerted = False
        self._age += self._waited
        self._waited = self._pings = 0

    def plan(self, pace: float, *, changed: bool, doubtful: bool) -> None:
        """It has ended. `pace` is one of the three above, and `changed` says that the ranges tell a new story."""
        if pace != CONTENT and (changed or self._content):
            self._age = 0.0
        self._content = pace == CONTENT
        self._wait = min(tuning.LATEST + pace * self._age, _SOON if doubtful else _SELDOM)

    def _lengthen_run(self, name: str) -> None:
        run = self._runs.get(name)
        if run is None:
            self._runs[name] = _Run(1, self._stamp_ns)
        elif abs(self._stamp_ns - run.stamp_ns) > 0.75 * _BEAT_NS:  # stamps jitter
            self._runs[name] = _Run(run.beats + 1, self._stamp_ns)
            self._alerted |= run.beats + 1 == tuning.LATEST

    def _end_run(self, name: str) -> None:
        self._alerted |= self._runs.pop(name).beats >= tuning.LATEST and not self._content
