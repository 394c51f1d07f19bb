"""The pulse that the vehicle sends: a chirp of ours, or a template from a file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from tdloc_ros.audio.settings import PulseSettings, SoundSettings
from tdloc_ros.audio.wav import Wav
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError, SettingError

_SILENCE = 1e-3  # of a template's peak; quieter samples at its ends are padding
_SHORTEST_TEMPLATE = 16  # samples
_LONGEST_TEMPLATE = 0.25  # s; sound crosses a hall and comes back in less
_LONGEST_FILE = 11.0  # s, a pulse and its silence at the lowest ping rate


class Pulse(NamedTuple):
    """One pulse."""

    samples: Floats  # (N,), within ±1
    rate: int  # Hz

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self.samples) / self.rate


def chirp(settings: PulseSettings) -> Floats:
    """A linear chirp under a Hann window, which keeps the speaker from clicking and the sidelobes low."""
    low, high = settings.band
    rate, duration = settings.sample_rate, settings.pulse_duration
    time = np.arange(round(duration * rate)) / rate
    cycles = low * time + (high - low) * time**2 / (2 * duration)
    return np.hanning(len(time)) * np.sin(2 * np.pi * cycles)


def choose_pulse(settings: SoundSettings) -> Pulse:
    """The template if one is named, and else the chirp."""
    if settings.template:
        return read_template(Path(settings.template).expanduser())
    return Pulse(chirp(settings), settings.sample_rate)


def pad_to_period(pulse: Pulse, ping_rate: float) -> Floats:
    """The pulse at full scale and the silence after it, to be played in a loop."""
    if 2 * pulse.duration > 1 / ping_rate:
        raise SettingError(f"a pulse of {pulse.duration:g} s leaves no time to listen at a ping_rate of {ping_rate:g}")
    period = np.zeros(round(pulse.rate / ping_rate))
    period[: len(pulse.samples)] = pulse.samples / np.abs(pulse.samples).max()
    return period


def read_template(path: Path) -> Pulse:
    """The one pulse in a WAV file, without the silence around it. Raises `InputError`."""
    wav = Wav(path)
    too_long = f"{path}: a template holds one pulse of at most {_LONGEST_TEMPLATE} s, and silence"
    if wav.duration > _LONGEST_FILE:
        raise InputError(f"{too_long}, but this lasts {wav.duration:.3g} s")
    channels = wav.read(0, wav.frames)
    samples = channels[:, 0]
    if (channels != samples[:, None]).any():
        raise InputError(f"{path}: a template has one channel, but this has {wav.channels} that differ")
    loud = np.flatnonzero(np.abs(samples) > _SILENCE * np.abs(samples).max(initial=0))
    if len(loud) < _SHORTEST_TEMPLATE:
        raise InputError(f"{path}: the template is silent, or shorter than {_SHORTEST_TEMPLATE} samples")
    pulse = Pulse(samples[loud[0] : loud[-1] + 1], wav.rate)
    if pulse.duration > _LONGEST_TEMPLATE:
        raise InputError(f"{too_long}, but this sounds for {pulse.duration:.3g} s")
    return pulse
