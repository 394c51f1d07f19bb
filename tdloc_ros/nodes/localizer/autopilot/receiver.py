"""Stands in for a GPS receiver, on a serial port or a UDP address."""

import socket
from datetime import datetime, timezone
from urllib.parse import urlsplit

import serial

from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.localizer.autopilot.gate import Gate
from tdloc_ros.nodes.localizer.autopilot.nmea import describe_fix, describe_no_fix

_WRITE_TIMEOUT = 0.01  # s; a port that takes nothing must not hold up the pings


class NmeaOutput:
    """A port may be missing at first, or be unplugged. Raises `SettingError` for an address that can never work."""

    def __init__(self, address: str, baud: int) -> None:
        self._address, self._gate = address, Gate()
        self._port = _SerialPort(address, baud) if address.startswith("/") else _UdpPort(address)
        self.concern: Problem | None = None

    def send(self, estimate: Estimate | None, origin: Origin | None) -> None:
        """`estimate` is for this moment, or None if echoes do not confirm one."""
        utc = datetime.now(timezone.utc)
        if estimate and origin and self._gate.admits(estimate):
            sentences = describe_fix(estimate, origin, utc)
        else:
            sentences = describe_no_fix(utc)
        try:
            self._port.write(sentences)
        except OSError as error:
            self.concern = Problem("nmea", f"cannot send NMEA to {self._address}: {error}")
        else:
            self.concern = None


class _SerialPort:
    def __init__(self, path: str, baud: int) -> None:
        self._serial = serial.Serial(baudrate=baud, write_timeout=_WRITE_TIMEOUT)
        self._serial.port = path

    def write(self, data: bytes) -> None:
        try:
            if not self._serial.is_open:
                self._serial.open()
            if self._serial.out_waiting:  # what is still there would be stale when it arrived
                self._serial.reset_output_buffer()
            self._serial.write(data)
        except OSError:
            self._serial.close()
            raise


class _UdpPort:
    def __init__(self, address: str) -> None:
        try:
            parts = urlsplit(address)
            if parts.scheme != "udp" or not parts.hostname or not parts.port:
                raise ValueError("it must be a serial port such as /dev/ttyUSB0, or udp://HOST:PORT")
            family, kind, _, _, target = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)[0]
        except (ValueError, OSError) as error:
            raise SettingError(f"nmea cannot be {address!r}: {error}") from None
        self._to = target
        self._socket = socket.socket(family, kind)
        self._socket.setblocking(False)

    def write(self, data: bytes) -> None:
        self._socket.sendto(data, self._to)
