"""From samples to pings, on sound whose every delay is known."""

import numpy as np
import pytest
from scipy import signal

from tdloc_ros.audio.listener import Listener
from tdloc_ros.audio.pulse import Pulse, chirp
from tdloc_ros.audio.settings import PulseSettings
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import FixSettings

RATE = 96_000
CHIRP = chirp(PulseSettings())
CODE = np.repeat(np.random.default_rng(1).choice([-1, 1], 32), 8) * np.sin(np.pi / 2 * np.arange(256))
EXACT = FixSettings(delay_sigma=1e-12)  # so that a variance is that of the sound's noise alone
DELAYS = np.array([0.01234, 0.02718, 0.03141, 0.05772])
STARTS = 0.02 + 0.1000037 * np.arange(12)


def render(copies, pulse=CHIRP, noise=1e-3, duration=1.25):
    """One channel with a copy of the pulse for each (start, loudness, rate at which its delay grows)."""
    fine = signal.resample_poly(pulse, 32, 1, window=("kaiser", 10.0))
    sound = noise * np.random.default_rng(0).standard_normal(round(duration * RATE))
    for start, loudness, growth in copies:
        places = int(start * RATE) + np.arange(2 * len(pulse))
        sound[places] += loudness * np.interp(32 * (places - start * RATE) / (1 + growth), range(len(fine)), fine, 0, 0)
    return sound


def scene(loudness=0.01, growth=0.0, starts=STARTS):
    return [(at, 0.5, 0) for at in starts] + [(at + delay, loudness, growth) for at in starts for delay in DELAYS]


def listen(sound, pulse=CHIRP, microphones=None, block=10_000):
    listener, samples = Listener(Pulse(pulse, RATE), EXACT, microphones), sound.reshape(len(sound), -1)
    pings = [ping for at in range(0, len(sound), block) for ping in listener.add(samples[at : at + block])]
    return pings + listener.flush()


def errors(pings):
    """(pings, delays), where each ping must have the true echoes and no other."""
    assert [len(ping.echoes) for ping in pings] == [len(DELAYS)] * len(STARTS)
    return np.array([[echo.delay for echo in ping.echoes] for ping in pings]) - DELAYS


@pytest.mark.parametrize("pulse", [CHIRP, CODE], ids=["chirp", "code"])
@pytest.mark.parametrize("loudness", [0.004, 0.04])
def test_echoes_are_timed_within_a_sample_and_their_variances_are_honest(pulse, loudness):
    pings = listen(render(scene(loudness), pulse), pulse)
    assert [ping.stamp_ns / 1e9 for ping in pings] == pytest.approx(STARTS, abs=0.05 / RATE)
    assert {echo.beacon for ping in pings for echo in ping.echoes} == {""}
    variances = np.array([[echo.variance for echo in ping.echoes] for ping in pings])
    assert np.std(errors(pings)) < 0.5 / RATE
    assert 0.4 < np.mean(errors(pings) ** 2 / variances) < 1.6


def test_a_variance_includes_that_of_the_settings():
    listener = Listener(Pulse(CHIRP, RATE), FixSettings(range_sigma=0.0343))
    [ping, *_] = listener.add(render(scene())[:, None])
    assert np.sqrt(ping.echoes[0].variance) == pytest.approx(2e-4, rel=0.01)


def test_the_blocks_make_no_difference():
    sound = render(scene())
    assert listen(sound, block=777) == listen(sound, block=len(sound))


@pytest.mark.parametrize("pulse", [CHIRP, CHIRP[::-1]], ids=["rising", "falling"])
def test_with_doppler_shift_a_delay_is_that_of_the_pings_offset(pulse):
    growth = 2 * 2.0 / 343  # at 2 m/s
    pings = listen(render(scene(growth=growth), pulse), pulse)
    assert abs(np.mean(errors(pings))) > 30e-6
    assert np.mean(errors(pings)) == pytest.approx(growth * pings[0].offset, abs=2e-6)


def resonate(sound):
    """A speaker and a microphone that each ring at a frequency of their own."""
    for frequency in (27_000, 33_000):
        sound = signal.lfilter(*signal.iirpeak(frequency, 10, RATE), sound)
    return 4 * sound


@pytest.mark.parametrize("spoil", [resonate, lambda sound: np.clip(sound, -0.1, 0.1)], ids=["coloured", "clipped"])
def test_a_spoilt_pulse_gives_no_false_echo_and_no_bias(spoil):
    noise = render([], noise=1e-4)
    assert np.abs(errors(listen(spoil(render(scene(), noise=0)) + noise))).max() < 0.5 / RATE


def test_the_threshold_follows_the_noise():
    noise = render([], noise=1e-4)
    noise[len(noise) // 2 :] *= 30
    assert np.abs(errors(listen(render(scene(0.02), noise=0) + noise))).max() < 1 / RATE


def test_a_motors_whine_hides_no_echo():
    sound = render(scene())
    sound += 0.05 * np.sin(2 * np.pi * 31_251 / RATE * np.arange(len(sound)))
    assert np.abs(errors(listen(sound))).max() < 1 / RATE


def test_a_bang_is_not_taken_for_the_pulse():
    sound = render(scene()) / 100
    sound[10_000] = 1
    assert [ping.stamp_ns / 1e9 for ping in listen(sound)] == pytest.approx(STARTS, abs=1e-6)


def test_a_recording_may_begin_among_echoes_and_a_wall_may_be_loud():
    cut = round(0.025 * RATE)
    walls = [(at + 0.008, 0.2, 0) for at in STARTS]
    pings = listen(render(scene() + walls)[cut:])
    assert [ping.stamp_ns / 1e9 for ping in pings] == pytest.approx(STARTS[1:] - 0.025, abs=1e-6)
    assert [echo.delay for echo in pings[0].echoes] == pytest.approx([0.008, *DELAYS], abs=1e-5)


def test_noise_alone_gives_no_ping():
    assert listen(render([], duration=10)) == []


def test_each_microphone_gives_its_direct_path_though_a_bounce_is_louder():
    microphones = Beacons("abcd", [(0, 0), (5, 0), (5, 5), (0, 5)])
    flights = np.linalg.norm(microphones.positions - (1, 1.5, 0), axis=1) / 343
    paths = [[(flight, 2e-4 / flight), (flight + 0.004, 2.5e-4 / flight)] for flight in flights[:3]] + [[]]
    channels = [render([(at + delay, loudness, 0) for at in STARTS for delay, loudness in each]) for each in paths]
    pings = listen(np.column_stack(channels), microphones=microphones)
    assert np.diff([ping.stamp_ns / 1e9 for ping in pings]) == pytest.approx(np.diff(STARTS), abs=1e-5)
    expected = dict(zip("abc", flights - flights[0], strict=False))
    for ping in pings:
        assert {arrival.beacon: arrival.time for arrival in ping.arrivals} == pytest.approx(expected, abs=0.5 / RATE)
