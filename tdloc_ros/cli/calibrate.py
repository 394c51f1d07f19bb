"""`tdloc calibrate`: correct the beacon table and the parameters from a drive."""

import argparse
from typing import Any

from tdloc_ros.cli import loading, options
from tdloc_ros.cli.calibration_text import describe, warn_of_doubts
from tdloc_ros.cli.site_files import check_site_output, show_excerpting, show_progress, sum_up_site, write_site
from tdloc_ros.site.calibration import calibrate

_EXAMPLES = """
    tdloc calibrate delays.csv --beacons beacons.csv -o site
    tdloc calibrate monday tuesday --beacons tape.csv --propagation-speed 344.6 --move-beacons -o site
    tdloc locate delays.csv --params site/params.yaml -o track.csv
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "find latencies, the propagation speed, the errors' sizes and beacon positions from a drive"
    parser = options.add_command(subparsers, "calibrate", summary, _EXAMPLES)
    loading.add_recording(parser, several=True)
    loading.add_site(parser)
    words = "also correct the beacons' positions; the table then fixes only the frame"
    parser.add_argument("--move-beacons", action="store_true", help=words)
    options.add_output(parser, "DIR", "the folder for beacons.csv and params.yaml")


def run(arguments: argparse.Namespace) -> int:
    """Write the corrected site, and say what changed."""
    check_site_output(arguments)
    beacons, settings = loading.load_site(arguments)
    first, *others = map(show_excerpting, loading.load_recordings(arguments))
    with show_progress() as watch:
        result = calibrate(
            first, beacons, settings, other_drives=others, move_beacons=arguments.move_beacons, watch=watch
        )
    write_site(arguments, result.beacons, result.settings)
    print(describe(result, beacons, settings), flush=True)
    warn_of_doubts(result, arguments.move_beacons)
    sum_up_site(arguments, result.share_used)
    return 0
