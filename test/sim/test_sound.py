import numpy as np
import pytest
from scipy.signal import chirp, correlate, find_peaks, hilbert

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import SettingError
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.sim.sound import render_sound

RATE = 96_000
TIMES = np.arange(192) / RATE
PULSE = chirp(TIMES, 15e3, TIMES[-1], 35e3) * np.hanning(len(TIMES))
SITE = Beacons("abc", [(0, 0), (9, 0.5), (3, 7)])


def record(pulse=PULSE, duration=0.1, site=SITE, **values):
    source = Simulator(site, SimSettings(**{"sound_noise": 0, **values}))
    return source, np.vstack(list(render_sound(source, pulse, RATE, duration)))


def paths(samples):
    """The metres that each pulse in the samples has travelled."""
    envelope = np.abs(hilbert(correlate(samples, PULSE)))[len(PULSE) - 2 :] / (PULSE @ PULSE)
    return (find_peaks(envelope, height=0.002, distance=20)[0] - 1) / RATE * 343


def test_the_vehicle_hears_itself_each_beacon_and_each_wall():
    source, sound = record(speed=0)
    x, y, _ = position = source.truth(0).position
    ranges = [0, *np.linalg.norm(SITE.positions - position, axis=1), x + 1.5, 10.5 - x, y + 1.5, 8.5 - y]
    assert sound.shape == (9600, 1)
    assert paths(sound[:, 0]) / 2 == pytest.approx(sorted(ranges), abs=0.002)


def test_each_fixed_microphone_hears_the_pulse_and_then_the_walls():
    source, sound = record(speed=0, measurement="arrivals")
    for place, samples in zip(SITE.positions, sound.T, strict=True):
        direct, *walls = paths(samples)
        assert direct == pytest.approx(np.linalg.norm(source.truth(0).position - place), abs=0.003)
        assert len(walls) == 4


def test_motion_shifts_an_echos_pitch():
    tone = np.sin(2 * np.pi * 20e3 * np.arange(480) / RATE) * np.hanning(480)
    source, sound = record(tone, trajectory="line", bias="a=12", ping_rate=5, duration=0.2)  # clear of the others
    truth, delay = source.truth(0), source.ping(0).echoes[0].delay
    echo = sound[round(delay * RATE) - 50 :][:600, 0]
    pitch = np.abs(np.fft.rfft(echo, RATE)).argmax()
    receding = truth.velocity @ truth.position / np.linalg.norm(truth.position)
    assert abs(receding) > 1
    assert pitch == pytest.approx(20e3 * (1 - 2 * receding / 343), abs=5)


def test_echoes_outlast_their_ping_and_noise_has_its_size():
    _, fast = record(speed=0, ping_rate=50, duration=0.2)
    _, single = record(speed=0)
    assert fast[-1920:, 0] == pytest.approx(single.reshape(5, 1920).sum(axis=0), abs=1e-6)
    assert (record(speed=0, sound_noise=0.01)[1] - single).std() == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("values", [{"propagation_speed": 3e8}, {"one_way": True}, {"measurement": "ring"}])
def test_other_rigs_are_refused(values):
    with pytest.raises(SettingError, match="sound is rendered for"):
        record(**values)
