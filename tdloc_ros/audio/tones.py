"""Take steady tones out of sound. A motor drive's whine may lie in the pulse's band, and drown the echoes."""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from tdloc_ros.model.arrays import Floats

_LOUD = 6.0  # times the median sample's size: 4 σ of noise, or four times a tone's peak
_NEIGHBOURS = 64  # frequencies that show how loud the sound is apart from a tone
_TONE = 4.0  # times their upper quartile, which noise passes once in 10^9
_TONE_WIDTH = 9  # frequencies over which the window spreads a tone

_make_window = lru_cache(maxsize=1)(np.hanning)


def remove_tones(samples: Floats, margin: int) -> Floats:
    """One channel without its tones. If it has any, the `margin` samples at either end fade out."""
    window = _make_window(len(samples))
    padded = fft.next_fast_len(len(samples), real=True)
    limit = _LOUD * np.median(np.abs(samples))  # or a tone's notch in a loud pulse would ring over its echoes
    spectrum = fft.rfft(window * np.clip(samples, -limit, limit), padded)
    size = np.abs(spectrum)
    groups = np.pad(size, (0, -len(size) % _NEIGHBOURS), mode="reflect").reshape(-1, _NEIGHBOURS)
    level = np.repeat(np.quantile(groups, 0.75, axis=1), _NEIGHBOURS)[: len(size)]
    is_tone = size > _TONE * level
    if not is_tone.any():
        return samples
    tones = fft.irfft(spectrum * ndimage.maximum_filter1d(is_tone, _TONE_WIDTH), padded)[: len(samples)]
    return (window * samples - tones) / np.maximum(window, window[margin])
