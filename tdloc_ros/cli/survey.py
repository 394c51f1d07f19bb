"""`tdloc survey`: find where the beacons are from one drive."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tdloc_ros.cli import options
from tdloc_ros.model.errors import InputError, MissingExtraError

if TYPE_CHECKING:
    from tdloc_ros.site.survey import Survey

_log = logging.getLogger(__name__)
_UNCERTAINTY, _PICTURE = "uncertainty.csv", "survey.png"

_EXAMPLES = """
    tdloc survey my_bag --propagation-speed 344.6 -o site
    tdloc survey delays.csv --beacons heights.csv --height 0.3 --odometry wheels.csv -o site
    tdloc survey new_aisle --params site/params.yaml -o larger_site
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "survey", "find the beacons' positions from one drive", _EXAMPLES)
    options.add_recording(parser)
    words = "what you know of the beacons, id[,x,y][,z][,latency], with any cell left blank"
    parser.add_argument("--beacons", type=Path, metavar="FILE", help=words)
    parser.add_argument("--params", type=Path, metavar="YAML", help="the node's parameter file; flags override it")
    parser.add_argument("--flip", action="store_true", help="give the mirror image of the layout")
    options.add_output(parser, "DIR", f"the folder for beacons.csv, params.yaml, {_UNCERTAINTY} and {_PICTURE}")
    options.add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the site, and say how sure it is. A survey that leaves beacons out is written too, and then fails."""
    from tdloc_ros.cli.site_files import check_site_output, write_site
    from tdloc_ros.cli.survey_text import describe, uncertainty_table
    from tdloc_ros.files.beacons import read_partial_beacons
    from tdloc_ros.files.output import atomic_output
    from tdloc_ros.site.survey import survey

    check_site_output(arguments, _UNCERTAINTY, _PICTURE)
    table = arguments.beacons or options.given_params(arguments).get("beacons_file")
    known = read_partial_beacons(str(table)) if table else {}
    inputs = list(options.watch_reading(options.load_recording(arguments)))
    settings = options.load_settings(arguments)
    try:
        result = survey(
            inputs, settings, known, flip=arguments.flip, watch=lambda step: options.show_status(f"{step}...")
        )
    finally:
        options.show_status("")

    if result.settings.side != settings.side:
        arguments.side = result.settings.side  # to be written as if it were given
    with atomic_output(arguments.output / _UNCERTAINTY) as temporary:
        temporary.write_text(uncertainty_table(result), encoding="utf-8")
        write_site(arguments, result.beacons, result.settings)
    written = ["beacons.csv", "params.yaml", _UNCERTAINTY, *_draw(arguments.output / _PICTURE, result)]
    print(describe(result, arguments.flip), flush=True)
    for warning in (*result.warnings, *(group.advice for group in result.unplaced)):
        _log.warning(warning)
    options.sum_up(arguments.output, f"{', '.join(written[:-1])} and {written[-1]}")
    if not result.complete:
        left = sum(len(group.ids) for group in result.unplaced)
        raise InputError(f"the survey is incomplete: it leaves out {left} of {left + len(result.beacons)} beacons")
    return 0


def _draw(path: Path, result: Survey) -> list[str]:
    """The picture's name, if it could be drawn."""
    from tdloc_ros.report.survey import draw_survey

    try:
        draw_survey(path, result)
    except MissingExtraError as error:
        path.unlink(missing_ok=True)  # one that --force was to replace shows another survey
        _log.warning(f"there is no picture. {error}")
        return []
    return [path.name]
