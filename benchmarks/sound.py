"""How fast and how well one channel at 96 kHz is localized: python -m benchmarks.sound [--duration SECONDS]."""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

from benchmarks.command import tdloc
from benchmarks.table import print_table
from tdloc_ros.audio.pulse import chirp
from tdloc_ros.audio.recording import SoundFile
from tdloc_ros.audio.settings import PulseSettings
from tdloc_ros.audio.wav import write_wav
from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.files.recording import read_track
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.settings import Settings
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.sim.sound import render_sound

PULSE = PulseSettings()


def make_simulator() -> Simulator:
    """The paper's hall with each reflector moved a little, since echoes with no ids need a layout with no symmetry."""
    hall = paper_hall()
    moves = np.random.default_rng(0).uniform(-0.8, 0.8, hall.positions.shape) * (1, 1, 0)
    return Simulator(Beacons(hall.ids, hall.positions + moves), SimSettings(delay_sigma=1e-9))


def record(folder: Path, duration: float) -> None:
    """Write a drive's sound, its template and its beacons."""
    simulator, rate = make_simulator(), PULSE.sample_rate
    write_wav(folder / "sound.wav", render_sound(simulator, chirp(PULSE), rate, duration), rate)
    write_wav(folder / "template.wav", [chirp(PULSE)], rate)
    write_beacons(folder / "beacons.csv", simulator.beacons)


def time_peaks(folder: Path) -> tuple[float, float]:
    """CPU seconds to find the echoes: ours, and SciPy's matched filter on the whole file at one fixed threshold."""
    start = time.process_time()
    list(SoundFile(folder / "sound.wav", None, None, Settings()).pings())
    ours = time.process_time()
    envelope = np.abs(signal.oaconvolve(wavfile.read(folder / "sound.wav")[1], signal.hilbert(chirp(PULSE)[::-1])))
    signal.find_peaks(envelope, height=5 * np.median(envelope))
    return ours - start, time.process_time() - ours


def measure(duration: float) -> list[object]:
    """A row of the table. Whatever is large happens in another process, as the command inherits this one's peak."""
    spawning = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1, spawning) as other:
        folder = Path(scratch)
        other.submit(record, folder, duration).result()
        ours, peer = other.submit(time_peaks, folder).result()
        track = folder / "track.csv"
        seconds, megabytes = tdloc("locate", folder / "sound.wav", "--beacons", folder / "beacons.csv", "-o", track)
        truth = make_simulator().vehicle
        errors = [
            np.linalg.norm(each.position - truth.transducer(time_s)(time_s)[0])
            for each in read_track(track)
            for time_s in [each.stamp_ns / 1e9]
        ]
    speeds = [duration / cpu for cpu in (seconds, ours, peer)]
    return [f"{duration:g} s", *speeds, megabytes, len(errors), 1000 * float(np.sqrt(np.mean(np.square(errors))))]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=300, help="of the longer recording (default: %(default)s)")
    duration = parser.parse_args().duration
    print_table(
        "Nine reflectors with no ids, and four walls. Speeds are times real time, in CPU time",
        ["Sound", "tdloc locate", "Its echoes alone", "SciPy's peaks alone", "Peak MB", "Estimates", "RMS mm"],
        [measure(duration / 10), measure(duration)],
    )


if __name__ == "__main__":
    main()
