"""The flags that make a command read a device's log, or a driver's own bag."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Collection
from typing import TYPE_CHECKING

from tdloc_ros.cli import options
from tdloc_ros.devices.settings import ReadingSettings, preset_names
from tdloc_ros.model.declare import Value

if TYPE_CHECKING:
    from tdloc_ros.devices.device import Device
    from tdloc_ros.files.run import Run
    from tdloc_ros.model.beacons import Beacons

_log = logging.getLogger(__name__)


class Topics(argparse.Action):
    """`--topic`, which a driver with a topic for each beacon takes several times."""

    def __call__(self, _: object, arguments: argparse.Namespace, name: object, flag: str | None = None) -> None:
        arguments.topic, arguments.topics = name, [*getattr(arguments, "topics", ()), name]


def add_device(parser: argparse.ArgumentParser) -> None:
    """`--device`, and a flag for each of the settings that its preset gives defaults to."""
    words = f"read the log or the bag of a {', '.join(preset_names())}, or by a preset file of your own"
    parser.add_argument("--device", metavar="NAME", help=words)
    options.add_settings(parser, ReadingSettings, "for a device's log, or a driver's own bag")


def given_device(arguments: argparse.Namespace) -> Device | None:
    """None unless a flag other than `--topic` and `--tag` speaks of a device, or the recording is plainly one's log."""
    if "device" not in arguments:
        return None
    from tdloc_ros.devices.device import Device
    from tdloc_ros.devices.log import recognise

    given = options.given_settings(arguments, ReadingSettings)
    if not (arguments.device or given.get("line_format")) and (name := recognise(arguments.recording)):
        _log.info("reading %s as with --device %s", arguments.recording, name)
        arguments.device = name
    if not (arguments.device or given.keys() - {"tag"}):
        return None
    return Device(arguments.device or "", given | ({"topic": ",".join(arguments.topics)} if arguments.topic else {}))


def preset_settings(arguments: argparse.Namespace, in_file: Collection[str]) -> dict[str, Value]:
    """The device's medium and noise, where neither the parameter file nor a flag states them."""
    if not (device := given_device(arguments)):
        return {}
    values = device.localizer_defaults({*in_file, *options.given_settings(arguments)})
    if values and not device.path:
        _log.info("taking the ranges for radio; for sound, give --propagation-speed")
    return values


def warn_of_unit(arguments: argparse.Namespace, run: Run, beacons: Beacons) -> None:
    """Drivers seldom name their unit, and the localizer could only complain of the delays."""
    if device := given_device(arguments):
        from tdloc_ros.devices.recording import DeviceRun

        given = device.settings.range_unit
        if isinstance(run, DeviceRun) and (unit := run.site.likelier_unit(beacons, given)):
            _log.warning("in %s, the ranges are nothing like the site's size; is it --range-unit %s?", given, unit)
