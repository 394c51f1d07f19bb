"""`tdloc survey`: find where the beacons are from a drive."""

import argparse
import logging
from pathlib import Path
from typing import Any

from tdloc_ros.cli import loading, options
from tdloc_ros.cli.site_files import check_site_output, show_excerpting, show_progress, sum_up_site, write_site
from tdloc_ros.cli.survey_text import describe, uncertainty_table
from tdloc_ros.files.output import atomic_output
from tdloc_ros.model.errors import InputError, MissingExtraError
from tdloc_ros.report.survey import draw_survey
from tdloc_ros.site.survey import Survey, survey

_log = logging.getLogger(__name__)
_UNCERTAINTY, _PICTURE = "uncertainty.csv", "survey.png"

_EXAMPLES = """
    tdloc survey my_bag --propagation-speed 344.6 -o site
    tdloc survey delays.csv --beacons heights.csv --height 0.3 --odometry wheels.csv -o site
    tdloc survey monday tuesday --params site/params.yaml -o larger_site
    tdloc survey short_drive --params site/params.yaml --replace b3 -o mended_site
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "survey", "find the beacons' positions from a drive", _EXAMPLES)
    loading.add_recording(parser, several=True)
    words = "what you know of the beacons, id[,x,y][,z][,latency][,sigma], with any cell left blank"
    parser.add_argument("--beacons", type=Path, metavar="FILE", help=words)
    parser.add_argument("--params", type=Path, metavar="YAML", help="the node's parameter file; flags override it")
    words = "survey this beacon anew, or drop it if it is silent, and leave the rest alone; may be given several times"
    parser.add_argument("--replace", action="append", default=[], metavar="ID", help=words)
    parser.add_argument("--flip", action="store_true", help="give the mirror image of the layout")
    options.add_output(parser, "DIR", f"the folder for beacons.csv, params.yaml, {_UNCERTAINTY} and {_PICTURE}")
    options.add_settings(parser)
    loading.add_origin(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the site, and say how sure it is. A survey that leaves beacons out is written too, and then fails."""
    check_site_output(arguments, _UNCERTAINTY, _PICTURE)
    table = loading.load_survey_table(arguments)
    known = {name: (*row, table.sigmas.get(name, 0.0)) for name, row in table.known.items()}
    first, *others = map(show_excerpting, loading.load_recordings(arguments))
    settings = loading.load_settings(arguments)
    with show_progress() as watch:
        result = survey(
            first, settings, known, other_drives=others, replace=arguments.replace, flip=arguments.flip, watch=watch
        )

    with atomic_output(arguments.output / _UNCERTAINTY) as temporary:
        temporary.write_text(uncertainty_table(result), encoding="utf-8")
        write_site(arguments, result.beacons, result.settings)
    pictures = _draw(arguments.output / _PICTURE, result)
    print(describe(result, arguments.flip), flush=True)
    for warning in (*result.warnings, *(group.advice for group in result.unplaced)):
        _log.warning("%s", warning)
    sum_up_site(arguments, result.share_used, _UNCERTAINTY, *pictures)
    if not result.complete:
        left = sum(len(group.ids) for group in result.unplaced)
        raise InputError(f"the survey is incomplete: it leaves out {left} of {left + len(result.beacons)} beacons")
    return 0


def _draw(path: Path, result: Survey) -> list[str]:
    """The picture's name, if it could be drawn."""
    try:
        draw_survey(path, result)
    except MissingExtraError as error:
        path.unlink(missing_ok=True)  # one that --force was to replace shows another survey
        _log.warning(f"there is no picture. {error}")
        return []
    return [path.name]
