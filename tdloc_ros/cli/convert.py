"""`tdloc convert`: a run from CSV to a bag, or back."""

import argparse
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from tdloc_ros.cli import loading, options
from tdloc_ros.files.bag.layout import is_bag
from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.files.output import is_stream
from tdloc_ros.files.readings import Readings, Tagged
from tdloc_ros.files.recording import output_format, recording_paths, write_recording
from tdloc_ros.files.sources import Recording, ping_sources
from tdloc_ros.files.streams import PINGS, SENSORS, STREAMS, TRACK, TRUTH
from tdloc_ros.files.tables.tum import write_tum
from tdloc_ros.files.tables.writer import write_tables
from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Mount, Ping

_log = logging.getLogger(__name__)

_EXAMPLES = """
    tdloc convert my_bag -o tables
    tdloc convert my_bag --topic /car2/time_delays -o delays.csv
    tdloc convert delays.csv --odometry odometry.csv -o my_bag
    tdloc convert broken_bag --format sqlite3 -o sound_bag
    tdloc convert --track track.csv --truth truth.csv -o for_evo.mcap
"""
_OTHERS = (TRACK, TRUTH, *SENSORS)  # the streams that a flag can name


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "convert", "turn CSV files into a bag, or a bag into CSV files", _EXAMPLES)
    loading.add_recording(parser, required=False)
    for name, what, topic in (("truth", "ground truth", "ground_truth"), ("track", "a track", "odometry")):
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=f"{what} (default: the bag's own)")
        parser.add_argument(f"--{name}-topic", metavar="NAME", help=f"its topic (default: {topic})")
    parser.add_argument(
        "--params", type=Path, metavar="YAML", help="the node's parameter file, for its frame and speed"
    )
    parser.add_argument("--beacons", type=Path, metavar="FILE", help="the microphones, for a WAV file with several")
    parser.add_argument("--propagation-speed", metavar="X", help="turns ranges into delays (default: 343 m/s)")
    loading.add_origin(parser)
    options.add_output(parser, "OUTPUT", "a bag, a folder of CSVs, or one CSV; a plain name gets the input's opposite")
    options.add_format(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write what the inputs hold, and say how much that was."""
    output, format = arguments.output, _format(arguments)
    one_table = format == "tum" or (format == "csv" and _names_one_table(output))
    loading.check_output(arguments, *([output] if one_table else recording_paths(output, format)))
    if arguments.beacons:
        loading.load_site(arguments)
    recording = _gather(arguments)
    counts: Counter[str] = Counter()
    if one_table:
        _write_first_stream(output, format, recording, counts)
    else:
        beacons = loading.sent_beacons(arguments) if arguments.recording and format == "csv" else None
        if beacons:
            loading.check_output(arguments, output / "beacons.csv")
        write_recording(output, _counted(recording, counts), format, water=loading.load_declared(arguments, Water))
        if beacons:
            write_beacons(output / "beacons.csv", beacons)
            counts["beacons"] = len(beacons)
    order = [*(stream.items for stream in STREAMS.values()), "mounts", "beacons"]
    options.sum_up(output, ", ".join(f"{counts[words]} {words}" for words in dict.fromkeys(order) if counts[words]))
    return 0


def _write_first_stream(output: Path, format: str, recording: Recording, counts: Counter[str]) -> None:
    """A sensor's table has room for its mount, and one of pings has not."""
    poses = [kind for kind in (TRACK.kind, TRUTH.kind) if kind in recording.streams and format == "tum"]
    kind, *others = dict.fromkeys([*poses, *recording.streams])
    readings, of_pings = recording.streams[kind], STREAMS[kind] in PINGS
    mounts = [mount for mount in recording.mounts if mount.frame in readings.frames]
    alone = replace(recording, streams={kind: readings}, mounts=[] if of_pings else mounts)
    if format == "tum":
        write_tum(output, _counted(alone, counts))
    else:
        write_tables({kind: output}, _counted(alone, counts))
    left = [STREAMS[other].items for other in others]
    if of_pings and mounts:
        left.append("transducers' mounts")
    if left:
        _log.warning("one file cannot also hold the %s; name a folder to keep them", " and ".join(left))


def _counted(recording: Recording, counts: Counter[str]) -> Iterator[Any]:
    items: Iterable[Any] = recording.tagged() if recording.tags else recording
    for each in options.progress(items, "converting"):
        kind = type(each.item if isinstance(each, Tagged) else each)
        counts["mounts" if kind is Mount else STREAMS[kind].items] += 1
        yield each


def _format(arguments: argparse.Namespace) -> str:
    """A plain name gets the input's opposite, except where a damaged bag is being saved as a bag."""
    format = output_format(arguments.output, arguments.format)
    if arguments.format or format != "csv" or _names_one_table(arguments.output):
        return format
    given = [arguments.recording, *(getattr(arguments, stream.name) for stream in _OTHERS)]
    first = next(filter(None, given), None)
    if not (first and is_bag(first)):
        return "sqlite3"
    if arguments.recording and getattr(loading.open_recording(arguments), "damaged", False):
        if "bag" in arguments.output.name.lower():
            return "sqlite3"
        _log.info("writing CSV files; --format sqlite3 would save what is left as a sound bag")
    return "csv"


def _names_one_table(output: Path) -> bool:
    return output.suffix.lower() == ".csv" or is_stream(output)


def _gather(arguments: argparse.Namespace) -> Recording:
    """Each kind of item that the inputs hold, the most important first."""
    run = loading.open_recording(arguments) if arguments.recording else None
    has_pings = run and (arguments.topic or any(run.has(stream.kind) for stream in PINGS))
    sources = ping_sources(run, arguments.topic) if run and has_pings else {}
    sources[TRACK.kind] = loading.source(arguments, arguments.track, arguments.track_topic)
    sources[TRUTH.kind] = loading.source(arguments, arguments.truth, arguments.truth_topic)
    recording = loading.gather_recording(arguments, run, sources)
    if run and not recording.streams:
        run.read(Ping)  # to say why there are none
    if not recording.streams:
        raise InputError("there is nothing to convert; give a recording, a sensor's table, --truth or --track")
    if not recording.from_ranges:
        return recording
    speed = loading.range_speed(arguments)
    if not (arguments.propagation_speed or arguments.range_speed or loading.given_params(arguments)):
        _log.warning(
            "taking the ranges for sound in air, at %g m/s; for another medium give --propagation-speed", speed
        )
    streams = {kind: _at_speed(each, speed) if each.from_ranges else each for kind, each in recording.streams.items()}
    return replace(recording, streams=streams)


def _at_speed(pings: Readings[Ping], speed: float) -> Readings[Ping]:
    """Each ping keeps the speed, so that its ranges stand whatever the settings."""
    return pings.changed(lambda ping: ping._replace(propagation_speed=ping.propagation_speed or speed))
