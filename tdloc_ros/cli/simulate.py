"""`tdloc simulate`: a recording with its ground truth, and the site's files to locate it with."""

from __future__ import annotations

import argparse
import logging
import math
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tdloc_ros.cli import options
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import NANOSECONDS, Arrivals, Differences, Ping
from tdloc_ros.sim.settings import SimSettings

if TYPE_CHECKING:
    from tdloc_ros.sim.simulator import Record, Simulator

_log = logging.getLogger(__name__)

_START_NS = 1000 * NANOSECONDS  # not zero, which ROS takes for a stamp that was never set
_LONGEST = 1e6  # s, over eleven days and some gigabytes

_EXAMPLES = """
    tdloc simulate -o run
    tdloc simulate --format mcap -o run
    tdloc simulate --trajectory shuttle --multipath 0.2 --bias b4=0.21 --seed 7 -o run
    tdloc simulate --trajectory drone --imu-rate 200 --odometry-rate 0 --lasting-sigma 0.03 -o run
    tdloc simulate --beacons beacons.csv --max-range 8 --height 0.3 --duration 600 -o run.mcap
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "simulate", "make a recording with ground truth", _EXAMPLES)
    parser.add_argument("--beacons", type=Path, metavar="FILE", help="the beacon table (default: the paper's hall)")
    parser.add_argument("--duration", type=float, default=60.0, metavar="SECONDS", help="how long (default: 60)")
    options.add_output(parser, "DIR|BAG", "a folder for CSV files, or a bag; NAME.params.yaml goes beside a bag")
    options.add_format(parser)
    options.add_settings(parser, SimSettings, "what to simulate")


def run(arguments: argparse.Namespace) -> int:
    """Write the recording, the beacon table and a parameter file."""
    from tdloc_ros.files.beacons import read_beacons, write_beacons
    from tdloc_ros.files.output import is_stream
    from tdloc_ros.files.params import write_params
    from tdloc_ros.files.recording import output_format, write_recording
    from tdloc_ros.sim.hall import paper_hall
    from tdloc_ros.sim.simulator import Simulator

    output, settings = arguments.output, SimSettings().changed(**options.given_settings(arguments, SimSettings))
    if not 0 < arguments.duration <= _LONGEST:
        raise InputError(f"--duration must be above 0 and at most {_LONGEST:,.0f} seconds, not {arguments.duration:g}")
    if settings.trajectory == "cmd_vel":
        raise InputError("only the simulator node can be driven by cmd_vel; choose another --trajectory")
    as_csv = output_format(output, arguments.format) == "csv"
    if is_stream(output) or (as_csv and (output.is_file() or output.suffix.lower() == ".csv")):
        raise InputError(f"a simulation is several files, so {output} must name a folder, or a .mcap or .db3 bag")
    *recording, beacons_path, params_path = _paths(output, as_csv)
    options.check_output(arguments, *recording, beacons_path, params_path)

    simulator = Simulator(read_beacons(arguments.beacons) if arguments.beacons else paper_hall(), settings, _START_NS)
    write_recording(output, _records(simulator, arguments.duration), arguments.format)
    write_beacons(beacons_path, simulator.beacons)
    write_params(params_path, {"beacons_file": beacons_path.name, **simulator.localizer_parameters()})

    made = f"{arguments.duration:g} s of {settings.trajectory} among {len(simulator.beacons)} beacons"
    command = shlex.join(["tdloc", "locate", str(output), "--params", str(params_path), "-o", "track.csv"])
    options.sum_up(output, f"{made}. Next:\n  {command}")
    return 0


def _paths(output: Path, as_csv: bool) -> list[Path]:
    """The recording's files, then the beacon table and the parameter file."""
    from tdloc_ros.files.recording import recording_paths

    if as_csv:
        return [*recording_paths(output, "csv"), output / "beacons.csv", output / "params.yaml"]
    stem = output.stem if output.suffix.lower() in (".mcap", ".db3") else output.resolve().name
    return [output, output.parent / f"{stem}.beacons.csv", output.parent / f"{stem}.params.yaml"]


def _records(simulator: Simulator, duration: float) -> Iterator[Record]:
    heard = False
    total = math.ceil(duration * sum(stream.rate for stream in simulator.streams))
    for record in options.progress(simulator.run(duration), "simulating", total):
        match record:
            case Ping(echoes=[_, *_]) | Differences(differences=[_, *_]) | Arrivals(arrivals=[_, *_]):
                heard = True
        yield record
    if not heard:
        _log.warning("no beacon was ever heard; check --max-range and --dropout")
