#!/usr/bin/env python3
"""A driver to copy: lines from a serial port become pings. See docs/guides/driver.md.

The device sends a line a ping, with its times in microseconds:

    PING 61250 b1=29154.5 b4=41230 b7=18077

The first is the ping's age, from transmitting it to starting this line. Then comes each beacon heard, with its delay.
"""

import signal
import time

import rclpy
import serial
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from tdloc_ros.msg import TimeDelay, TimeDelayArray

MICROSECOND = 1e-6
BITS_PER_BYTE = 10  # on the wire, with the start and stop bits
LONGEST_LINE = 8192  # bytes


def parse(line: bytes) -> tuple[float, list[TimeDelay]]:
    """The ping's age in seconds, and its echoes. Raises `ValueError`. Judging the delays is the localizer's job."""
    mark, age, *echoes = line.decode().split()
    if mark != "PING" or not 0 <= float(age) * MICROSECOND < 60:
        raise ValueError("expected PING and an age")
    pairs = (echo.split("=") for echo in echoes)
    return float(age) * MICROSECOND, [TimeDelay(beacon_id=name, delay=float(us) * MICROSECOND) for name, us in pairs]


class SerialDriver(Node):
    def __init__(self) -> None:
        super().__init__("serial_driver")
        self._port = serial.Serial(baudrate=self.declare_parameter("baud_rate", 115200).value, timeout=0.1)
        self._port.port = self.declare_parameter("port", "/dev/ttyUSB0").value
        self._frame = self.declare_parameter("frame_id", "transducer").value
        self._publisher = self.create_publisher(TimeDelayArray, "time_delays", 10)
        self._line = b""

    def read(self) -> None:
        """Wait a moment for the rest of a line. A port that is missing or unplugged is tried again."""
        try:
            if not self._port.is_open:
                self._port.open()
                self.get_logger().info(f"reading {self._port.port}")
            self._line += self._port.read_until(b"\n", LONGEST_LINE)
        except Exception as error:  # pyserial lets through whatever the system raises, and not all of it is OSError
            self.get_logger().error(f"{self._port.port}: {error}", throttle_duration_sec=10)
            self._port.close()
            self._line = b""
            time.sleep(0.5)
        if self._line.endswith(b"\n"):
            self._publish(self._line)
        if self._line.endswith(b"\n") or len(self._line) >= LONGEST_LINE:
            self._line = b""

    def _publish(self, line: bytes) -> None:
        arrival = self.get_clock().now()
        try:
            age, delays = parse(line)
        except ValueError as error:
            self.get_logger().warning(f"skipped {line[:60]!r}: {error}", throttle_duration_sec=10)
            return
        on_the_wire = len(line) * BITS_PER_BYTE / self._port.baudrate
        message = TimeDelayArray(delays=delays)
        message.header.stamp = (arrival - Duration(seconds=age + on_the_wire)).to_msg()  # the transmit time
        message.header.frame_id = self._frame
        self._publisher.publish(message)


def main() -> None:
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    for number in (signal.SIGINT, signal.SIGTERM):  # both raise KeyboardInterrupt, in a background job too
        signal.signal(number, signal.default_int_handler)
    try:
        node = SerialDriver()
        while True:
            node.read()
            rclpy.spin_once(node, timeout_sec=0)
    except KeyboardInterrupt:
        rclpy.shutdown()


if __name__ == "__main__":
    main()
