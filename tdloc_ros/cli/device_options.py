"""The flags that make a command read a device's log, or a driver's own bag."""

import argparse
import logging
from collections.abc import Collection

from tdloc_ros.cli import options
from tdloc_ros.devices.device import Device
from tdloc_ros.devices.log import recognise
from tdloc_ros.devices.settings import ReadingSettings, preset_names
from tdloc_ros.model.declare import Value

_log = logging.getLogger(__name__)


class Topics(argparse.Action):
    """`--topic`, which a driver with a topic for each beacon takes several times."""

    def __call__(self, _: object, arguments: argparse.Namespace, name: object, flag: str | None = None) -> None:
        arguments.topic = name
        arguments.topics = [*getattr(arguments, "topics", ()), name]


def add_device(parser: argparse.ArgumentParser) -> None:
    """`--device`, and a flag for each of the settings that its preset gives defaults to."""
    words = f"read the log or the bag of a {', '.join(preset_names())}, or by a preset file of your own"
    parser.add_argument("--device", metavar="NAME", help=words)
    options.add_settings(parser, ReadingSettings, "for a device's log, or a driver's own bag")


def given_device(arguments: argparse.Namespace) -> Device | None:
    """None unless a flag other than `--topic` and `--tag` speaks of a device, or the recording is plainly one's log."""
    if "given_device" not in arguments:
        arguments.given_device = _choose_device(arguments) if "device" in arguments else None
    device: Device | None = arguments.given_device
    return device


def _choose_device(arguments: argparse.Namespace) -> Device | None:
    name, given = arguments.device or "", options.given_settings(arguments, ReadingSettings)
    if not (name or given.get("line_format")) and (name := recognise(arguments.recording)):
        _log.info("reading %s as with --device %s", arguments.recording, name)
    if not (name or given.keys() - {"tag"}):
        return None
    if arguments.topic:
        given["topic"] = ",".join(arguments.topics)
    return Device(name, given)


def preset_settings(arguments: argparse.Namespace, in_file: Collection[str]) -> dict[str, Value]:
    """The device's medium and noise, where neither the parameter file nor a flag states them."""
    if not (device := given_device(arguments)):
        return {}
    values = device.localizer_defaults({*in_file, *options.given_settings(arguments)})
    if values and not device.path:
        _log.info("taking the ranges for radio; for sound, give --propagation-speed")
    return values
