"""The folder that `calibrate` and `survey` write: a beacon table, and the parameters that point to it."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from tdloc_ros.cli import options
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings

if TYPE_CHECKING:
    from tdloc_ros.model.beacons import Beacons

_BEACONS, _PARAMS = "beacons.csv", "params.yaml"


def check_site_output(arguments: argparse.Namespace, *others: str) -> None:
    """Refuse, before any work, an output folder where these files, or the `others` named, may not be written."""
    folder = arguments.output
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder; {_BEACONS} and {_PARAMS} are written into one")
    options.check_output(arguments, *(folder / name for name in (_BEACONS, _PARAMS, *others)))


def write_site(arguments: argparse.Namespace, beacons: Beacons, settings: Settings) -> None:
    """Write both files or neither. The parameters are those that the user gave, and what `settings` measured."""
    from tdloc_ros.files.beacons import write_beacons
    from tdloc_ros.files.output import atomic_output
    from tdloc_ros.files.params import write_params

    measured = ["propagation_speed", "delay_sigma", "lasting_sigma", *["range_sigma"] * bool(settings.range_sigma)]
    values = {
        **options.given_params(arguments),
        **options.given_settings(arguments),
        "beacons_file": _BEACONS,
        **{name: getattr(settings, name) for name in measured},
    }
    with atomic_output(arguments.output / _BEACONS) as table, atomic_output(arguments.output / _PARAMS) as params:
        write_beacons(table, beacons)
        write_params(params, values)
