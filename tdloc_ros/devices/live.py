"""A device on a serial port, read with no ROS."""

import time

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.pings import PingMaker
from tdloc_ros.devices.port import POSITION_REPEATS, Port
from tdloc_ros.devices.settings import listed
from tdloc_ros.devices.site import LiveSite, beacon_table
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Differences, Ping


class LiveDevice:
    """Stamps are the wall clock's. An empty `port` and a `baud_rate` of 0 are the preset's. Raises `InputError`."""

    def __init__(self, device: Device, port: str = "", *, baud_rate: int = 0, range_speed: float = 0.0) -> None:
        preset = device.bridge_settings
        own = preset.changed(port=port or preset.port, baud_rate=baud_rate or preset.baud_rate)
        if not own.port:
            raise InputError("there is nothing to read; name the device's serial port")
        device.check_live(own.port)
        self._port = Port(own, device.settings.line_format)
        self._maker = PingMaker(device.settings, range_speed, device.speed)
        self._burst, self._is_one_vehicle = device.settings.burst, bool(listed(device.settings.tag))
        self._site = LiveSite(POSITION_REPEATS)
        self._last_report = 0.0
        self._bad_table = ""
        self.beacons: Beacons | None = None  # as the device has sent them; a new object after each change

    def __enter__(self) -> "LiveDevice":
        return self

    def __exit__(self, *_: object) -> None:
        self._port.close()

    @property
    def trouble(self) -> str:
        """Why nothing may be coming."""
        return self._bad_table or self._port.trouble

    def poll(self) -> list[Ping | Differences]:
        """Wait up to 0.1 s for pings. Unless `tag` chooses a vehicle, each has its tag's id as its `transducer`."""
        found = []
        for report in self._port.poll():
            self._last_report = time.monotonic()
            if self._site.add(report):
                self._update_beacons()
            found += self._maker.add(report)
        if time.monotonic() - self._last_report > self._burst:
            found += self._maker.flush()
        return [ping if self._is_one_vehicle else ping._replace(transducer=tag) for tag, ping in found]

    def _update_beacons(self) -> None:
        try:
            self.beacons, self._bad_table = beacon_table(self._site.positions), ""
        except InputError as error:
            self._bad_table = str(error)
