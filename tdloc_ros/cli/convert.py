"""`tdloc convert`: a run from CSV to a bag, or back."""

import argparse
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tdloc_ros.cli import options
from tdloc_ros.model.errors import InputError

_log = logging.getLogger(__name__)

_EXAMPLES = """
    tdloc convert my_bag -o tables
    tdloc convert my_bag --topic /car2/time_delays -o delays.csv
    tdloc convert delays.csv --odometry odometry.csv -o my_bag
    tdloc convert --track track.csv --truth truth.csv -o for_evo.mcap
"""
_WORDS = {
    "Ping": "pings",
    "Estimate": "estimates",
    "WheelOdometry": "wheel odometry readings",
    "TrueState": "true states",
}


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "convert", "turn CSV files into a bag, or a bag into CSV files", _EXAMPLES)
    options.add_recording(parser, required=False)
    for name, what, topic in (("truth", "ground truth", "ground_truth"), ("track", "a track", "odometry")):
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=f"{what} (default: the bag's own)")
        parser.add_argument(f"--{name}-topic", metavar="NAME", help=f"its topic (default: {topic})")
    options.add_output(parser, "OUTPUT", "a bag, a folder of CSVs, or one CSV; a plain name gets the input's opposite")
    options.add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write what the inputs hold, and say how much that was."""
    from tdloc_ros.files.recording import recording_paths, write_recording, write_table
    from tdloc_ros.files.run import by_time

    output, format = arguments.output, _format(arguments)
    one_table = format == "csv" and _names_one_table(output)
    options.check_output(arguments, *([output] if one_table else recording_paths(output, format)))
    streams = _streams(arguments)
    counts: Counter[str] = Counter()

    def counted(items: Iterable[Any]) -> Iterator[Any]:
        for item in options.progress(items, "converting"):
            counts[type(item).__name__] += 1
            yield item

    if one_table:
        kind, *others = streams
        write_table(output, kind, counted(streams[kind]))
        if others:
            left = " and ".join(_WORDS[other.__name__] for other in others)
            _log.warning("one CSV file cannot also hold the %s; name a folder to keep them", left)
    else:
        write_recording(output, counted(by_time(*reversed(streams.values()))), format)
    options.sum_up(output, ", ".join(f"{counts[name]} {words}" for name, words in _WORDS.items() if counts[name]))
    return 0


def _format(arguments: argparse.Namespace) -> str:
    from tdloc_ros.files.bag.layout import is_bag
    from tdloc_ros.files.recording import output_format

    format = output_format(arguments.output, arguments.format)
    if arguments.format or format != "csv" or _names_one_table(arguments.output):
        return format
    first = arguments.recording or arguments.track or arguments.truth or arguments.odometry
    return "csv" if first and is_bag(first) else "sqlite3"


def _names_one_table(output: Path) -> bool:
    from tdloc_ros.files.output import is_stream

    return output.suffix.lower() == ".csv" or is_stream(output)


def _streams(arguments: argparse.Namespace) -> dict[type, Iterator[Any]]:
    """Each kind of item that the inputs hold, the most important first."""
    from tdloc_ros.files.run import open_run
    from tdloc_ros.model.estimate import Estimate
    from tdloc_ros.model.inputs import Ping, WheelOdometry
    from tdloc_ros.model.truth import TrueState

    sources = {
        Ping: (None, arguments.topic),
        Estimate: (arguments.track, arguments.track_topic),
        WheelOdometry: (arguments.odometry, arguments.odometry_topic),
        TrueState: (arguments.truth, arguments.truth_topic),
    }
    main = arguments.recording and open_run(arguments.recording, options.watch_reading)
    if main and not any(main.has(kind) or (topic and not path) for kind, (path, topic) in sources.items()):
        streams: dict[type, Iterator[Any]] = {Ping: main.read(Ping)}  # one CSV file, or else the error that says why
    else:
        streams = {}
    for kind, (path, topic) in sources.items():
        if path:
            streams[kind] = open_run(path, options.watch_reading).read(kind, topic)
        elif main and path is None and (topic or main.has(kind)):
            streams[kind] = main.read(kind, topic)
    if not streams:
        raise InputError("there is nothing to convert; give a recording, --odometry, --truth or --track")
    return streams
