"""`tdloc locate`: the track of a recording, by the localizer that the node runs."""

import argparse
from collections.abc import Iterable, Iterator
from typing import Any

from tdloc_ros.cli import loading, options
from tdloc_ros.cli.tally import Tally
from tdloc_ros.files.bag.layout import is_bag
from tdloc_ros.files.output import is_stream
from tdloc_ros.files.readings import by_time
from tdloc_ros.files.recording import output_format, write_recording, write_track
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.truth import TrueState
from tdloc_ros.model.update import Update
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
        parser, "TRACK", "a CSV file (- for standard output) or a bag; from a bag, a plain name gets a bag"
    )
    options.add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the track, and sum it up."""
    format = _format(arguments)
    loading.check_output(arguments)
    beacons, settings = loading.load_site(arguments)
    localizer, tally = Localizer(beacons, settings), Tally()
    inputs = loading.load_recording(arguments)
    written = 0

    def estimates() -> Iterator[Estimate]:
        nonlocal written
        for estimate in (_smoothed if arguments.smooth else _filtered)(localizer, inputs, tally):
            written += 1
            yield estimate
        tally.add_findings(localizer.conclude())
        tally.close(written)

    if format != "csv" and loading.open_recording(arguments).has(TrueState):  # evo compares two topics of one bag
        truth = loading.load_stream(arguments, TrueState, None, None)
        write_recording(arguments.output, by_time(truth, estimates()), format)
    else:
        write_track(arguments.output, estimates(), format)
    options.sum_up(arguments.output, f"{written} estimates from {tally.inputs}")
    return 0


def _format(arguments: argparse.Namespace) -> str:
    plain_name = arguments.output.suffix in ("", ".bag") and not is_stream(arguments.output)
    if plain_name and not arguments.format and is_bag(arguments.recording):
        return "sqlite3"
    return output_format(arguments.output, arguments.format)


def _filtered(localizer: Localizer, inputs: Iterable[Input], tally: Tally) -> Iterator[Estimate]:
    updates = tally.count_updates(replay(localizer, tally.count_inputs(options.progress(inputs, "locating"))))
    return (update.estimate for update in updates if update.estimate is not None)


def _smoothed(localizer: Localizer, inputs: Iterable[Input], tally: Tally) -> Iterator[Estimate]:
    from tdloc_ros.track.smoother import smooth

    def watch(updates: Iterable[Update]) -> Iterator[Update]:
        yield from tally.count_updates(options.progress(updates, "locating", tally.pings))
        options.show_status("smoothing...")

    counted = tally.count_inputs(options.watch_reading(inputs))
    try:
        yield from smooth(counted, localizer.beacons, localizer.settings, watch=watch, localizer=localizer)
    finally:
        options.show_status("")
