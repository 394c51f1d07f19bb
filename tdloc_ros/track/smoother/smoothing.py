"""Smooth a recording: run the localizer, and fit one track to what it writes in its history."""

from collections.abc import Callable, Iterable, Iterator

from tdloc_ros.model import tuning
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.update import Update
from tdloc_ros.track.history import FilterHistory
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.smoother.window import Progress, Window

Watch = Callable[[Iterable[Update]], Iterable[Update]]


def smooth(
    inputs: Iterable[Input],
    beacons: Beacons,
    settings: Settings,
    *,
    watch: Watch = iter,
    localizer: Localizer | None = None,
) -> list[Estimate]:
    """An estimate for each ping where the position is known, using later pings as well as earlier ones.

    A localizer runs first: give your own to read its findings afterwards. Its updates pass through `watch`.
    """
    localizer = localizer or Localizer(beacons, settings)
    track = list(smooth_lazily(localizer, inputs, watch=watch))
    return [estimate for estimate in map(localizer.cover, track) if estimate]


def smooth_lazily(
    localizer: Localizer,
    inputs: Iterable[Input],
    *,
    watch: Watch = iter,
    progress: Progress = lambda steps, count: steps,
) -> Iterator[Estimate]:
    """The same in bounded memory. Once they end, pass each through `localizer.cover`, for faults that showed late.

    The steps of each pass go through `progress`.
    """
    localizer.configure(localizer.settings.changed(tracking=True))
    localizer.history = history = FilterHistory()
    localizer.reset()
    window = Window(history.stretches[0], progress)

    def finish_ended_stretches() -> Iterator[Estimate]:
        nonlocal window
        while len(history.stretches) > 1:
            yield from window.smooth(is_last=True)
            del history.stretches[0]
            window = Window(history.stretches[0], progress)

    look_period = tuning.WINDOW_STEPS // 100  # pings; counting the steps takes a while
    for count, _ in enumerate(watch(replay(localizer, inputs))):
        yield from finish_ended_stretches()
        if count % look_period == 0 and window.is_full():
            yield from window.smooth(is_last=False)
    localizer.conclude()
    localizer.history = None
    yield from finish_ended_stretches()
    yield from window.smooth(is_last=True)
