"""`tdloc locate`: the track of a recording, by the localizer that the node runs."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from tdloc_ros.cli import options
from tdloc_ros.model.errors import InputError

if TYPE_CHECKING:
    from tdloc_ros.cli._tally import Tally
    from tdloc_ros.model.estimate import Estimate
    from tdloc_ros.model.inputs import Ping, WheelOdometry
    from tdloc_ros.track.localizer import Localizer

_log = logging.getLogger(__name__)

_WORRYING_SHARE = 0.1  # of the pings with no estimate; a few are usual while a track starts

_EXAMPLES = """
    tdloc locate delays.csv --beacons beacons.csv -o track.csv
    tdloc locate delays.csv --beacons beacons.csv --odometry odometry.csv --smooth -o track.csv
    tdloc locate my_bag --params site/params.yaml --topic /car1/time_delays -o track.mcap
    tdloc locate uwb.csv --beacons anchors.csv --propagation-speed 299792458 --delay-sigma 1e-9 -o track.csv
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "locate", "turn a recording into a track", _EXAMPLES)
    options.add_recording(parser)
    options.add_site(parser)
    parser.add_argument("--smooth", action="store_true", help="the best track in hindsight, using later pings too")
    options.add_output(parser, "TRACK", "the track to write: a CSV file, or a bag")
    options.add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the track, and sum it up."""
    from tdloc_ros.cli._tally import Tally
    from tdloc_ros.files.output import is_stream
    from tdloc_ros.files.recording import write_track
    from tdloc_ros.track.localizer import Localizer

    options.check_output(arguments)
    beacons, settings = options.load_site(arguments)
    localizer, tally = Localizer(beacons, settings), Tally(beacons)
    inputs = tally.count_inputs(options.progress(options.load_recording(arguments), "locating"))
    written = 0

    def estimates() -> Iterator[Estimate]:
        nonlocal written
        for estimate in (_smoothed if arguments.smooth else _filtered)(localizer, inputs, tally):
            written += 1
            yield estimate
        tally.warn_of_problems()
        if not written:
            raise InputError(f"none of the {tally.pings} pings gave a position: {tally.why_no_estimate()}")

    write_track(arguments.output, estimates(), arguments.format)
    if tally.pings - written > _WORRYING_SHARE * tally.pings:
        _log.warning("%d pings have no estimate: %s", tally.pings - written, tally.why_no_estimate())
    wheels = f" and {tally.wheel_readings} wheel odometry readings" if tally.wheel_readings else ""
    summary = f"{arguments.output}: {written} estimates from {tally.pings} pings{wheels}"
    print(summary, file=sys.stderr if is_stream(arguments.output) else sys.stdout)
    return 0


def _filtered(localizer: Localizer, inputs: Iterable[Ping | WheelOdometry], tally: Tally) -> Iterator[Estimate]:
    from tdloc_ros.model.inputs import Ping

    for item in inputs:
        if isinstance(item, Ping):
            update = localizer.add_ping(item)
            tally.add_update(update)
            if update.estimate is not None:
                yield update.estimate
        else:
            tally.add_problems(item.stamp_ns, localizer.add_odometry(item))


def _smoothed(localizer: Localizer, inputs: Iterable[Ping | WheelOdometry], tally: Tally) -> Iterator[Estimate]:
    from tdloc_ros.track.smoother import smooth

    yield from smooth(inputs, localizer.beacons, localizer.settings)
