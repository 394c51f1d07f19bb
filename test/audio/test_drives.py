"""A simulated drive's sound, with walls and Doppler shift, through `tdloc locate`."""

import numpy as np
import pytest

from tdloc_ros.audio.pulse import chirp
from tdloc_ros.audio.settings import PulseSettings
from tdloc_ros.audio.wav import write_wav
from tdloc_ros.cli.main import main
from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.files.recording import read_track
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.sim.sound import render_sound

SITE = Beacons("abcdefg", [(0, 0), (9, 1), (8.1, 7), (-1, 6.2), (4, -2.5), (3.5, 9), (10, 4.4)])


@pytest.mark.parametrize(("measurement", "limit"), [("delays", 0.005), ("arrivals", 0.02)])
def test_either_rig_gives_the_track(measurement, limit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulator = Simulator(SITE, SimSettings(measurement=measurement, delay_sigma=1e-9))
    pulse = chirp(PulseSettings(sample_rate=48_000))
    write_wav(tmp_path / "sound.wav", render_sound(simulator, pulse, 48_000, 3.0), 48_000)
    write_wav(tmp_path / "pulse.wav", [pulse], 48_000)
    write_beacons("site.csv", SITE)
    assert main(["locate", "sound.wav", "--template", "pulse.wav", "--beacons", "site.csv", "-o", "track.csv"]) == 0
    errors = []
    for estimate in read_track("track.csv"):
        time = estimate.stamp_ns / 1e9
        errors.append(np.linalg.norm(estimate.position - simulator.vehicle.transducer(time)(time)[0]))
    assert len(errors) >= 25 and np.median(errors) < limit
