from pathlib import Path

import numpy as np
import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.recording import read_recording, read_track, read_truth
from tdloc_ros.model.inputs import Imu, Mount, Ping


def median_error(track, recording):
    truth = {true.stamp_ns: true.position for true in read_truth(recording)}
    return np.median([np.linalg.norm(each.position - truth[each.stamp_ns]) for each in read_track(track)])


@pytest.mark.parametrize(
    "flags",
    ["", "--trajectory flight", "--reply-latency 0.01 --height 0.4 --delay-sigma 0", "--beacons wall.csv --seed 2"],
)
def test_the_printed_command_locates_the_run(tdloc, flags):
    Path("wall.csv").write_text("id,x,y\n007,0,0\nb,3,0\nc,7,0\nd,10,0\n")
    made = tdloc(f"simulate --duration 3 {flags} -o 'my run'")
    assert tdloc(made.out.splitlines()[-1].strip().removeprefix("tdloc")).code == 0
    assert median_error("track.csv", "my run") < 0.08


@pytest.mark.parametrize(("flags", "bag"), [("-o bag.mcap", "bag.mcap"), ("--format sqlite3 -o bag", "bag")])
def test_a_bag_holds_what_the_csv_files_do(tdloc, simulated, flags, bag):
    pytest.importorskip("rosbags")
    assert tdloc(f"simulate --duration 3 {flags}").code == 0
    assert [tuple(map(repr, item)) for item in read_recording(bag)] == [
        tuple(map(repr, item)) for item in read_recording(simulated)
    ]
    assert read_beacons("bag.beacons.csv").ids == read_beacons(simulated / "beacons.csv").ids
    assert tdloc(f"locate {bag} --params bag.params.yaml -o track.csv").code == 0
    assert median_error("track.csv", bag) < 0.05


@pytest.mark.parametrize(("output", "params"), [("run", "run/params.yaml"), ("run.mcap", "run.params.yaml")])
def test_an_imu_and_two_transducers_reach_the_localizer(tdloc, output, params):
    if output.endswith("mcap"):
        pytest.importorskip("rosbags")
    sensors = "--imu-rate 50 --imu-mount 0,0,0,3.14,0,1 --transducers 'a=0.3,0,0;b=-0.3,0,0' --odometry-rate 0"
    assert tdloc(f"simulate --duration 3 --speed 0 {sensors} -o {output}").code == 0
    assert {type(item) for item in read_recording(output)} == {Mount, Imu, Ping}
    assert tdloc(f"locate {output} --params {params} -o track.csv").code == 0
    assert list(read_track("track.csv"))[-1].yaw == pytest.approx(next(iter(read_truth(output))).yaw, abs=0.05)


def test_an_earlier_run_is_replaced_only_by_force(tdloc, simulated):
    before = (simulated / "delays.csv").read_text()
    assert "--force" in tdloc("simulate --duration 1 -o run").err
    assert (simulated / "delays.csv").read_text() == before
    result = tdloc("simulate --duration 1 --odometry-rate 0 -o run --force")
    assert "odometry.csv is left from before" in result.err
    assert len(list(read_recording(simulated, odometry=False))) == 10


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--duration nan -o run", "--duration"),
        ("--duration 1e300 -o run", "at most 1,000,000 seconds"),
        ("--trajectory cmd_vel -o run", "simulator node"),
        ("--bias b99=1 -o run", "'b99' is not in"),
        ("--dropout 2 -o run", "--dropout"),
        ("-o run.csv", "must name a folder"),
        ("--tags 0 -o run", "1 to 1000 tags"),
        ("--sound --one-way -o run", "sound is rendered for"),
        ("--sound --duration 1e5 -o run", "fills a WAV file"),
    ],
)
def test_a_bad_request_writes_nothing(tdloc, flags, words):
    result = tdloc(f"simulate {flags}")
    assert result.code == 1
    assert words in result.err
    assert not list(Path().iterdir())


def test_a_run_in_which_nothing_is_heard_gets_a_warning(tdloc):
    assert "no beacon was ever heard" in tdloc("simulate --duration 1 --max-range 0.01 -o run").err


def test_a_name_carries_no_escape_code_to_the_terminal(tdloc):
    assert "\x1b" not in tdloc("simulate --duration 0.1 -o run\x1b[31m").out
