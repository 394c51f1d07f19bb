"""`tdloc locate`: the track of a recording, by the localizer that the node runs."""

import argparse
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tdloc_ros.cli import loading, options
from tdloc_ros.cli.tally import Tally
from tdloc_ros.files.bag.layout import STORAGE_BY_SUFFIX, is_bag
from tdloc_ros.files.output import is_stream
from tdloc_ros.files.readings import by_time, in_batches
from tdloc_ros.files.recording import output_format, write_recording, write_track
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

_EXAMPLES = """
    tdloc locate delays.csv --beacons beacons.csv -o track.csv
    tdloc locate delays.csv --beacons beacons.csv --odometry odometry.csv --smooth -o track.csv
    tdloc locate my_bag --params site/params.yaml --topic /car1/time_delays -o track.mcap
    tdloc locate uwb.csv --beacons anchors.csv --propagation-speed 299792458 --range-sigma 0.15 -o track.csv
    tdloc locate delays.csv --beacons beacons.csv --imu imu.csv --transducers transducers.csv -o track.csv
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "locate", "turn a recording into a track", _EXAMPLES)
    loading.add_recording(parser)
    loading.add_site(parser)
    parser.add_argument("--smooth", action="store_true", help="the best track in hindsight, using later pings too")
    options.add_output(
        parser, "TRACK", "a CSV file (- for standard output), a .tum file or a bag; from a bag, a plain name gets a bag"
    )
    options.add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the track, and sum it up."""
    format = _format(arguments)
    loading.check_output(arguments)
    beacons, settings = loading.load_site(arguments)
    recording = loading.load_recording(arguments)
    locator = _Locator(beacons, settings, arguments.smooth)
    if recording.tags:
        from tdloc_ros.cli.fleet import fleet_tracks

        with fleet_tracks(recording, locator.locate) as estimates:  # each worker gets a copy of the locator
            _write(arguments, estimates, format, beacons.origin)
        options.sum_up(arguments.output, f"{estimates.count} estimates from {len(recording.tags)} tags")
    else:
        _write(arguments, locator.locate(recording), format, beacons.origin, with_truth=True)
        options.sum_up(arguments.output, f"{locator.count} estimates from {locator.tally.inputs}")
    return 0


def _write(
    arguments: argparse.Namespace,
    estimates: Iterable[Any],
    format: str,
    origin: Origin | None,
    with_truth: bool = False,
) -> None:
    is_a_bag = format in STORAGE_BY_SUFFIX.values()
    if is_a_bag and with_truth and loading.open_recording(arguments).has(TrueState):  # evo compares a bag's topics
        truth = loading.load_stream(arguments, TrueState, None, None)
        write_recording(arguments.output, by_time(truth, estimates), format)
    else:
        write_track(arguments.output, estimates, format, origin=origin)


def _format(arguments: argparse.Namespace) -> str:
    plain_name = arguments.output.suffix in ("", ".bag") and not is_stream(arguments.output)
    if plain_name and not arguments.format and is_bag(arguments.recording):
        return "sqlite3"
    return output_format(arguments.output, arguments.format)


class _Locator:
    """Tracks one vehicle, and counts what goes in and out."""

    def __init__(self, beacons: Beacons, settings: Settings, smooth: bool) -> None:
        self._beacons, self._settings, self._smooth = beacons, settings, smooth
        self.tally, self.count = Tally(), 0

    def locate(self, inputs: Iterable[Input]) -> Iterator[Estimate]:
        """Ends by warning of what went wrong, and raises `InputError` if the track is not to be trusted."""
        localizer = Localizer(self._beacons, self._settings)
        counted = in_batches(self.tally.count_inputs(options.progress(inputs, "locating")))
        track = self._smoothed if self._smooth else self._filtered
        for estimate in in_batches(track(localizer, counted)):
            self.count += 1
            yield estimate
        self.tally.add_findings(localizer.conclude())
        self.tally.close(self.count)

    def _filtered(self, localizer: Localizer, inputs: Iterable[Input]) -> Iterator[Estimate]:
        updates = self.tally.count_updates(replay(localizer, inputs))
        return (update.estimate for update in updates if update.estimate is not None)

    def _smoothed(self, localizer: Localizer, inputs: Iterable[Input]) -> Iterator[Estimate]:
        """The track waits in a scratch file for the verdict on the whole recording, which may widen or withhold it."""
        from tdloc_ros.cli.fleet import Pile
        from tdloc_ros.track.smoother import smooth_lazily

        def progress(steps: Iterable[Any], count: int) -> Iterable[Any]:
            return options.progress(steps, "smoothing", count)

        with tempfile.TemporaryDirectory(prefix="tdloc-") as scratch:
            track = Pile(Path(scratch, "track"))
            for estimate in smooth_lazily(localizer, inputs, watch=self.tally.count_updates, progress=progress):
                track.add(estimate)
            yield from filter(None, map(localizer.cover, options.progress(track, "writing", track.count)))
