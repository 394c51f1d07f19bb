"""`tdloc pulse`: a chirp to play, which is also the template to find it by."""

import argparse
from typing import Any

from tdloc_ros.audio.pulse import Pulse, chirp, pad_to_period
from tdloc_ros.audio.settings import PulseSettings
from tdloc_ros.audio.wav import write_wav
from tdloc_ros.cli import loading, options
from tdloc_ros.files.output import atomic_output

_EXAMPLES = """
    tdloc pulse -o pulse.wav
    tdloc pulse --sample-rate 48000 --low-frequency 6000 --high-frequency 18000 --ping-rate 4 -o pulse.wav
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "pulse", "write a pulse of sound to play in a loop", _EXAMPLES)
    options.add_output(parser, "WAV", "one pulse and the silence after it; this is also the --template")
    options.add_settings(parser, PulseSettings)


def run(arguments: argparse.Namespace) -> int:
    """Write one period of the sound."""
    settings = PulseSettings().changed(**options.given_settings(arguments, PulseSettings))
    loading.check_output(arguments)
    pulse = Pulse(chirp(settings), settings.sample_rate)
    period = pad_to_period(pulse, settings.ping_rate)
    with atomic_output(arguments.output) as temporary:
        write_wav(temporary, [period], pulse.rate)
    low, high = settings.band
    summary = f"a chirp of {1000 * pulse.duration:g} ms from {low / 1000:g} to {high / 1000:g} kHz, and silence"
    options.sum_up(arguments.output, f"{summary} until {len(period) / pulse.rate:g} s")
    return 0
