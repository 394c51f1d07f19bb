"""`tdloc report`: one HTML page on a recording. `tdloc view` shares its flags and its analysis."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from tdloc_ros.cli import options
from tdloc_ros.model.errors import InputError

if TYPE_CHECKING:
    from typing import Any

    from tdloc_ros.model.estimate import Estimate
    from tdloc_ros.model.truth import TrueState
    from tdloc_ros.report.analysis import Analysis

T = TypeVar("T")

_MOST_LINES = 20
_EXAMPLES = """
    tdloc report run --params run/params.yaml
    tdloc report delays.csv --beacons beacons.csv --truth truth.csv -o report.html
    tdloc report my_bag --params site/params.yaml --track live.csv --track smoothed.csv
    tdloc report my_bag --params site/params.yaml --track my_bag --truth-topic /mocap/pose
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "report", "show what happened in a run, on one HTML page", _EXAMPLES)
    options.add_recording(parser)
    add_truth_and_tracks(parser)
    options.add_output(parser, "HTML", "the page to write (default: report.html)", default="report.html")
    options.add_site(parser)


def add_truth_and_tracks(parser: argparse.ArgumentParser) -> None:
    """The flags that `analyse_recording` reads, besides those of the recording and the site."""
    truth = parser.add_mutually_exclusive_group()
    words = "ground truth, stamp,x,y[,z,vx,vy,vz,yaw,roll,pitch] (default: the run's own)"
    truth.add_argument("--truth", type=Path, metavar="FILE|BAG", help=words)
    truth.add_argument("--no-truth", dest="truth", action="store_const", const=False, help="leave out the run's truth")
    parser.add_argument("--truth-topic", metavar="NAME", help="its topic (default: ground_truth beside the delays)")
    words = "a track to draw and score; give several to compare them (default: replay the recording)"
    parser.add_argument("--track", type=Path, action="append", default=[], metavar="FILE|BAG", help=words)
    words = "a track's topic; may be given several times (default: odometry beside the delays)"
    parser.add_argument("--track-topic", action="append", default=[], metavar="NAME", help=words)


def run(arguments: argparse.Namespace) -> int:
    """Write the page, and print its findings."""
    from tdloc_ros.report import html
    from tdloc_ros.report.page import render_report
    from tdloc_ros.report.style import require_matplotlib

    check_page(arguments)
    require_matplotlib()
    analyses = analyse_recording(arguments)
    options.show_status("drawing")
    page = render_report(analyses, f"Localization report: {arguments.recording.absolute().name}")
    options.show_status("")
    html.save(arguments.output, page)
    options.sum_up(arguments.output, _sum_up(analyses))
    return 0


def check_page(arguments: argparse.Namespace) -> None:
    """Refuse, before any work, an output that cannot or should not be written."""
    if arguments.output.is_dir():
        raise InputError(f"{arguments.output} is a folder; name the page, such as {arguments.output / 'report.html'}")
    options.check_output(arguments)


def analyse_recording(arguments: argparse.Namespace) -> list[Analysis]:
    """One analysis for each track that is given, or else for the replayed one."""
    from tdloc_ros.report.analysis import analyse_tracks
    from tdloc_ros.report.recorder import replay_run

    beacons, settings = options.load_site(arguments)
    inputs = options.load_recording(arguments)
    truth, tracks = _read_truth(arguments), _read_tracks(arguments)  # a bad file is refused before the long part
    return analyse_tracks(replay_run(beacons, options.progress(inputs, "replaying"), settings), truth, tracks)


def _read_truth(arguments: argparse.Namespace) -> Iterable[TrueState]:
    from tdloc_ros.model.truth import TrueState

    if arguments.truth is False:
        return ()
    if arguments.truth or arguments.truth_topic or options.open_recording(arguments).has(TrueState):
        return _read(arguments, TrueState, arguments.truth, arguments.truth_topic)
    return ()


def _read_tracks(arguments: argparse.Namespace) -> dict[str, Iterable[Estimate]]:
    """By name. Topics are those of the tracks that are bags, or with no such track, of the recording."""
    from tdloc_ros.files.bag.layout import is_bag
    from tdloc_ros.model.estimate import Estimate

    paths, topics = list(arguments.track), arguments.track_topic
    if topics and not any(map(is_bag, paths)):
        paths.insert(0, arguments.recording)
    tracks: dict[str, Iterable[Estimate]] = {}
    for path in paths:
        for topic in topics if topics and (is_bag(path) or path == arguments.recording) else [None]:
            tracks[f"{path} {topic}" if topic else str(path)] = _read(arguments, Estimate, path, topic)
    return tracks


def _read(arguments: argparse.Namespace, kind: type[T], path: Path | None, topic: str | None) -> Iterator[T]:
    from tdloc_ros.files.run import open_run

    if path and path != arguments.recording:
        return open_run(path, options.watch_reading).read(kind, topic)
    return options.open_recording(arguments).read(kind, topic)


def _sum_up(analyses: list[Analysis]) -> str:
    from tdloc_ros.report.findings import list_findings
    from tdloc_ros.report.words import count

    findings = list_findings(analyses)
    lines = [f"a report with {count(len(findings), 'finding')}"]
    lines += [
        f"{'!' if each.warning else '-'} {each.headline}. {each.detail}".rstrip() for each in findings[:_MOST_LINES]
    ]
    if len(findings) > _MOST_LINES:
        lines.append(f"and {len(findings) - _MOST_LINES} more on the page")
    for analysis in analyses:
        if analysis.errors:
            of = f" of {analysis.name}" if len(analyses) > 1 else ""
            lines.append(f"Position error{of}: {analysis.errors.sum_up().position_rmse:.6f} m RMS")
    return "\n".join(lines)
