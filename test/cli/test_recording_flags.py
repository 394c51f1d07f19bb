"""What the flags of a recording load, for every command that takes one."""

import argparse
import resource
import shlex
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tdloc_ros import Localizer, Settings, read_beacons, replay, write_track
from tdloc_ros.cli import loading
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_recording, read_track, write_recording


def loaded(line):
    parser = argparse.ArgumentParser()
    loading.add_recording(parser)
    loading.add_site(parser)
    return list(loading.load_recording(parser.parse_args(shlex.split(line))))


def rows_of(run, factor):
    pings = read_recording(Path(run, "delays.csv"))
    return "".join(f"{ping.stamp_ns},{echo.beacon},{echo.delay * factor}\n" for ping in pings for echo in ping.echoes)


def save_ranges(run, scale=1.0):
    Path("ranges.csv").write_text("stamp_ns,beacon,range\n" + rows_of(run, scale * 343 / 2))


def positions(track):
    return np.array([each.position for each in read_track(track)])


def test_ranges_and_range_sigma_give_the_track_of_delays_and_delay_sigma(tdloc, simulated):
    save_ranges("run")
    Path("site.yaml").write_text("beacons_file: run/beacons.csv\nrange_sigma: 0.0343\n")
    tdloc("locate run/delays.csv --beacons run/beacons.csv --delay-sigma 2e-4 -o delays_track.csv")
    for flags in ("--beacons run/beacons.csv --range-sigma 0.0343", "--params site.yaml"):
        assert tdloc(f"locate ranges.csv {flags} -fo track.csv").err == ""
        np.testing.assert_allclose(positions("track.csv"), positions("delays_track.csv"), atol=1e-6)


def test_a_calibration_corrects_ranges_as_it_does_their_delays(tdloc):
    tdloc("simulate --duration 8 --odometry-rate 0 -o run")
    save_ranges("run", scale=1.01)
    Path("delays.csv").write_text("stamp_ns,beacon,delay\n" + rows_of("run", 1.01))
    assert tdloc("calibrate ranges.csv --beacons run/beacons.csv -o site").code == 0
    assert read_params("site/params.yaml")["propagation_speed"] < 342
    for name in ("ranges", "delays"):
        tdloc(f"locate {name}.csv --params site/params.yaml --no-tracking -o of_{name}.csv")
    np.testing.assert_allclose(positions("of_ranges.csv"), positions("of_delays.csv"), atol=1e-6)


def test_a_reply_latency_that_comes_off_a_range_is_pointed_out(tdloc, simulated):
    save_ranges("run")
    Path("slow.csv").write_text("id,x,y,latency\nb1,0,0,0.015\n")
    assert "take up to 2.57 m off each range" in tdloc("locate ranges.csv --beacons slow.csv -o track.csv").err


@pytest.mark.parametrize("flags", ["", "--smooth"])
def test_each_round_of_a_looped_bag_gets_its_track(tdloc, simulated, flags):
    pytest.importorskip("rosbags")
    write_recording("loop.mcap", list(read_recording("run")) * 2)
    tdloc(f"locate loop.mcap --params run/params.yaml {flags} -o track.csv")
    track = np.loadtxt("track.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    assert len(track) >= 58  # it takes three pings to show that the clock has jumped back
    np.testing.assert_allclose(track[-10:], track[20:30], atol=0.01)


def test_the_command_and_python_give_one_track_from_a_mount_and_an_offset(tdloc):
    tdloc("simulate --duration 2 --transducers t=0.3,0,0.2 -o run")
    tdloc("locate run --beacons run/beacons.csv --offset-z 0.1 -o command.csv")
    updates = replay(Localizer(read_beacons("run/beacons.csv"), Settings(offset_z=0.1)), read_recording("run"))
    write_track("python.csv", (update.estimate for update in updates if update.estimate))
    assert Path("python.csv").read_text() == Path("command.csv").read_text()


def test_no_escape_code_in_an_id_reaches_the_terminal(tdloc):
    Path("beacons.csv").write_text("id,x,y\n\x1b[2Ja,0,0\n")
    Path("delays.csv").write_text("stamp,beacon,delay\n1,\x1b[2Ja,-1\n1,\x9b2Jb,0.01\n")
    tdloc("convert delays.csv -o copy.csv")
    for shown in (tdloc("locate delays.csv --beacons beacons.csv -o track.csv").err, Path("copy.csv").read_text()):
        assert "2Ja" in shown
        assert shown.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("output", "named"),
    [("tables --format csv", "tables/delays.csv: "), ("a.mcap", "copy of a.mcap"), ("a.db3", "copy of a.db3")],
)
def test_a_lack_of_room_names_the_file_that_met_it(simulated, tdloc_process, monkeypatch, output, named):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (11_000, 11_000))  # only the delays are longer

    pytest.importorskip("rosbags")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # or the limit would leave cut-off .pyc files for later imports
    command = [*tdloc_process, "convert", "run", "--no-odometry", "-o", *output.split()]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit_file_size)
    assert (done.returncode, done.stderr.count("\n"), named in done.stderr) == (1, 1, True), done.stderr
    assert [path.name for path in Path().iterdir()] == ["run"]
