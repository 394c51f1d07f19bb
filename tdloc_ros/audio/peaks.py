"""Find the copies of a pulse in a stream of samples, and time each to a fraction of a sample."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from tdloc_ros.audio.matched_filter import MatchedFilter, fit_peaks
from tdloc_ros.audio.pulse import Pulse
from tdloc_ros.audio.tones import remove_tones
from tdloc_ros.model.arrays import Floats, Indices, Mask

THRESHOLD = 5.0  # σ. Noise passes it in e^-12.5 of the envelope's independent values, or every ten seconds or so
_RAYLEIGH_QUARTILE, _RAYLEIGH_MEDIAN = 0.759, 1.177  # σ; the envelope of noise has that distribution
_QUANTUM = 2.0**-15 / np.sqrt(12)  # the noise of 16-bit samples, which stands in where a recording is digitally silent
_HOP = 0.05  # s between looks; enough to measure the noise in, and half a ping at 10 Hz
_INTERPOLATION = 0.15  # samples, times the peak's width in samples: the error of its fit on noiseless chirps and codes
_HIGHEST_SIDELOBE = 0.5  # of its peak; whatever is higher is taken for a path of its own


class Peak(NamedTuple):
    """One copy of the pulse."""

    time: float  # s from the stream's start to the copy's
    channel: int
    height: float  # 1 = as loud as the template
    noise: float  # the σ on its quieter side, in the same unit
    clutter: float  # the σ on its louder side
    variance: float  # s², of the time, as far as the sound shows


class PeakFinder:
    """Gives the same peaks however the stream is cut into blocks."""

    def __init__(self, pulse: Pulse, channels: int) -> None:
        self.filter = MatchedFilter(pulse)
        self._rate = pulse.rate
        self._window = max(len(pulse.samples) // 2, 8 * self.filter.width)  # of the noise on either side of a peak
        self._skirt = self._measure_skirt()
        self.margin = self._window + len(self._skirt)  # samples of envelope that a peak needs on either side
        self._hop = max(round(_HOP * pulse.rate), 2 * self.margin)
        self._samples = np.zeros((self.filter.before + self.margin, channels))
        self._done = 0

    @property
    def time(self) -> float:
        """How far the peaks are known, in s."""
        return self._done / self._rate

    def add(self, samples: Floats) -> list[Peak]:
        """The peaks that these (N, channels) samples complete, by time."""
        self._samples = np.concatenate([self._samples, samples])
        peaks = []
        while self._ready() >= self._hop:
            peaks += self._advance(self._hop)
        return peaks

    def flush(self) -> list[Peak]:
        """The rest, at the end of the stream."""
        return self._advance(self._ready()) if self._ready() > 0 else []

    def envelope(self, samples: Floats) -> Floats:
        """The filter's, once steady tones are gone. No peak is to be timed within `margin` of its ends."""
        cleaned = [remove_tones(channel, self.margin) for channel in samples.T]
        return self.filter.envelope(np.column_stack(cleaned))

    def threshold(self, envelope: Floats, places: Indices) -> Floats:
        """What a peak at each place of one channel's envelope would have to pass."""
        return THRESHOLD * self._measure_noise(envelope, places)[0]

    def _measure_noise(self, envelope: Floats, places: Indices) -> tuple[Floats, Floats]:
        """The σ on the quieter and on the louder side of each place, each at least that of the whole envelope.

        A threshold by the quieter side rises within reverberation, but not at its onset, which is the direct path.
        """
        windows = sliding_window_view(envelope, self._window)[:, :: max(self.filter.width // 2, 1)]
        sides = np.median(windows[np.stack([places - self._window, places + 1])], axis=-1) / _RAYLEIGH_MEDIAN
        quieter, louder = np.maximum(np.sort(sides, axis=0), self._background(envelope))
        return quieter, louder

    def _ready(self) -> int:
        return len(self._samples) - self.filter.before - self.filter.after - 2 * self.margin

    def _advance(self, count: int) -> list[Peak]:
        needed = len(self._samples) - self._ready() + count
        envelopes = self.envelope(self._samples[:needed])
        peaks = [peak for channel, envelope in enumerate(envelopes.T) for peak in self._find(envelope, channel)]
        self._samples = self._samples[count:]
        self._done += count
        return sorted(peaks)

    def _find(self, envelope: Floats, channel: int) -> list[Peak]:
        least = THRESHOLD * self._background(envelope)
        # On the slope of a ringing speaker, a ripple of noise is high but not prominent.
        places, _ = signal.find_peaks(envelope, height=least, prominence=least / 2, wlen=2 * self._window)
        places = places[~self._are_sidelobes(places, envelope[places])]
        places = places[(places >= self.margin) & (places < len(envelope) - self.margin)]
        if not len(places):
            return []
        heights = envelope[places]
        noises, clutters = self._measure_noise(envelope, places)
        summits, curvatures = fit_peaks(envelope, places)
        times = (summits - self.margin + self._done) / self._rate
        # Noise tilts the envelope, which moves its summit by that slope over its curvature.
        by_noise = noises * self.filter.noise_bandwidth / (heights * curvatures)
        sigmas = np.hypot(by_noise, _INTERPOLATION / self.filter.width) / self._rate
        rows = np.column_stack([times, heights, noises, clutters, sigmas**2])[heights > THRESHOLD * noises]
        return [Peak(time, channel, *measures) for time, *measures in rows.tolist()]

    def _background(self, envelope: Floats) -> float:
        """By the lower quartile, which holds while echoes fill most of the time."""
        quartile = np.quantile(envelope[:: self.filter.width], 0.25)
        return max(float(quartile) / _RAYLEIGH_QUARTILE, _QUANTUM * self.filter.noise_gain)

    def _measure_skirt(self) -> Floats:
        """By distance from a peak, the share of its height that its sidelobes may reach.

        That is three times the template's own, or a sinc's, since clipping and colouring undo the pulse's window.
        """
        falling = self.filter.response[self.filter.after :]
        main_lobe = np.logical_and.accumulate(np.diff(falling, prepend=np.inf) < 0)
        own = np.maximum.accumulate(np.where(main_lobe, 0, falling)[::-1])[::-1]
        sinc = self.filter.width / (np.pi * np.arange(1, len(falling) + 1))
        return np.minimum(3 * np.maximum(own, sinc), _HIGHEST_SIDELOBE)

    def _are_sidelobes(self, places: Indices, heights: Floats) -> Mask:
        distances = np.abs(places[:, None] - places)
        shares = np.append(self._skirt, 0).take(distances, mode="clip")
        return (heights[:, None] < shares * heights).any(axis=1)
