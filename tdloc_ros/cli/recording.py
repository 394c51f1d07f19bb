"""The flags that name a recording and its sensors, and what they load."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from tdloc_ros.cli import options
from tdloc_ros.cli.device_options import Topics, add_device, given_device, warn_of_unit
from tdloc_ros.files.ranges import RangeSettings
from tdloc_ros.model.inputs import Imu, Input, Ping, PoseHint, WheelOdometry

if TYPE_CHECKING:
    from tdloc_ros.files.run import Run
    from tdloc_ros.files.sources import Source

_log = logging.getLogger(__name__)

_SENSORS = {  # each flag's words, and its usual topic
    "odometry": ("wheel odometry", "stamp,vx,vy,yaw_rate", "wheel_odom or odom"),
    "imu": ("IMU readings", "stamp,ax,ay,az,wx,wy,wz", "imu"),
}
_LARGEST_RANGE_BIAS = 1.0  # m; an uncalibrated radio's antenna delay is less, and a transponder's reply time is more


def add_flags(parser: argparse.ArgumentParser, required: bool) -> None:
    """The recording, and where the other sensors' readings come from."""
    words = "a CSV file of stamp,beacon,delay or range (- for standard input), a folder of CSVs, a bag or a log"
    parser.add_argument(
        "recording",
        type=options._path_or("/dev/stdin"),
        nargs=None if required else "?",
        metavar="DELAYS|BAG",
        help=words,
    )
    parser.add_argument(
        "--topic", action=Topics, metavar="NAME", help="the bag's topic of delays or ranges (default: the only one)"
    )
    for flag, (what, columns, topic) in _SENSORS.items():
        either = parser.add_mutually_exclusive_group()
        either.add_argument(f"--{flag}", type=Path, metavar="FILE", help=f"{what}, {columns} (default: the run's own)")
        either.add_argument(
            f"--no-{flag}", dest=flag, action="store_const", const=False, help=f"leave out the run's {what}"
        )
        parser.add_argument(f"--{flag}-topic", metavar="NAME", help=f"its topic (default: {topic} beside the delays)")
    words = "where each transducer sits in base_link, id,x,y,z (default: the folder's own, or the bag's TF)"
    parser.add_argument("--transducers", type=Path, metavar="FILE", help=words)
    options.add_settings(parser, RangeSettings, "for a recording of ranges")
    add_device(parser)


def opened(arguments: argparse.Namespace) -> Run:
    """The recording's file, folder or bag, opened once."""
    from tdloc_ros.files.run import open_run

    if "opened_run" not in arguments:
        speed, base_frame = range_speed(arguments), str(options.given_params(arguments).get("base_frame", ""))
        path, watch = arguments.recording, options.watch_reading
        if device := given_device(arguments):
            from tdloc_ros.devices.recording import DeviceRun

            arguments.opened_run = DeviceRun(path, device, speed, watch, base_frame)
        else:
            arguments.opened_run = open_run(path, watch, range_speed=speed, base_frame=base_frame)
    run: Run = arguments.opened_run
    return run


def range_speed(arguments: argparse.Namespace) -> float:
    """The speed that turns ranges into delays."""
    given = {**options.given_params(arguments), **options.given_settings(arguments, RangeSettings)}
    return float(str(given.get("range_speed") or options.load_settings(arguments).propagation_speed))


def input_sources(arguments: argparse.Namespace) -> dict[type, Source]:
    """Where each kind of input is to come from."""
    return {
        Ping: (True, arguments.topic),
        WheelOdometry: (arguments.odometry, arguments.odometry_topic),
        Imu: (arguments.imu, arguments.imu_topic),
        PoseHint: (None, None),
    }


def load(arguments: argparse.Namespace, run: Run) -> Iterator[Input]:
    """The run's mounts, then its other inputs by time."""
    from tdloc_ros.files.sources import Recording

    recording = Recording(run, input_sources(arguments), arguments.transducers, options.watch_reading)
    settings = options.load_settings(arguments)
    if (settings.offset_x or settings.offset_y or settings.offset_z) and recording.transducers:
        if len(recording.transducers) == 1 and not arguments.transducers:
            recording.transducers = []
        else:
            _log.info("the offset_* settings apply only to a transducer that has no mount")
    if recording.from_ranges:
        options.given_params(arguments)["range_speed"] = range_speed(arguments)
        _warn_of_latencies(arguments, settings.propagation_speed)
    if "beacon_table" in arguments:
        warn_of_unit(arguments, run, arguments.beacon_table)
    return recording.merged()


def _warn_of_latencies(arguments: argparse.Namespace, speed: float) -> None:
    """A latency is taken off a range too, which is how a calibration corrects its bias."""
    if (
        "beacon_table" in arguments
        and (most := arguments.beacon_table.latencies.max() * speed / 2) > _LARGEST_RANGE_BIAS
    ):
        words = (
            "the beacons' latencies take up to %.3g m off each range; if the ranges already allow for them, zero them"
        )
        _log.warning(words, most)
