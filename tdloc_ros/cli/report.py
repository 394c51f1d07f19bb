"""`tdloc report`: one HTML page on a recording. `tdloc view` shares its flags and its analysis."""

import argparse
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tdloc_ros.cli import loading, options
from tdloc_ros.cli.fleet import split_fleet
from tdloc_ros.files.bag.layout import is_bag
from tdloc_ros.files.run import SoundRun
from tdloc_ros.files.sources import Recording, select
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report import html
from tdloc_ros.report.analysis import Analysis, Tag, analyse_fleet, analyse_tracks
from tdloc_ros.report.findings import list_findings
from tdloc_ros.report.page import render_report
from tdloc_ros.report.recorder import replay_run
from tdloc_ros.report.style import require_matplotlib
from tdloc_ros.report.words import count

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
    loading.add_recording(parser)
    add_truth_and_tracks(parser)
    words = "for a WAV file, draw the first ping from this time on (default: 2)"
    parser.add_argument("--waveform-at", type=float, default=2.0, metavar="SECONDS", help=words)
    options.add_output(parser, "HTML", "the page to write (default: report.html)", default="report.html")
    loading.add_site(parser)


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
    check_page(arguments)
    require_matplotlib()
    site, recording = loading.load_site(arguments), loading.load_recording(arguments)
    analyses = analyse_recording(arguments, recording, *site)
    options.show_status("drawing")
    source, waveform = loading.open_recording(arguments), ""
    if isinstance(source, SoundRun):
        from tdloc_ros.report.waveform import waveform_section  # SciPy's filters take long to import

        waveform = waveform_section(source.sound, recording, analyses[0].run, arguments.waveform_at)
    page = render_report(analyses, f"Localization report: {arguments.recording.absolute().name}", waveform)
    options.show_status("")
    html.save(arguments.output, page)
    options.sum_up(arguments.output, _sum_up(analyses))
    return 0


def check_page(arguments: argparse.Namespace) -> None:
    """Refuse, before any work, an output that cannot or should not be written."""
    if arguments.output.is_dir():
        raise InputError(f"{arguments.output} is a folder; name the page, such as {arguments.output / 'report.html'}")
    loading.check_output(arguments)


def analyse_recording(
    arguments: argparse.Namespace, recording: Recording, beacons: Beacons, settings: Settings
) -> list[Analysis]:
    """One analysis for each track that is given, or else for each vehicle's replayed one."""
    if recording.tags and not (arguments.track or arguments.track_topic):
        return analyse_fleet(beacons, _split_fleet(arguments, recording), settings)
    truth: Iterable[TrueState] = ()
    if _has_truth(arguments):
        truth = loading.load_stream(arguments, TrueState, arguments.truth, arguments.truth_topic)
    tracks = _read_tracks(arguments)  # a bad file is refused before the long part
    return analyse_tracks(replay_run(beacons, options.progress(recording, "replaying"), settings), truth, tracks)


def _has_truth(arguments: argparse.Namespace) -> bool:
    if arguments.truth is False:
        return False
    return bool(arguments.truth or arguments.truth_topic or loading.open_recording(arguments).has(TrueState))


def _split_fleet(arguments: argparse.Namespace, recording: Recording) -> Iterator[Tag]:
    """Truth that names no tag is no tag's."""
    truth = None
    if _has_truth(arguments):
        source = loading.source(arguments, arguments.truth, arguments.truth_topic)
        truth = (source.run or loading.open_recording(arguments)).read(TrueState, source.topic)
    with tempfile.TemporaryDirectory(prefix="tdloc-") as scratch:
        for name, inputs in options.progress(split_fleet(recording, Path(scratch)).items(), "replaying the tags"):
            yield Tag(name, inputs, select(truth, [name]) if truth and name in truth.tags else ())


def _read_tracks(arguments: argparse.Namespace) -> dict[str, Iterable[Estimate]]:
    """By name. Topics are those of the tracks that are bags, or with no such track, of the recording."""
    paths, topics = list(arguments.track), arguments.track_topic
    if topics and not any(map(is_bag, paths)):
        paths.insert(0, arguments.recording)
    tracks: dict[str, Iterable[Estimate]] = {}
    for path in paths:
        for topic in topics if topics and (is_bag(path) or path == arguments.recording) else [None]:
            tracks[f"{path} {topic}" if topic else str(path)] = loading.load_stream(arguments, Estimate, path, topic)
    return tracks


def _sum_up(analyses: list[Analysis]) -> str:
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
