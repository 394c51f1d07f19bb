"""`tdloc plan`: how well a layout of beacons would cover the floor."""

import argparse
from typing import Any

from tdloc_ros.cli import loading, options
from tdloc_ros.model.errors import InputError
from tdloc_ros.report.plan import describe_plan, draw_plan
from tdloc_ros.site.coverage import map_coverage

_FORMATS = (".png", ".svg", ".pdf")

_EXAMPLES = """
    tdloc plan --beacons beacons.csv
    tdloc plan --beacons beacons.csv --max-range 8 --height 0.3 -o plan.png
    tdloc plan --params site/params.yaml --area -2 0 30 12 -o plan.svg
    tdloc plan --beacons microphones.csv --time-differences
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "map the accuracy that a layout of beacons allows; --max-range is how far they are heard"
    parser = options.add_command(subparsers, "plan", summary, _EXAMPLES)
    parser.add_argument(
        "--area",
        type=float,
        nargs=4,
        metavar=("XMIN", "YMIN", "XMAX", "YMAX"),
        help="the floor, in metres (default: the box round the beacons)",
    )
    parser.add_argument(
        "--time-differences",
        action="store_true",
        help="the vehicle's transmit time is unknown (TDOA): plan for arrival times, or their differences",
    )
    options.add_output(parser, "PICTURE", "a .png, .svg or .pdf file (default: plan.png)", default="plan.png")
    loading.add_site(parser)


def run(arguments: argparse.Namespace) -> int:
    """Draw the picture, and print its figures."""
    if arguments.output.suffix.lower() not in _FORMATS:
        raise InputError(f"{arguments.output}: the picture's name must end in one of {', '.join(_FORMATS)}")
    loading.check_output(arguments)
    beacons, settings = loading.load_site(arguments)
    coverage = map_coverage(beacons, settings, arguments.area, time_differences=arguments.time_differences)
    draw_plan(arguments.output, coverage)
    options.sum_up(arguments.output, describe_plan(coverage))
    return 0
