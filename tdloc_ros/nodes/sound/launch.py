"""What the launch arguments for sound mean. This module imports without ROS, and raises `InputError`."""

from collections.abc import Mapping
from pathlib import Path

from tdloc_ros.audio.listener import choose_microphones
from tdloc_ros.audio.pulse import choose_pulse, pad_to_period
from tdloc_ros.audio.settings import SoundSettings
from tdloc_ros.files.beacons import read_beacons

_OF_THE_LOCALIZER = ("beacons_file", "propagation_speed", "range_sigma", "delay_sigma", "use_sim_time")


def sound_parameters(arguments: Mapping[str, str], of_localizer: Mapping[str, object]) -> dict[str, object]:
    """The arguments, and the localizer's site and noise. What would end the node fails here, and so ends the launch."""
    specs = SoundSettings.specs()
    values: dict[str, object] = {
        name: spec.parse(arguments[name]) for name, spec in specs.items() if arguments.get(name)
    }
    if "template" in values:
        values["template"] = str(Path(arguments["template"]).expanduser().absolute())
    values |= {name: of_localizer[name] for name in _OF_THE_LOCALIZER if name in of_localizer}
    settings = SoundSettings().changed(**{name: value for name, value in values.items() if name in specs})
    choose_microphones(settings.channels, read_beacons(settings.beacons_file) if settings.beacons_file else None)
    pad_to_period(choose_pulse(settings), settings.ping_rate)
    return values
