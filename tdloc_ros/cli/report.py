"""`tdloc report`: one HTML page on a recording."""

import argparse
import math
from pathlib import Path
from typing import Any

from tdloc_ros.cli import options
from tdloc_ros.model.errors import InputError

_MOST_LINES = 20
_EXAMPLES = """
    tdloc report run --params run/params.yaml
    tdloc report delays.csv --beacons beacons.csv --truth truth.csv -o report.html
    tdloc report my_bag --params site/params.yaml --track smoothed.csv
    tdloc report my_bag --params site/params.yaml --track my_bag --truth-topic /mocap/pose
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "report", "show what happened in a run, on one HTML page", _EXAMPLES)
    options.add_recording(parser)
    truth = parser.add_mutually_exclusive_group()
    truth.add_argument(
        "--truth",
        type=Path,
        metavar="FILE|BAG",
        help="ground truth, stamp,x,y[,z,vx,vy,vz,yaw,roll,pitch] (default: the run's own)",
    )
    truth.add_argument("--no-truth", dest="truth", action="store_const", const=False, help="leave out the run's truth")
    parser.add_argument("--truth-topic", metavar="NAME", help="its topic (default: ground_truth beside the delays)")
    parser.add_argument(
        "--track", type=Path, metavar="FILE|BAG", help="a track to draw and score (default: replay the recording)"
    )
    parser.add_argument("--track-topic", metavar="NAME", help="its topic (default: odometry beside the delays)")
    options.add_output(parser, "HTML", "the page to write (default: report.html)", default="report.html")
    options.add_site(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the page, and print its findings."""
    from tdloc_ros.files.run import open_run
    from tdloc_ros.model.estimate import Estimate
    from tdloc_ros.model.truth import TrueState
    from tdloc_ros.report.page import write_report

    if arguments.output.is_dir():
        raise InputError(f"{arguments.output} is a folder; name the page, such as {arguments.output / 'report.html'}")
    options.check_output(arguments)
    beacons, settings = options.load_site(arguments)
    recording = options.open_recording(arguments)
    inputs = options.progress(options.load_recording(arguments, recording), "replaying")

    def read(kind: type, path: Path | None, topic: str | None) -> Any:
        source = open_run(path, options.watch_reading) if path and path != arguments.recording else recording
        return source.read(kind, topic)

    truth, track = (), None
    if arguments.truth or (arguments.truth is None and (arguments.truth_topic or recording.has(TrueState))):
        truth = read(TrueState, arguments.truth, arguments.truth_topic)
    if arguments.track or arguments.track_topic:
        track = read(Estimate, arguments.track, arguments.track_topic)
    title = f"Localization report: {arguments.recording.absolute().name}"
    report = write_report(arguments.output, beacons, inputs, settings, truth=truth, track=track, title=title)

    count = len(report.findings)
    lines = [f"{'!' if each.warning else '-'} {each.text}. {each.detail}".rstrip() for each in report.findings]
    lines[_MOST_LINES:] = [f"and {count - _MOST_LINES} more on the page"] * (count > _MOST_LINES)
    if not math.isnan(report.position_rmse):
        lines.append(f"Position error: {report.position_rmse:.6f} m RMS")
    options.sum_up(arguments.output, "\n".join([f"a report with {count} finding{'' if count == 1 else 's'}", *lines]))
    return 0
