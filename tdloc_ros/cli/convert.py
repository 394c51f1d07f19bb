"""`tdloc convert`: a run from CSV to a bag, or back."""

from __future__ import annotations

import argparse
import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tdloc_ros.cli import options
from tdloc_ros.model.errors import InputError

if TYPE_CHECKING:
    from tdloc_ros.files.sources import Recording

_log = logging.getLogger(__name__)

_EXAMPLES = """
    tdloc convert my_bag -o tables
    tdloc convert my_bag --topic /car2/time_delays -o delays.csv
    tdloc convert delays.csv --odometry odometry.csv -o my_bag
    tdloc convert broken_bag --format sqlite3 -o sound_bag
    tdloc convert --track track.csv --truth truth.csv -o for_evo.mcap
"""
_WORDS = {
    "Ping": "pings",
    "Estimate": "estimates",
    "WheelOdometry": "wheel odometry readings",
    "Imu": "IMU readings",
    "Mount": "mounts",
    "PoseHint": "pose hints",
    "TrueState": "true states",
    "Beacon": "beacons",
}


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "convert", "turn CSV files into a bag, or a bag into CSV files", _EXAMPLES)
    options.add_recording(parser, required=False)
    for name, what, topic in (("truth", "ground truth", "ground_truth"), ("track", "a track", "odometry")):
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=f"{what} (default: the bag's own)")
        parser.add_argument(f"--{name}-topic", metavar="NAME", help=f"its topic (default: {topic})")
    parser.add_argument(
        "--params", type=Path, metavar="YAML", help="the node's parameter file, for its frame and speed"
    )
    parser.add_argument("--propagation-speed", metavar="X", help="turns ranges into delays (default: 343 m/s)")
    options.add_output(parser, "OUTPUT", "a bag, a folder of CSVs, or one CSV; a plain name gets the input's opposite")
    options.add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write what the inputs hold, and say how much that was."""
    from tdloc_ros.cli.device_options import sent_beacons
    from tdloc_ros.files.beacons import write_beacons
    from tdloc_ros.files.recording import recording_paths, write_recording, write_table
    from tdloc_ros.model.inputs import Imu

    output, format = arguments.output, _format(arguments)
    one_table = format == "csv" and _names_one_table(output)
    options.check_output(arguments, *([output] if one_table else recording_paths(output, format)))
    recording = _gather(arguments)
    beacons = sent_beacons(arguments) if arguments.recording and format == "csv" and not one_table else None
    if beacons:
        options.check_output(arguments, output / "beacons.csv")
    counts: Counter[str] = Counter()

    def counted(items: Iterable[Any]) -> Iterator[Any]:
        latest_ns = -math.inf
        for item in options.progress(items, "converting"):
            name = type(item).__name__
            counts[name] += 1
            if name == "Ping":
                if item.stamp_ns < latest_ns and format == "csv":
                    _log.warning("a table is read in order of stamp, so the runs will mix; a bag keeps them apart")
                latest_ns = item.stamp_ns
            yield item

    if one_table:
        kind, *others = recording.streams
        left = [_WORDS[other.__name__] for other in others] + ["transducers' mounts"] * bool(recording.transducers)
        recording.streams, recording.transducers = {kind: recording.streams[kind]}, []
        write_table(output, kind, counted(recording.merged() if kind is Imu else recording.streams[kind]))
        if left:
            _log.warning("one CSV file cannot also hold the %s; name a folder to keep them", " and ".join(left))
    else:
        write_recording(output, counted(recording.merged()), format)
    if beacons:
        write_beacons(output / "beacons.csv", beacons)
        counts["Beacon"] = len(beacons)
    options.sum_up(output, ", ".join(f"{counts[name]} {words}" for name, words in _WORDS.items() if counts[name]))
    return 0


def _format(arguments: argparse.Namespace) -> str:
    """A plain name gets the input's opposite, except where a damaged bag is being saved as a bag."""
    from tdloc_ros.files.bag.layout import is_bag
    from tdloc_ros.files.recording import output_format

    format = output_format(arguments.output, arguments.format)
    if arguments.format or format != "csv" or _names_one_table(arguments.output):
        return format
    first = arguments.recording or arguments.track or arguments.truth or arguments.odometry or arguments.imu
    if not (first and is_bag(first)):
        return "sqlite3"
    if arguments.recording and getattr(options.open_recording(arguments), "damaged", False):
        if "bag" in arguments.output.name.lower():
            return "sqlite3"
        _log.info("writing CSV files; --format sqlite3 would save what is left as a sound bag")
    return "csv"


def _names_one_table(output: Path) -> bool:
    from tdloc_ros.files.output import is_stream

    return output.suffix.lower() == ".csv" or is_stream(output)


def _gather(arguments: argparse.Namespace) -> Recording:
    """Each kind of item that the inputs hold, the most important first."""
    from tdloc_ros.cli.recording import input_sources, range_speed
    from tdloc_ros.files.sources import Recording
    from tdloc_ros.model.estimate import Estimate
    from tdloc_ros.model.inputs import Ping
    from tdloc_ros.model.truth import TrueState

    sources = {Ping: (None, None), Estimate: (arguments.track, arguments.track_topic)} | input_sources(arguments)
    sources |= {Ping: (None, arguments.topic), TrueState: (arguments.truth, arguments.truth_topic)}
    main = options.open_recording(arguments) if arguments.recording else None
    if main and not any(path is None and (topic or main.has(kind)) for kind, (path, topic) in sources.items()):
        sources[Ping] = True, arguments.topic  # one CSV file, or else the error that says why there are none
    recording = Recording(main, sources, arguments.transducers, options.watch_reading)
    if not recording.streams:
        raise InputError("there is nothing to convert; give a recording, --odometry, --imu, --truth or --track")
    if recording.from_ranges:  # each ping keeps the speed, so that its ranges stand whatever the settings
        speed, pings = range_speed(arguments), recording.streams[Ping]
        if not (arguments.propagation_speed or arguments.range_speed or options.given_params(arguments)):
            _log.warning(
                "taking the ranges for sound in air, at %g m/s; for another medium give --propagation-speed", speed
            )
        recording.streams[Ping] = (ping._replace(propagation_speed=ping.propagation_speed or speed) for ping in pings)
    return recording
