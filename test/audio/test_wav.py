"""WAV files as recorders write them, and the mistakes that people make with them."""

import struct
import wave

import numpy as np
import pytest
from scipy.io import wavfile

from tdloc_ros.audio.pulse import Pulse, chirp, pad_to_period, read_template
from tdloc_ros.audio.recording import SoundFile
from tdloc_ros.audio.settings import PulseSettings
from tdloc_ros.audio.wav import Wav, is_wav, write_wav
from tdloc_ros.cli.main import main
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.fix_settings import FixSettings
from tdloc_ros.sim.hall import paper_hall

RATE = 96_000
CHIRP = chirp(PulseSettings())
STEREO = np.random.default_rng(0).uniform(-0.9, 0.9, (500, 2))


@pytest.mark.parametrize(
    ("kind", "scale", "zero"), [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0)]
)
def test_each_encoding(kind, scale, zero, tmp_path):
    wavfile.write(tmp_path / "sound", 8000, (STEREO * scale + zero).astype(kind))
    wav = Wav(tmp_path / "sound")
    assert is_wav(wav.path) and (wav.rate, wav.channels, wav.frames) == (8000, 2, 500)
    assert wav.read(490, 502) == pytest.approx(np.vstack([STEREO[490:], np.zeros((2, 2))]), abs=0.01 if zero else 1e-4)


def test_24_bits_in_an_extensible_file_whose_recorder_was_killed(tmp_path):
    data = (STEREO * 2**31).astype("<i4").view("u1").reshape(-1, 4)[:, 1:].tobytes()
    format = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 2, 8000, 48_000, 6, 24, 22, 24, 3, 1)
    header = b"RIFF\xff\xff\xff\x7fWAVEJUNK\1\0\0\0\0\0fmt \x28\0\0\0" + format + b"data\xff\xff\xff\x7f"
    (tmp_path / "sound.wav").write_bytes(header + data[:-2])
    wav = Wav(tmp_path / "sound.wav")
    assert wav.read(0, wav.frames) == pytest.approx(STEREO[:-1], abs=2**-23)


def test_what_is_written_opens_elsewhere(tmp_path):
    write_wav(tmp_path / "sound.wav", [STEREO, 2 * STEREO], 8000)
    with wave.open(str(tmp_path / "sound.wav")) as file:
        samples = np.frombuffer(file.readframes(1000), "<i2").reshape(-1, 2) / 32767
    assert samples == pytest.approx(np.clip(np.vstack([STEREO, 2 * STEREO]), -1, 1), abs=1e-4)


def test_the_commands_pulse_fills_a_period_and_is_its_own_template(tmp_path):
    path = tmp_path / "pulse.wav"
    assert main(["pulse", "--sample-rate", "48000", "--ping-rate", "2", "-o", str(path)]) == 0
    template = read_template(path)
    assert (Wav(path).duration, template.rate, template.duration) == pytest.approx((0.5, 48_000, 0.003), rel=0.05)
    assert np.argmax(np.abs(np.fft.rfft(template.samples, 48_000))) == pytest.approx(15_360, abs=200)


def record(folder, template=CHIRP, template_rate=RATE, channels=1, loudness=1.0):
    period = 0.5 * pad_to_period(Pulse(CHIRP, RATE), 10)
    sound = np.tile(np.roll(period, 500) + 0.05 * np.roll(period, 2420), 5)
    sound += np.random.default_rng(0).normal(0, 1e-3, len(sound))
    write_wav(folder / "sound.wav", [loudness * np.column_stack([sound] * channels)], RATE)
    write_wav(folder / "template.wav", [template], template_rate)
    return SoundFile(folder / "sound.wav", None, paper_hall(), FixSettings())


def test_a_waveform_peaks_over_its_threshold_at_the_echoes_delay(tmp_path):
    sound = record(tmp_path)
    ping = list(sound.pings())[2]
    waveform = sound.waveform(ping.stamp_ns, 0.05)
    over = waveform.time[(waveform.envelope > waveform.threshold)[:, 0] & (waveform.time > 0.005)]
    assert [echo.delay for echo in ping.echoes] == pytest.approx([0.02], abs=2e-6)
    assert (over.min(), over.max()) == pytest.approx((0.02, 0.02), abs=3e-4)


@pytest.mark.parametrize(
    ("mistake", "says"),
    [
        ({"template_rate": 48_000}, "sample rate of 96000 Hz, but the template has 48000 Hz"),
        ({"channels": 2}, "2 channels, but the beacon table has 9 rows"),
        ({"template": CHIRP[::-1]}, "no pulse in it matches the template"),
        ({"template": chirp(PulseSettings(pulse_duration=0.01))}, "The template lasts 9.* ms"),
        (
            {"template": chirp(PulseSettings(low_frequency=2e3, high_frequency=9e3))},
            r"at [34].* kHz; the sound lies at 2",
        ),
        ({"template": np.tile(CHIRP, 200)}, "one pulse of at most 0.25 s"),
        ({"template": STEREO}, "a template has one channel"),
        ({"template": 0 * CHIRP}, "the template is silent"),
        ({"loudness": 0}, "the sound is empty or silent"),
    ],
)
def test_a_mistake_is_named(mistake, says, tmp_path):
    with pytest.raises(InputError, match=says):
        list(record(tmp_path, **mistake).pings())


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (b"ID3\4", "not a WAV file"),
        (b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0\1\0", "cut short"),
        (b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0" + struct.pack("<HHIIHH", 7, 1, 8000, 8000, 1, 8), "compressed"),
    ],
)
def test_a_file_that_is_not_plain_sound_is_refused(content, says, tmp_path):
    (tmp_path / "sound.wav").write_bytes(content)
    with pytest.raises(InputError, match=says):
        Wav(tmp_path / "sound.wav")
