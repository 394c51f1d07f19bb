"""The ranging device: it turns what the channel carries into delays, range differences or arrival times."""

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import AnyPing, Arrival, Arrivals, Difference, Differences, Echo, Ping
from tdloc_ros.sim.channel import Channel
from tdloc_ros.sim.draws import draws
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.vehicle import Trajectory

KINDS: dict[str, type] = {"delays": Ping, "ring": Differences, "pairs": Differences, "arrivals": Arrivals}
_LATEST_PULSE = 0.01  # s after its stamp, when its transmit time is unknown


class Device:
    """One transducer and its electronics."""

    def __init__(self, beacons: Beacons, settings: SimSettings, number: int = 0) -> None:
        """`number` tells the transducers of one vehicle apart."""
        if settings.measurement != "delays" and len(beacons) < 2:
            raise SettingError(f"measurement {settings.measurement} needs at least two beacons")
        self._beacons, self._settings = beacons, settings
        self._channel = Channel(beacons, settings, number)
        self._random = draws(settings, "pings", number)
        self._rows = np.arange(len(beacons))
        self._turn = -1  # the row whose turn it is, when polled
        self._latest: dict[int, float] = {}  # delays by row

    def ping(self, stamp_ns: int, time_s: float, transducer: Trajectory) -> AnyPing:
        """What it reports of the ping at `time_s`, which is stamped `stamp_ns`."""
        self._turn = (self._turn + 1) % len(self._beacons)
        if self._settings.measurement == "delays":
            return Ping(stamp_ns, self._hide_ids(self._echoes(time_s, transducer)))
        if self._settings.measurement == "arrivals":
            return Arrivals(stamp_ns, self._arrivals(time_s, transducer))
        return Differences(stamp_ns, self._differences(time_s, transducer))

    def _echoes(self, time_s: float, transducer: Trajectory) -> list[Echo]:
        settings = self._settings
        asked = self._rows[[self._turn]] if settings.polled else self._rows
        shared_s = 2 * self._clock_error(time_s)
        step_s = 2 * settings.range_step / settings.propagation_speed
        heard = {}
        for row, link in self._channel.hear(time_s, transducer, asked).items():
            delay, latency = link.delay + link.noise + shared_s, float(self._beacons.latencies[row])
            if step_s:
                delay = latency + step_s * round((delay - latency) / step_s, 0)
            if delay > max(latency, 0.0):  # no receiver hears an echo before it is sent
                heard[row] = delay
        self._latest = self._latest | heard if settings.stale else heard
        return [Echo(self._beacons.ids[row], delay) for row, delay in sorted(self._latest.items())]

    def _hide_ids(self, echoes: list[Echo]) -> list[Echo]:
        """Take away a share of the ids, and add false echoes. They then come by time, which gives no id away."""
        settings, random = self._settings, self._random
        if not settings.unlabelled and not settings.false_echoes:
            return echoes
        kept = [echo._replace(beacon="") if random.random() < settings.unlabelled else echo for echo in echoes]
        reach = settings.max_range or self._beacons.width
        ranges = random.uniform(0, reach, random.poisson(settings.false_echoes))
        false = [Echo("", delay) for delay in (2 * ranges / settings.propagation_speed).tolist()]
        return sorted(kept + false, key=lambda echo: echo.delay)

    def _arrivals(self, time_s: float, transducer: Trajectory) -> list[Arrival]:
        """A receiver's latency counts half, as it does in a one-way delay."""
        sent_s = self._random.uniform(0, _LATEST_PULSE)
        start_s = sent_s + self._clock_error(time_s)
        links = self._channel.hear(time_s + sent_s, transducer, self._rows)
        return [Arrival(self._beacons.ids[row], start_s + (link.delay + link.noise) / 2) for row, link in links.items()]

    def _differences(self, time_s: float, transducer: Trajectory) -> list[Difference]:
        """Each difference has a noise of its own, but shares its beacons' other errors with the rest."""
        settings, ids = self._settings, self._beacons.ids
        order = self._random.permutation(self._rows) if settings.measurement == "pairs" else self._rows
        asked = order[[self._turn - 1, self._turn]] if settings.polled else order
        links = self._channel.hear(time_s, transducer, asked)
        pairs = list(zip(asked.tolist(), np.roll(asked, 1).tolist(), strict=True))
        differences = []
        for row, reference in pairs[1:] if settings.polled else pairs:
            if row in links and reference in links:
                delay = links[row].delay + links[row].noise - links[reference].delay
                differences.append(Difference(ids[row], ids[reference], delay * settings.propagation_speed / 2))
        return differences

    def _clock_error(self, time_s: float) -> float:
        """The seconds by which all of a ping's times of flight read long."""
        settings = self._settings
        jitter = settings.trigger_jitter * self._random.standard_normal()
        return jitter / settings.propagation_speed + settings.clock_drift * time_s
