"""The sound node over DDS, on a PulseAudio server of its own whose null sinks stand for a speaker and a microphone."""

import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("pyaudio")
if not all(map(shutil.which, ("pulseaudio", "pacat"))):
    pytest.skip("needs pulseaudio, pacat and ALSA's pulse plugin", allow_module_level=True)

from nav_msgs.msg import Odometry

from tdloc_ros.audio.pulse import Pulse, chirp, pad_to_period
from tdloc_ros.audio.settings import PulseSettings
from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.msg import ArrivalTimeArray, TimeDelayArray
from tdloc_ros.nodes.launch import localizer_parameters
from tdloc_ros.nodes.sound.launch import sound_parameters

RATE = 48_000
SITE = Beacons("abcdef", [(0, 0), (7, 1), (6.1, 6), (-1, 5.2), (3, -2.5), (2.5, 8)])
VEHICLE = np.array([2.0, 1.5, 0.0])
FLIGHTS = np.round(np.linalg.norm(SITE.positions - VEHICLE, axis=1) / 343 * RATE).astype(int)  # samples, one way
ALSA_ORDER = "front-left,front-right,rear-left,rear-right,front-center,lfe"  # so that the server mixes nothing


@pytest.fixture
def server(ros, tmp_path, monkeypatch):
    """Runs a server for a block. The test's processes can reach no other, so none of them makes a real sound."""
    socket = tmp_path / "socket"
    environment = {"SERVER": f"unix:{socket}", "SINK": "speaker", "SOURCE": "microphone.monitor"}
    for name, value in (environment | {"RUNTIME_PATH": tmp_path / "pulse", "STATE_PATH": tmp_path}).items():
        monkeypatch.setenv(f"PULSE_{name}", str(value))
    monkeypatch.setenv("HOME", str(tmp_path))

    @contextmanager
    def run(channel_map):
        modules = [
            f"module-null-sink sink_name=speaker rate={RATE} channels=1 norewinds=1",
            f"module-null-sink sink_name=microphone rate={RATE} channel_map={channel_map} norewinds=1",
            f"module-native-protocol-unix socket={socket} auth-anonymous=1",
        ]
        with started("pulseaudio", "-n", "--exit-idle-time=-1", *(f"--load={module}" for module in modules)):
            ros.wait(socket.exists)
            yield

    return run


@contextmanager
def started(*command, **pipes):
    with suppress(BrokenPipeError), subprocess.Popen(command, stderr=subprocess.DEVNULL, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


def pacat(*arguments, **pipes):
    return started("pacat", "--raw", "--format=float32le", f"--rate={RATE}", "--latency-msec=200", *arguments, **pipes)


@contextmanager
def hall():
    """Whatever the speaker plays reaches the microphone, and again from each beacon, after some unknown latency."""
    response = np.zeros(2 * FLIGHTS.max() + 1)
    response[0], response[2 * FLIGHTS] = 0.8, 0.05

    def reflect():
        tail = np.zeros(len(response) - 1)
        with suppress(OSError, ValueError):  # the pipes close at the end
            while data := speaker.stdout.read(RATE // 10 * 4):
                sound = np.convolve(np.frombuffer(data, np.float32), response)
                sound[: len(tail)] += tail
                heard, tail = np.split(sound, [-len(tail)])
                microphone.stdin.write(heard.astype(np.float32).tobytes())

    with ExitStack() as stack:
        speaker = stack.enter_context(pacat("-r", "-d", "speaker.monitor", "--channels=1", stdout=subprocess.PIPE))
        microphone = stack.enter_context(pacat("-d", "microphone", "--channels=1", stdin=subprocess.PIPE))
        threading.Thread(target=reflect, daemon=True).start()
        yield


def launch(ros, tmp_path, *executables, **arguments):
    """With the parameters that sound.launch.py would give."""
    write_beacons(tmp_path / "site.csv", SITE)
    arguments |= {"beacons": str(tmp_path / "site.csv"), "card": "pulse", "sample_rate": str(RATE)}
    of_localizer = localizer_parameters(arguments)
    parameters = {"localizer": of_localizer, "sound": sound_parameters(arguments, of_localizer)}
    return [ros.start(name, **parameters[name]) for name in executables]


def test_its_own_pulse_and_the_echoes_give_a_position_and_the_card_may_come_and_go(ros, server, tmp_path):
    pings, odometry = ros.listen("time_delays", TimeDelayArray), ros.listen("odometry", Odometry)
    sound, _ = launch(ros, tmp_path, "sound", "localizer", frame_id="speaker")

    def right_pings():
        expected = pytest.approx(sorted(2 * FLIGHTS / RATE), abs=2e-6)
        return [ping for ping in pings if [echo.delay for echo in ping.delays] == expected]

    ros.wait(lambda: "none is named 'pulse'" in sound.output)
    with server("mono"), hall():
        ros.wait(lambda: odometry and len(right_pings()) >= 5)
    found = odometry[-1].pose.pose.position
    assert (found.x, found.y) == pytest.approx(VEHICLE[:2], abs=0.02)

    ros.wait(lambda: "it has stopped" in sound.output)
    pings.clear()
    plugged_ns = time.time_ns()
    with server("mono"), hall():
        [ping, *_] = ros.wait(right_pings)
    assert plugged_ns < stamp_of(ping) < time.time_ns() and ping.header.frame_id == "speaker"
    assert sound.stop() == 0 and "Traceback" not in sound.output and "ALSA" not in sound.output


def test_a_microphone_for_each_beacon_gives_arrivals(ros, server, tmp_path):
    period = 0.2 * pad_to_period(Pulse(chirp(PulseSettings(sample_rate=RATE)), RATE), 10)
    channels = np.column_stack([np.roll(period, flight) for flight in FLIGHTS])
    np.tile(channels.astype(np.float32), (50, 1)).tofile(tmp_path / "sound.raw")
    pings = ros.listen("arrival_times", ArrivalTimeArray)
    with server(ALSA_ORDER):
        [sound] = launch(ros, tmp_path, "sound", channels=str(len(SITE)))
        ros.wait(lambda: "listening to pulse" in sound.output)
        with pacat("-d", "microphone", "--channels=6", "--no-remap", tmp_path / "sound.raw"):
            ros.wait(lambda: len(pings) >= 5)
    expected = dict(zip(SITE.ids, (FLIGHTS - FLIGHTS.min()) / RATE, strict=True))
    assert {each.beacon_id: each.time for each in pings[4].arrivals} == pytest.approx(expected, abs=2e-6)
