"""The sound that microphones would record: the pulse along every path, stretched by the Doppler shift, and noise."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import resample_poly

from tdloc_ros.model.arrays import Floats, Indices
from tdloc_ros.model.delay import sight
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.sim.channel import Channel, trace
from tdloc_ros.sim.draws import draws
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.sim.walls import mirror_in_walls

_OVERSAMPLING = 16  # so that straight lines between samples follow a pulse near the Nyquist frequency
# Loudness is a share of full scale. That of an echo is for a range of 1 m, and falls in proportion to the range.
_OWN_LOUDNESS, _BEACON_LOUDNESS, _WALL_LOUDNESS = 0.5, 0.2, 0.06


class _Paths(NamedTuple):
    """The ways by which one pulse reaches the microphones."""

    microphone: Indices
    delay: Floats  # s, of the pulse's start
    lengthening: Floats  # m/s, how fast the path grows
    loudness: Floats


def count_microphones(simulator: Simulator) -> int:
    """One on the vehicle for delays, and one at each beacon for arrivals. Raises `SettingError` for any other rig."""
    settings = simulator.settings
    if is_radio(settings.propagation_speed) or settings.polled or settings.transducers:
        raise SettingError("sound is rendered for one speaker that all beacons hear: no radio, polled or transducers")
    if settings.measurement == "arrivals":
        return len(simulator.beacons)
    if settings.is_one_way:
        raise SettingError("sound is rendered for round trips, or for measurement arrivals")
    return 1


def render_sound(simulator: Simulator, pulse: Floats, rate: int, duration: float) -> Iterator[Floats]:
    """Blocks (samples, microphones) within ±1, `rate` samples a second from time 0. A `pulse` starts at each ping."""
    settings, microphones = simulator.settings, count_microphones(simulator)
    channel, random = Channel(simulator.beacons, settings), draws(settings, "sound")
    find_paths = _to_microphones if settings.measurement == "arrivals" else _round_trips
    fine = resample_poly(pulse, _OVERSAMPLING, 1, window=("kaiser", 10.0))
    fine_places = np.arange(len(fine)) / _OVERSAMPLING

    air: Floats = np.zeros((0, microphones))  # what is yet to be heard, from the sample `first` on
    for ping in range(math.ceil(duration * settings.ping_rate)):
        time_s = ping / settings.ping_rate
        first = math.floor(time_s * rate)
        for microphone, delay, lengthening, loudness in zip(*find_paths(simulator, channel, time_s), strict=True):
            begin = max((time_s + delay) * rate - first, 0.0)
            stretch = 1 + lengthening / settings.propagation_speed
            samples = np.arange(math.ceil(begin), math.ceil(begin + stretch * len(pulse)))
            air = _lengthen(air, samples[-1] + 1)
            air[samples, microphone] += loudness * np.interp((samples - begin) / stretch, fine_places, fine)
        count = math.floor(min((ping + 1) / settings.ping_rate, duration) * rate) - first
        block, air = np.split(_lengthen(air, count), [count])
        yield np.clip(block + settings.sound_noise * random.standard_normal(block.shape), -1, 1)


def _round_trips(simulator: Simulator, channel: Channel, time_s: float) -> _Paths:
    """The speaker's own sound, an echo from each beacon, and one from each wall."""
    beacons, transducer = simulator.beacons, simulator.vehicle.transducer(time_s)
    position, velocity = map(np.array, transducer(time_s))
    links = channel.hear(time_s, transducer, np.arange(len(beacons)))
    walls = (position + mirror_in_walls(position[None], beacons)[:, 0]) / 2
    wall_delays = trace(transducer, time_s, walls, simulator.settings.propagation_speed, 0.0)
    distance, outward = sight(position, np.vstack([beacons.positions[list(links)], walls]))
    loudness = np.repeat([_BEACON_LOUDNESS, _WALL_LOUDNESS], [len(links), len(walls)]) / np.maximum(distance, 1.0)
    return _Paths(
        microphone=np.zeros(1 + len(distance), dtype=np.intp),
        delay=np.array([0.0, *(link.delay for link in links.values()), *wall_delays]),
        lengthening=np.array([0.0, *(2 * outward @ velocity)]),
        loudness=np.array([_OWN_LOUDNESS, *loudness]),
    )


def _to_microphones(simulator: Simulator, channel: Channel, time_s: float) -> _Paths:
    """To each beacon directly, and by way of each wall."""
    beacons, transducer = simulator.beacons, simulator.vehicle.transducer(time_s)
    position, velocity = map(np.array, transducer(time_s))
    links = channel.hear(time_s, transducer, np.arange(len(beacons)))
    images = mirror_in_walls(beacons.positions, beacons).reshape(-1, 3)
    distance, outward = sight(position, np.vstack([beacons.positions[list(links)], images]))
    wall_delays = distance[len(links) :] / simulator.settings.propagation_speed
    loudness = np.repeat([_BEACON_LOUDNESS, _WALL_LOUDNESS], [len(links), len(images)]) / np.maximum(distance, 1.0)
    return _Paths(
        microphone=np.array([*links, *(np.arange(len(images)) % len(beacons))]),
        delay=np.array([*(link.delay / 2 for link in links.values()), *wall_delays]),
        lengthening=outward @ velocity,
        loudness=loudness,
    )


def _lengthen(air: Floats, samples: int) -> Floats:
    """With silence at its end, to at least that length."""
    return air if len(air) >= samples else np.pad(air, ((0, samples - len(air)), (0, 0)))
