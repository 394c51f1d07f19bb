"""Pings of another vehicle on this one's topic, which would take over its track."""

import time

from rclpy.node import Node

from tdloc_ros.model.frames import StaticFrames
from tdloc_ros.model.inputs import AnyPing, Arrivals, Ping
from tdloc_ros.model.screening import MAX_ECHOES, Problem

_MEMORY = 3.0  # s; after so long a silence, other numbers are those of a driver that was started again


class Strangers:
    """Tells them by their frame, or by their publisher."""

    def __init__(self, node: Node, frames: StaticFrames, base_frame: str) -> None:
        self._node, self._frames, self._base_frame = node, frames, base_frame
        self._own_frame: str | None = None
        self._numbers: dict[tuple[str, str], tuple[int, float]] = {}  # by frame and beacon: the last, and when

    def find(self, ping: AnyPing, topic: str, number: int | None) -> Problem | None:
        """Why the ping is not this vehicle's, if it is not. `number` is its place among its publisher's messages."""
        return self._by_frame(ping.transducer, topic) or self._by_publisher(ping, topic, number)

    def clear(self) -> None:
        self._own_frame = None
        self._numbers.clear()

    def _by_frame(self, frame: str, topic: str) -> Problem | None:
        """Ours are the frames that TF joins to the vehicle. While none is heard, it is the first that came."""
        if frame == self._own_frame:
            return None
        if self._own_frame is None or not frame or self._frames.mount(frame, self._base_frame):
            self._own_frame = frame
            return None
        ours = self._own_frame or self._base_frame
        return Problem(
            "another vehicle",
            f"{topic} has pings of {frame[:40]!r} too, and those of {ours[:40]!r} are followed. For another vehicle, "
            f"use a namespace or fleet:=true; for another transducer, join its frame to {self._base_frame} in TF",
        )

    def _by_publisher(self, ping: AnyPing, topic: str, number: int | None) -> Problem | None:
        """Where two publishers report one beacon under one frame, the one that has sent more is followed."""
        if number is None or self._node.count_publishers(topic) < 2:  # Humble gives no numbers
            return None
        now = time.monotonic()
        keys = [(ping.transducer, beacon) for beacon in _beacons_of(ping)]
        earlier = [self._numbers[key] for key in keys if key in self._numbers]
        if any(number <= last and now - when < _MEMORY for last, when in earlier):
            names = sorted(each.node_name for each in self._node.get_publishers_info_by_topic(topic))
            return Problem(
                "another vehicle",
                f"{topic} has several publishers ({', '.join(names)}) with the same frame and beacons, and only the "
                "one that has sent the most is followed. Give each vehicle a namespace",
            )
        if len(self._numbers) > 4 * MAX_ECHOES:
            self._numbers.clear()
        self._numbers.update(dict.fromkeys(keys, (number, now)))
        return None


def _beacons_of(ping: AnyPing) -> list[str]:
    if isinstance(ping, Ping):
        return [echo.beacon for echo in ping.echoes]
    if isinstance(ping, Arrivals):
        return [arrival.beacon for arrival in ping.arrivals]
    return [pair.beacon for pair in ping.differences]
