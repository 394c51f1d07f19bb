"""What `calibrate`, `survey` and `align` share: their progress bar, and the folder that they write."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count

from tdloc_ros.cli import loading, options
from tdloc_ros.diagnose.finding import listed
from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.files.output import atomic_output
from tdloc_ros.files.params import write_params
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.site.progress import Watch

_BEACONS, _PARAMS = "beacons.csv", "params.yaml"
# As flags, these say how to read one drive. Saved, they would keep a vehicle from following the weather, or its track.
_FOR_THIS_RUN = "propagation_speed_spread", "tracking"


@contextmanager
def show_progress() -> Iterator[Watch]:
    """On a terminal, a bar for each stage in turn."""
    bars: dict[str, Iterator[int]] = {}

    def watch(stage: str, total: int) -> None:
        if stage not in bars:
            bars.clear()  # which closes the last one
            bars[stage] = iter(options.progress(count(), stage, total))
        next(bars[stage])

    try:
        yield watch
    finally:
        bars.clear()


def show_excerpting(drive: Iterable[Input]) -> Iterator[Input]:
    """The drive's inputs. Their bar appears only once the fit goes through them for the parts that it needs."""
    yield from options.progress(drive, "choosing")


def check_site_output(arguments: argparse.Namespace, *others: str) -> None:
    """Refuse, before any work, an output folder where these files, or the `others` named, may not be written."""
    folder = arguments.output
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder; {_BEACONS} and {_PARAMS} are written into one")
    loading.check_output(arguments, *(folder / name for name in (_BEACONS, _PARAMS, *others)))


def write_site(arguments: argparse.Namespace, beacons: Beacons, settings: Settings) -> None:
    """Write both files or neither. The parameters are those that the user gave, and what `settings` has changed."""
    given = loading.load_settings(arguments)
    flags = {name: value for name, value in options.given_settings(arguments).items() if name not in _FOR_THIS_RUN}
    changed = {name: value for name in Settings.specs() if (value := getattr(settings, name)) != getattr(given, name)}
    values = {
        **loading.given_params(arguments),
        **flags,
        "beacons_file": _BEACONS,
        "propagation_speed": settings.propagation_speed,
        **changed,
    }
    with atomic_output(arguments.output / _BEACONS) as table, atomic_output(arguments.output / _PARAMS) as params:
        write_beacons(table, beacons)
        write_params(params, values)


def sum_up_site(arguments: argparse.Namespace, share_used: float, *others: str) -> None:
    """Name the files that were written, and say if only a share of the pings went into them."""
    summary = listed([_BEACONS, _PARAMS, *others])
    if share_used < 1:
        summary += f", from {share_used:.0%} of the pings; the rest show nothing new"
    options.sum_up(arguments.output, summary)
