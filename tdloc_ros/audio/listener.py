"""Group the peaks of a stream of sound into pings, for either rig."""

import math
from collections.abc import Sequence
from operator import attrgetter

from tdloc_ros.audio.peaks import THRESHOLD, Peak, PeakFinder
from tdloc_ros.audio.pulse import Pulse
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import NANOSECONDS, Arrival, Arrivals, Echo, Ping

_ECHO_SHARE = 0.5  # no echo is louder than this share of its pulse: its way is at least twice as long
_FADE = 0.3  # s in which that bound falls by e; a hall whose reverberation time is 2 s dies away as fast
_LONGEST_DELAY = 1.0  # s, 170 m in air
_MOST_ECHOES = 64  # the loudest are kept
_DIRECT_SHARE = 0.6  # of a microphone's loudest peak; in two real recordings, what came before the direct path had 0.5
_SHARPNESS = 4.0  # a pulse over the σ on its louder side; speckle reaches 3.5, and the edge of a bang 2
_MATCHED = 5.5  # the same ratio in seven real recordings: at least 6.3 with their own code, at most 5.4 with another

_HEIGHT = attrgetter("height")


class Listener:
    """With no `microphones`, one channel on the vehicle hears its own pulse and then the echoes, which gives `Ping`s.

    Otherwise each of them is a channel, which gives `Arrivals`. Stamps count from the first sample. Each variance is
    what the noise in the sound allows, plus that of the `settings` for the air and the reflectors.
    """

    def __init__(
        self, pulse: Pulse, settings: FixSettings, microphones: Beacons | None = None, first_look: float = 1.0
    ) -> None:
        """A stream may begin among echoes, so pings wait until `first_look` seconds have shown how loud a pulse is."""
        self._first_look = first_look
        self.finder = PeakFinder(pulse, len(microphones) if microphones else 1)
        self._microphones, self._delay_sigma = microphones, settings.delay_noise()
        crossing = microphones.width / settings.propagation_speed if microphones else 0.0
        self._spread = crossing + pulse.duration  # s within which loud peaks are one pulse
        self._patience = self._spread if microphones else _LONGEST_DELAY
        self._held: list[Peak] = []  # during the first look
        self._peaks: list[Peak] = []  # that may belong to the open ping, or to the next
        self._loudest: Peak | None = None  # of the newest pulse
        self._is_open = False
        self.has_matched = False  # whether any peak has been sharp enough to show that the template is the right one

    def add(self, samples: Floats) -> list[Ping | Arrivals]:
        """The pings that these (N, channels) samples complete."""
        peaks = self.finder.add(samples)
        return self._group(peaks, self.finder.time)

    def flush(self) -> list[Ping | Arrivals]:
        """The rest, at the end of the stream."""
        return self._group(self.finder.flush(), math.inf)

    def _group(self, peaks: list[Peak], now: float) -> list[Ping | Arrivals]:
        self.has_matched = self.has_matched or any(peak.height > _MATCHED * peak.clutter for peak in peaks)
        if not self._loudest:
            self._held += peaks
            if not self._held or now < self._held[0].time + self._first_look:
                return []
            peaks, self._held = self._held, []
            self._loudest = max(filter(_is_sharp, peaks), key=_HEIGHT, default=peaks[0])._replace(time=peaks[0].time)
        pings: list[Ping | Arrivals] = []
        for peak in peaks:
            age = peak.time - self._loudest.time
            if self._is_open and age < self._spread:
                self._loudest = max(self._loudest, peak, key=_HEIGHT)
            elif _is_sharp(peak) and peak.height > _ECHO_SHARE * self._loudest.height * math.exp(-age / _FADE):
                pings += self._close(self._loudest, peak.time)
                self._loudest, self._is_open = peak, True
            self._peaks.append(peak)
        if now > self._loudest.time + self._patience:
            pings += self._close(self._loudest, now)
        return pings

    def _close(self, loudest: Peak, now: float) -> Sequence[Ping | Arrivals]:
        peaks = [peak for peak in self._peaks if -self._spread < peak.time - loudest.time < self._patience]
        self._peaks = [peak for peak in self._peaks if peak.time > now - self._spread]
        if not self._is_open:
            return []
        self._is_open = False
        return self._arrivals(peaks, self._microphones) if self._microphones else self._echoes(peaks, loudest)

    def _echoes(self, peaks: list[Peak], own: Peak) -> list[Ping]:
        """Delays count from the pulse as it was heard, so the sound card's latency and the speaker's drop out."""
        if _ECHO_SHARE * own.height < THRESHOLD * own.noise:  # it could have no echoes, and is likely noise itself
            return []
        later = sorted((peak for peak in peaks if peak.time > own.time), key=_HEIGHT)[-_MOST_ECHOES:]
        shared = own.variance + self._delay_sigma**2
        echoes = [Echo("", peak.time - own.time, peak.variance + shared) for peak in sorted(later)]
        return [Ping(round(own.time * NANOSECONDS), echoes, offset=self.finder.filter.doppler_lead)]

    def _arrivals(self, peaks: list[Peak], microphones: Beacons) -> list[Arrivals]:
        """The direct path is the first that is loud, though not always the loudest."""
        direct = {}
        for channel, name in enumerate(microphones.ids):
            if heard := [peak for peak in peaks if peak.channel == channel]:
                least = _DIRECT_SHARE * max(map(_HEIGHT, heard))
                direct[name] = next(peak for peak in heard if peak.height >= least)
        if len(direct) < 2:
            return []
        first = min(direct.values()).time
        shared = (self._delay_sigma / 2) ** 2  # a delay is there and back
        arrivals = [Arrival(name, peak.time - first, peak.variance + shared) for name, peak in direct.items()]
        return [Arrivals(round((first + self.finder.filter.doppler_lead) * NANOSECONDS), arrivals)]


def choose_microphones(channels: int, beacons: Beacons | None) -> Beacons | None:
    """The table, if its rows are the channels; None for the one channel of a vehicle. Raises `InputError`."""
    if channels == 1:
        return None
    if not beacons or len(beacons) != channels:
        table = f"the beacon table has {len(beacons)} rows" if beacons else "no beacon table is given"
        raise InputError(
            f"there are {channels} channels, but {table}. Fixed microphones need a row for each channel, in order; "
            "a microphone on the vehicle needs one channel alone"
        )
    return beacons


def _is_sharp(peak: Peak) -> bool:
    """A bang, or a pulse that is not the template's, comes out of the filter as a smear."""
    return peak.height > _SHARPNESS * peak.clutter
