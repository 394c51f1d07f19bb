"""The pulse, and the sound card that plays and hears it."""

from dataclasses import dataclass

from tdloc_ros.model.declare import Declared, setting
from tdloc_ros.model.errors import SettingError

_BAND = (0.22, 0.42)  # of the sample rate: above hearing at 96 kHz, and below any converter's anti-alias filter


@dataclass(frozen=True)
class PulseSettings(Declared):
    """A rising chirp. These are the flags of `tdloc pulse`."""

    sample_rate: int = setting(96_000, "The sound card's sample rate", unit="Hz", at_least=8000, at_most=768_000)
    low_frequency: float = setting(0.0, "Where the chirp begins; 0 = 0.22 of the sample rate", unit="Hz", at_least=0)
    high_frequency: float = setting(0.0, "Where it ends; 0 = 0.42 of the sample rate", unit="Hz", at_least=0)
    pulse_duration: float = setting(0.003, "A longer chirp carries further", unit="s", at_least=5e-4, at_most=0.25)
    ping_rate: float = setting(
        10.0, "Pulses a second; an echo must be back before the next", unit="Hz", at_least=0.1, at_most=100
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = self.band
        if high >= self.sample_rate / 2:
            raise SettingError(f"high_frequency must be under half the sample rate of {self.sample_rate}, not {high:g}")
        if low >= high:
            raise SettingError(f"low_frequency, {low:g} Hz, must be under high_frequency, {high:g} Hz")

    @property
    def band(self) -> tuple[float, float]:
        """Where the chirp begins and ends, in Hz."""
        return self.low_frequency or _BAND[0] * self.sample_rate, self.high_frequency or _BAND[1] * self.sample_rate


@dataclass(frozen=True)
class SoundSettings(PulseSettings):
    """The parameters of the `sound` node."""

    template: str = setting("", "A WAV file of one pulse, in place of the chirp; it also sets the sample rate")
    card: str = setting("", "Part of the sound card's name; empty = the system's default")
    channels: int = setting(
        1, "1 = play the pulse and hear its echoes; more = listen on a microphone for each beacon", above=0, at_most=256
    )
    volume: float = setting(0.5, "The pulse's peak, as a share of full scale", above=0, at_most=1)
    frame_id: str = setting("", "The frame of the speaker, to find its mount in TF")
    beacons_file: str = setting("", "With several channels: the table of the microphones, a row for each channel")
