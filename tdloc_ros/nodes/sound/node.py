"""The `sound` node: plays a pulse, listens to a sound card, and publishes pings."""

import math
import time
from pathlib import Path

import numpy as np
from rclpy.node import Node

from tdloc_ros.audio.card import SoundCard
from tdloc_ros.audio.card_process import Chunk, Opened, Request
from tdloc_ros.audio.listener import Listener, choose_microphones
from tdloc_ros.audio.pulse import choose_pulse, pad_to_period
from tdloc_ros.audio.settings import SoundSettings
from tdloc_ros.devices.clock import DeviceClock
from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.streams import encode
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.model.inputs import NANOSECONDS, Arrivals, Ping
from tdloc_ros.model.screening import Problem
from tdloc_ros.nodes.log import ThrottledLog
from tdloc_ros.nodes.messages import UNNAMED_BASE, topic_of
from tdloc_ros.nodes.parameters import Parameters
from tdloc_ros.nodes.topics import advertise, steady_timer

_LOOK = 0.02  # s between reads of the card
_PATIENCE = 5.0  # s with no ping before the log says so


class SoundNode(Node):
    """Raises `InputError` for a bad parameter, template or table."""

    def __init__(self) -> None:
        super().__init__("sound", automatically_declare_parameters_from_overrides=True)
        self.log = ThrottledLog(self)
        parameters = Parameters(self, FixSettings(), SoundSettings())
        parameters.on_change(self._apply)
        own = parameters.own
        self._settings, self._frame = parameters.core, own.frame_id
        self._first_look = 2 / own.ping_rate
        self._pulse = choose_pulse(own)
        table = read_beacons(Path(own.beacons_file).expanduser()) if own.beacons_file else None
        self._microphones = choose_microphones(own.channels, table)
        self._pings = advertise(self, *topic_of(Arrivals if self._microphones else Ping))
        self._last_ping = math.inf  # by the steady clock; never, while there is no card
        self._start_over()
        loop = np.zeros(0) if self._microphones else own.volume * pad_to_period(self._pulse, own.ping_rate)
        self._card = SoundCard(Request(own.card, self._pulse.rate, own.channels, loop.astype(np.float32).tobytes()))
        self._wanted = f"{own.channels} channel(s) at {self._pulse.rate} Hz"
        steady_timer(self, _LOOK, self._look)

    def destroy_node(self) -> None:
        """Let go of the card too."""
        self._card.close()
        super().destroy_node()

    def _apply(self, settings: FixSettings, *_: object) -> None:
        self._settings = settings
        self._start_over()

    def _start_over(self) -> None:
        """No delay may be measured across a gap in the sound."""
        self._listener = Listener(self._pulse, self._settings, self._microphones, self._first_look)
        self._card_clock = DeviceClock()
        self._frames = 0

    def _look(self) -> None:
        for answer in self._card.read():
            if isinstance(answer, Chunk):
                self._take(answer)
            elif isinstance(answer, Opened):
                self._last_ping = time.monotonic()
                self.get_logger().info(f"listening to {answer.name}, {self._wanted}")
            else:
                self._last_ping = math.inf
                self._start_over()
                words = f"no sound card for {self._wanted}: {answer.reason}; trying again"
                self.log.remind(Problem(answer.reason, words))
        if time.monotonic() - self._last_ping > _PATIENCE:
            words = "no pulse is heard; check the volume, and that the speaker and the microphone reach its frequencies"
            self.log.remind(Problem("no pulse", words))

    def _take(self, chunk: Chunk) -> None:
        if self._frames and not chunk.follows_on:
            self.log.warn(Problem("overrun", "the sound card overran, so the ping of that moment is left out"))
            self._start_over()
        samples = self._card.samples(chunk)
        self._frames += len(samples)
        steady_offset_ns = self._card_clock.offset(self._frames * NANOSECONDS // self._pulse.rate, chunk.arrival_ns)
        for ping in self._listener.add(samples):
            self._last_ping = time.monotonic()
            age_ns = time.monotonic_ns() - (ping.stamp_ns + steady_offset_ns)
            stamp_ns = max(self.get_clock().now().nanoseconds - age_ns, 0)
            self._pings.publish(encode(ping._replace(stamp_ns=stamp_ns, transducer=self._frame), UNNAMED_BASE))
