"""`tdloc simulate`: a recording with its ground truth, and the site's files to locate it with."""

import argparse
import logging
import math
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tdloc_ros.audio.pulse import chirp
from tdloc_ros.audio.settings import PulseSettings
from tdloc_ros.audio.wav import TEMPLATE_FILE, write_wav
from tdloc_ros.cli import loading, options
from tdloc_ros.files.beacons import read_beacons, write_beacons
from tdloc_ros.files.output import atomic_output, is_stream
from tdloc_ros.files.params import write_params
from tdloc_ros.files.readings import Tagged
from tdloc_ros.files.recording import output_format, recording_paths, write_recording
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Arrivals, Differences, Ping
from tdloc_ros.sim.fleet import Fleet
from tdloc_ros.sim.hall import paper_hall, uneven_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Record, Simulator

_log = logging.getLogger(__name__)

_START_NS = 1000 * NANOSECONDS  # not zero, which ROS takes for a stamp that was never set
_LONGEST = 1e6  # s, over eleven days and some gigabytes
_SOUND_FILE = "sound.wav"
_LARGEST_WAV = 2**32 - 64  # bytes of samples that its header can count

_EXAMPLES = """
    tdloc simulate -o run
    tdloc simulate --format mcap -o run
    tdloc simulate --trajectory shuttle --multipath 0.2 --bias b4=0.21 --seed 7 -o run
    tdloc simulate --trajectory drone --imu-rate 200 --odometry-rate 0 --lasting-sigma 0.03 -o run
    tdloc simulate --measurement ring --tags 5 -o run
    tdloc simulate --sound --duration 10 -o run
    tdloc simulate --beacons beacons.csv --max-range 8 --height 0.3 --duration 600 -o run.mcap
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "simulate", "make a recording with ground truth", _EXAMPLES)
    parser.add_argument("--beacons", type=Path, metavar="FILE", help="the beacon table (default: the paper's hall)")
    parser.add_argument("--duration", type=float, default=60.0, metavar="SECONDS", help="how long (default: 60)")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--tags", type=int, default=1, metavar="N", help="a fleet of that many tags, along one path")
    form.add_argument("--sound", action="store_true", help="write what microphones record, in place of the pings")
    options.add_output(parser, "DIR|BAG", "a folder for CSV files, or a bag; NAME.params.yaml goes beside a bag")
    options.add_format(parser)
    options.add_settings(parser, SimSettings, "what to simulate")


def run(arguments: argparse.Namespace) -> int:
    """Write the recording, the beacon table and a parameter file."""
    output, settings = arguments.output, SimSettings().changed(**options.given_settings(arguments, SimSettings))
    if not 0 < arguments.duration <= _LONGEST:
        raise InputError(f"--duration must be above 0 and at most {_LONGEST:,.0f} seconds, not {arguments.duration:g}")
    if settings.trajectory == "cmd_vel":
        raise InputError("only the simulator node can be driven by cmd_vel; choose another --trajectory")
    as_csv = output_format(output, arguments.format) == "csv"
    if is_stream(output) or (as_csv and (output.is_file() or output.suffix.lower() == ".csv")):
        raise InputError(f"a simulation is several files, so {output} must name a folder, or a .mcap or .db3 bag")
    if arguments.sound and not as_csv:
        raise InputError("a bag cannot hold the sound, so name a folder with -o")
    *recording, beacons_path, params_path = _paths(output, as_csv)
    loading.check_output(arguments, *recording, beacons_path, params_path)

    hall = uneven_hall if arguments.sound else paper_hall
    beacons = read_beacons(arguments.beacons) if arguments.beacons else hall()
    simulator = Simulator(beacons, settings, 0 if arguments.sound else _START_NS)
    total = math.ceil(arguments.duration * sum(stream.rate for stream in simulator.streams))
    records: Iterable[Record | Tagged] = _warn_if_silent(simulator.run(arguments.duration))
    if arguments.sound:
        _write_sound(output, simulator, arguments.duration)
        records = (record for record in records if not isinstance(record, AnyPing))
    elif arguments.tags != 1:
        fleet = Fleet(beacons, settings, arguments.tags, _START_NS)
        records = map(Tagged._make, fleet.run(arguments.duration))
        total = math.ceil(arguments.duration * 2 * settings.ping_rate * arguments.tags)
    write_recording(output, options.progress(records, "simulating", total), arguments.format)
    write_beacons(beacons_path, simulator.beacons)
    write_params(params_path, {"beacons_file": beacons_path.name, **simulator.localizer_parameters()})

    made = f"{arguments.duration:g} s of {settings.trajectory} among {len(simulator.beacons)} beacons"
    command = shlex.join(["tdloc", "locate", str(output), "--params", str(params_path), "-o", "track.csv"])
    options.sum_up(output, f"{made}. Next:\n  {command}")
    return 0


def _paths(output: Path, as_csv: bool) -> list[Path]:
    """The recording's files, then the beacon table and the parameter file."""
    if as_csv:
        others = _SOUND_FILE, TEMPLATE_FILE, "beacons.csv", "params.yaml"
        return [*recording_paths(output, "csv"), *(output / name for name in others)]
    stem = output.stem if output.suffix.lower() in (".mcap", ".db3") else output.resolve().name
    return [output, output.parent / f"{stem}.beacons.csv", output.parent / f"{stem}.params.yaml"]


def _write_sound(folder: Path, simulator: Simulator, duration: float) -> None:
    """With the pulse that `tdloc pulse` makes by default."""
    from tdloc_ros.sim.sound import count_microphones, render_sound  # SciPy's filters take long to import

    pulse, rate = chirp(PulseSettings()), PulseSettings().sample_rate
    longest = _LARGEST_WAV / (2 * rate * count_microphones(simulator))
    if duration > longest:
        raise InputError(f"--duration must be at most {math.floor(longest):,} seconds, which fills a WAV file")
    blocks = render_sound(simulator, pulse, rate, duration)
    with atomic_output(folder / _SOUND_FILE) as temporary:
        write_wav(
            temporary, options.progress(blocks, "rendering", math.ceil(duration * simulator.settings.ping_rate)), rate
        )
    with atomic_output(folder / TEMPLATE_FILE) as temporary:
        write_wav(temporary, [pulse], rate)


def _warn_if_silent(records: Iterable[Record]) -> Iterator[Record]:
    heard = False
    for record in records:
        match record:
            case Ping(echoes=[_, *_]) | Differences(differences=[_, *_]) | Arrivals(arrivals=[_, *_]):
                heard = True
        yield record
    if not heard:
        _log.warning("no beacon was ever heard; check --max-range and --dropout")
