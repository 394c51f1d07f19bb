"""What the flags of a recording load, for every command that takes one."""

import argparse
import resource
import shlex
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tdloc_ros.cli import options
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_recording, read_track, write_recording
from tdloc_ros.model.inputs import Mount, Ping


def loaded(line):
    parser = argparse.ArgumentParser()
    options.add_recording(parser)
    options.add_site(parser)
    return list(options.load_recording(parser.parse_args(shlex.split(line))))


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
def test_each_round_of_a_looped_bag_gets_the_same_track(tdloc, simulated, flags):
    pytest.importorskip("rosbags")
    one_round = list(read_recording("run"))[:48]
    write_recording("loop.mcap", one_round * 2)
    tdloc(f"locate loop.mcap --params run/params.yaml {flags} -o track.csv")
    _, *rows = Path("track.csv").read_text().splitlines()
    assert len(rows) == 16
    assert rows[:8] == rows[8:]


def test_an_offset_that_is_given_wins_over_a_lone_transducer_s_own_mount(tdloc):
    bow, stern = Mount("bow", (1, 0, 0)), Mount("stern", (-1, 0, 0))
    pings = [Ping(0, [], 0.0, "bow"), Ping(0, [], 0.0, "stern")]
    write_recording("lone", [bow, pings[0]])
    write_recording("pair", [bow, stern, *pings])
    assert loaded("lone") == loaded("lone --offset-x 2 --transducers lone/transducers.csv") == [bow, pings[0]]
    assert loaded("lone --offset-x 2") == pings[:1]
    assert loaded("pair --offset-x 2") == [bow, stern, *pings]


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
