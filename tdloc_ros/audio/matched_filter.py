"""Pulse compression: the filter that turns each copy of the pulse into one narrow peak.

With S the pulse's spectrum and G its power smoothed over frequency, the filter is

    H = S* √G / (|S|² + a G + b max G)

S* alone is the matched filter. The rest divides out the ripples of S, which are a code's sidelobes, and half of its
slope, so that a frequency at which the speaker resonates does not swamp the others. A copy comes out with the smooth
spectrum √G. Negative frequencies are dropped, so the output's magnitude is its envelope.
"""

import numpy as np
from scipy import fft, ndimage, signal

from tdloc_ros.audio.pulse import Pulse
from tdloc_ros.model.arrays import Floats, Indices

_SMOOTHING = 8  # the σ of G's kernel, in units of 1 / duration, which is the width of a ripple
_NOTCH = 0.1  # a: a ripple deeper than 10 dB holds mostly noise, and is left unfilled
_BAND_EDGE = 1e-3  # b: so does whatever is 30 dB under the pulse's strongest frequency
_STRETCH = 1e-4  # the step of a numerical derivative; as a Doppler factor, 2 cm/s in air


class MatchedFilter:
    """Its peak is at the sample where a copy of the pulse begins, and is 1 for a copy as loud as the template."""

    def __init__(self, pulse: Pulse) -> None:
        length = len(pulse.samples)
        size = fft.next_fast_len(8 * length)
        spectrum = fft.fft(pulse.samples - pulse.samples.mean(), size)
        frequency = fft.fftfreq(size)
        power = np.abs(spectrum) ** 2
        smooth = ndimage.gaussian_filter1d(power, _SMOOTHING * size / length, mode="wrap")
        gain = np.sqrt(smooth) / (power + _NOTCH * smooth + _BAND_EDGE * smooth.max()) * (frequency > 0)

        # An output depends on the samples of its own pulse, and on as many either side of those.
        self.before, self.after = length, 2 * length
        taps = fft.ifft(spectrum.conj() * gain)[np.arange(-self.after, self.before + 1)]
        self._taps = taps * signal.windows.tukey(len(taps))
        self._taps /= self._respond(pulse.samples).max()

        self.response = self._respond(pulse.samples)  # to the pulse alone, with the peak in the middle
        self.width = int(np.sum(self.response > 0.5))  # samples, of that peak
        self.noise_gain = float(np.linalg.norm(self._taps))
        self.noise_bandwidth = 2 * np.pi * _spread(frequency, np.abs(fft.fft(self._taps, size)) ** 2)  # rad a sample
        self.doppler_lead = self._find_doppler_lead(pulse.samples) / pulse.rate

    def envelope(self, samples: Floats) -> Floats:
        """Of (N, channels) samples, less the first `before` and the last `after`."""
        return np.abs(signal.fftconvolve(samples, self._taps[:, None], "valid", axes=0))

    def _respond(self, pulse: Floats) -> Floats:
        reach = self.after
        padded = np.pad(pulse, (self.before + reach, self.after + reach + 1 - len(pulse)))
        return self.envelope(padded[:, None])[:, 0]

    def _find_doppler_lead(self, pulse: Floats) -> float:
        """The time after the pulse's start, in samples, whose delay the peak shows.

        A delay that grows at the rate ε stretches the pulse by 1 + ε, and moves its peak by ε times this. So Doppler
        shift adds no error: it only changes the moment that a delay belongs to. For a code that is the pulse's
        middle. For a chirp it is later by the duration times the middle frequency over the bandwidth.
        """
        slope = fft.irfft(2j * np.pi * fft.rfftfreq(len(pulse)) * fft.rfft(pulse), len(pulse))
        stretched = self._respond(pulse - _STRETCH * np.arange(len(pulse)) * slope)
        middle = np.array([self.after])
        shift = fit_peaks(stretched, middle)[0] - fit_peaks(self.response, middle)[0]
        return float(shift[0]) / _STRETCH


def fit_peaks(envelope: Floats, places: Indices) -> tuple[Floats, Floats]:
    """The summit and the curvature, in samples, of a Gaussian through each place and its two neighbours."""
    left, middle, right = np.log(envelope[places + np.array([[-1], [0], [1]])] + 1e-300)
    curvature = np.maximum(2 * middle - left - right, 1e-12)
    return places + (right - left) / (2 * curvature), curvature


def _spread(values: Floats, weights: Floats) -> float:
    mean = np.average(values, weights=weights)
    return float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
