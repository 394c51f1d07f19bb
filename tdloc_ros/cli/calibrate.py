"""`tdloc calibrate`: correct the beacon table and the parameters from one drive."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from tdloc_ros.cli import options

if TYPE_CHECKING:
    from tdloc_ros.model.update import Update

_EXAMPLES = """
    tdloc calibrate delays.csv --beacons beacons.csv -o site
    tdloc calibrate my_bag --beacons tape.csv --propagation-speed 344.6 --move-beacons -o site
    tdloc locate delays.csv --params site/params.yaml -o track.csv
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "find latencies, the propagation speed, the errors' sizes and beacon positions from one drive"
    parser = options.add_command(subparsers, "calibrate", summary, _EXAMPLES)
    options.add_recording(parser)
    options.add_site(parser)
    words = "also correct the beacons' positions; the table then fixes only the frame"
    parser.add_argument("--move-beacons", action="store_true", help=words)
    options.add_output(parser, "DIR", "the folder for beacons.csv and params.yaml")


def run(arguments: argparse.Namespace) -> int:
    """Write the corrected site, and say what changed."""
    from tdloc_ros.cli.calibration_text import describe, warn_of_doubts
    from tdloc_ros.cli.site_files import check_site_output, write_site
    from tdloc_ros.cli.tally import Tally
    from tdloc_ros.site.calibration import calibrate

    check_site_output(arguments)
    beacons, settings = options.load_site(arguments)
    tally = Tally()

    def watch(updates: Iterable[Update]) -> Iterator[Update]:
        yield from tally.count_updates(options.progress(updates, "locating", tally.pings))
        options.show_status("calibrating...")

    inputs = tally.count_inputs(options.watch_reading(options.load_recording(arguments)))
    try:
        result = calibrate(inputs, beacons, settings, move_beacons=arguments.move_beacons, watch=watch)
    finally:
        options.show_status("")
        tally.warn_of_problems()

    write_site(arguments, result.beacons, result.settings)
    print(describe(result, beacons, settings), flush=True)
    warn_of_doubts(result, settings, arguments.move_beacons)
    options.sum_up(arguments.output, f"beacons.csv and params.yaml, from {tally.pings} pings")
    return 0
