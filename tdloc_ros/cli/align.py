"""`tdloc align`: put a site into the frame of another localizer's track."""

import argparse
import logging
import math
from typing import Any

from tdloc_ros.cli import loading, options
from tdloc_ros.cli.calibration_text import describe, warn_of_doubts, with_sigma
from tdloc_ros.cli.site_files import check_site_output, show_excerpting, show_progress, sum_up_site, write_site
from tdloc_ros.site.alignment import Alignment, align

_log = logging.getLogger(__name__)

_JUMPED = 0.05  # of the reference; less is the tail of its usual errors

_EXAMPLES = """
    tdloc align my_bag --reference /amcl_pose --params site/params.yaml -o in_map
    tdloc align delays.csv --reference slam.tum --beacons beacons.csv -o in_map
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "put a site into the frame of another localizer's track, and calibrate it against that track"
    parser = options.add_command(subparsers, "align", summary, _EXAMPLES)
    loading.add_recording(parser)
    loading.add_reference(parser)
    words = "roughly by how much the pings' clock reads later than the reference's, if that is more than a few seconds"
    parser.add_argument("--lag", type=float, default=0.0, metavar="SECONDS", help=words)
    loading.add_site(parser)
    parser.add_argument("--move-beacons", action="store_true", help="also correct each beacon's position")
    options.add_output(parser, "DIR", "the folder for beacons.csv and params.yaml")


def run(arguments: argparse.Namespace) -> int:
    """Write the site in the reference's frame, and say how well that is known."""
    check_site_output(arguments)
    beacons, settings = loading.load_site(arguments)
    inputs = show_excerpting(loading.load_recording(arguments))
    reference = loading.load_reference(arguments)
    with show_progress() as watch:
        result = align(
            inputs, reference, beacons, settings, lag=arguments.lag, move_beacons=arguments.move_beacons, watch=watch
        )
    calibration = result.calibration
    if arguments.origin is None:  # where the old frame lay on the globe says nothing of the new one
        for name in ("origin", "bearing"):
            loading.given_params(arguments).pop(name, None)
    write_site(arguments, calibration.beacons, calibration.settings)
    print(*_describe_frame(result), describe(calibration, result.moved, settings), sep="\n", flush=True)
    if result.jumped > _JUMPED:
        _log.warning("the reference jumps: %.0f%% of it disagrees with the rest, and was left out", 100 * result.jumped)
    warn_of_doubts(calibration, arguments.move_beacons)
    sum_up_site(arguments, calibration.share_used)
    return 0


def _describe_frame(result: Alignment) -> list[str]:
    def coordinates(values: Any) -> str:
        known = zip("xyz", values, result.centre_sigma, strict=True)
        return ", ".join(f"{axis} {with_sigma(value, sigma, '+')}" for axis, value, sigma in known if sigma)

    turn = with_sigma(math.degrees(result.turn), math.degrees(result.turn_sigma), "+")
    old_centre = (result.centre - result.motion.shift) @ result.motion.turn
    return [
        f"mirror image       {'yes: y becomes -y, before the turn' if result.motion.mirrored else 'no'}",
        f"turn               {turn}°, anticlockwise",
        f"shift              {coordinates(result.centre - old_centre)} m, of the beacons' centre",
        f"lag                {with_sigma(result.lag, result.lag_sigma, '+')} s, by which the pings' clock reads later",
        f"tracks agree       mostly within {result.miss:.3f} m",
    ]
