"""A WAV file as a recording of pings."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from tdloc_ros.audio.listener import Listener, choose_microphones
from tdloc_ros.audio.pulse import read_template
from tdloc_ros.audio.wav import TEMPLATE_FILE, Wav
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import NANOSECONDS, Arrivals, Ping

_BLOCK = 1 << 15  # frames read at once
_LOOK = 10.0  # s from the start of the sound, which an error describes


class Waveform(NamedTuple):
    """The sound after one ping's stamp."""

    time: Floats  # (N,) s, as `Echo.delay` and `Arrival.time` count it
    samples: Floats  # (N, channels)
    envelope: Floats  # (N, channels), of the matched filter
    threshold: Floats  # (N, channels), which a peak of the envelope must pass


class SoundFile:
    """One channel gives `Ping`s with no ids. Several give `Arrivals`, and need a row of `beacons` each.

    Stamps count from the file's start. Raises `InputError`.
    """

    def __init__(self, path: Path, template: Path | None, beacons: Beacons | None, settings: FixSettings) -> None:
        self._wav, self._settings = Wav(path), settings
        self.template = template or path.with_name(TEMPLATE_FILE)
        if not (template or self.template.exists()):
            raise InputError(f"{path} is sound, so give the pulse to look for in it with --template FILE")
        self._pulse = read_template(self.template)
        if self._pulse.rate != self._wav.rate:
            raise InputError(
                f"{path} has a sample rate of {self._wav.rate} Hz, but the template has {self._pulse.rate} Hz; "
                "record at the template's rate, or resample one of them"
            )
        try:
            self._microphones = choose_microphones(self._wav.channels, beacons)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.kind = Arrivals if self._microphones else Ping

    def pings(self, watch: Callable[[Iterable[Any]], Iterable[Any]] = iter) -> Iterator[Ping | Arrivals]:
        """By time, in flat memory. `watch` wraps the blocks, to show progress. Finding none raises `InputError`."""
        listener = self._listen()
        count = 0
        for start in watch(range(0, self._wav.frames, _BLOCK)):
            pings = listener.add(self._wav.read(start, min(start + _BLOCK, self._wav.frames)))
            count += len(pings)
            yield from pings
        last = listener.flush()
        if not ((count or last) and listener.has_matched):
            raise InputError(f"{self._wav.path}: {self._explain_silence()}")
        yield from last

    def waveform(self, stamp_ns: int, duration: float) -> Waveform:
        """From a pulse's length before a ping's first peak, until `duration` seconds after it."""
        finder, rate = self._listen().finder, self._wav.rate
        origin = stamp_ns / NANOSECONDS - (finder.filter.doppler_lead if self._microphones else 0.0)
        start, stop = round((origin - self._pulse.duration) * rate), round((origin + duration) * rate)
        wider = self._wav.read(start - finder.margin - finder.filter.before, stop + finder.margin + finder.filter.after)
        envelope = finder.envelope(wider)
        places = finder.margin + np.arange(stop - start)
        threshold = np.column_stack([finder.threshold(channel, places) for channel in envelope.T])
        time = np.arange(start, stop) / rate - origin
        return Waveform(time, self._wav.read(start, stop), envelope[places], threshold)

    def _listen(self) -> Listener:
        return Listener(self._pulse, self._settings, self._microphones)

    def _explain_silence(self) -> str:
        samples = self._wav.read(0, min(self._wav.frames, round(_LOOK * self._wav.rate)))
        if len(samples) < len(self._pulse.samples) or not np.ptp(samples, axis=0).any():
            return "the sound is empty or silent"
        loudest = samples[:, samples.std(axis=0).argmax()]
        return (
            f"no pulse in it matches the template {self.template}. The template lasts "
            f"{1000 * self._pulse.duration:.3g} ms and lies at {_describe_band(self._pulse.samples, self._wav.rate)}; "
            f"the sound lies at {_describe_band(loudest, self._wav.rate)}"
        )


def _describe_band(samples: Floats, rate: int) -> str:
    """Where nine tenths of the energy are."""
    frequencies, power = signal.welch(samples, rate, nperseg=min(len(samples), 1024))
    low, high = np.interp([0.05, 0.95], np.cumsum(power) / power.sum(), frequencies) / 1000
    return f"{low:.3g} to {high:.3g} kHz"
