from pathlib import Path

import numpy as np
import pytest

from tdloc_ros.files.recording import read_recording, read_track, read_truth

pytest.importorskip("rosbags")
pytestmark = pytest.mark.usefixtures("simulated")


@pytest.mark.parametrize(
    ("output", "made"),
    [("bag", "bag/bag_0.db3"), ("bag --format mcap", "bag/bag_0.mcap"), ("a.mcap", "a.mcap"), ("a.db3", "a.db3")],
)
def test_there_and_back_loses_nothing(tdloc, output, made):
    there = tdloc(f"convert run/delays.csv --odometry run/odometry.csv --truth run/truth.csv -o {output}")
    assert there.out.endswith(": 30 pings, 150 wheel odometry readings, 30 true states\n")
    assert Path(made).is_file()
    back = tdloc(f"convert {output.split()[0]} -o back")
    assert (back.code, back.err) == (0, "")
    for name in ("delays.csv", "odometry.csv"):
        assert Path("back", name).read_text() == Path("run", name).read_text()
    np.testing.assert_allclose(
        *([np.hstack(state) for state in read_truth(run)] for run in ("back", "run")), atol=1e-14
    )


def test_one_table_takes_the_delays_and_says_what_it_left(tdloc):
    tdloc("convert run -o bag")
    result = tdloc("convert bag -o delays.csv")
    assert Path("delays.csv").read_text() == Path("run/delays.csv").read_text()
    assert "cannot also hold the true states and wheel odometry readings" in result.err


def test_wheel_odometry_can_be_left_out(tdloc):
    tdloc("convert run --no-odometry -o bag")
    assert list(read_recording("bag")) == list(read_recording("run/delays.csv"))


def test_a_track_needs_no_delays(tdloc):
    tdloc("locate run --params run/params.yaml -o track.csv")
    assert tdloc("convert --track track.csv --truth run/truth.csv -o both.mcap").code == 0
    assert tdloc("convert both.mcap -o back").code == 0
    for given, read in zip(read_track("track.csv"), read_track("back"), strict=True):
        assert (read.stamp_ns, *read.position) == (given.stamp_ns, *given.position)
        assert np.array_equal(read.covariance[:2, :2], given.covariance[:2, :2])
        np.testing.assert_allclose([*read.velocity, read.yaw], [*given.velocity, given.yaw], atol=1e-14)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-o bag", "nothing to convert"),
        ("run -o run --format csv --force", "would change the input"),
        ("run -o notes --force", "folder with other files"),
        ("run -o - --format mcap", "a bag cannot be written to"),
    ],
)
def test_refusals(tdloc, line, message):
    Path("notes/day one").mkdir(parents=True)
    result = tdloc(f"convert {line}")
    assert (result.code, message in result.err) == (1, True)
    assert Path("notes/day one").exists()


@pytest.mark.parametrize("output", ["sound_bag", "saved --format sqlite3"])
def test_a_damaged_bag_is_saved_as_a_sound_one(tdloc, output):
    tdloc("convert run -o broken_bag")
    Path("broken_bag/metadata.yaml").unlink()
    assert tdloc(f"convert broken_bag -o {output}").code == 0
    assert Path(output.split()[0], "metadata.yaml").is_file()
    assert list(read_recording(output.split()[0])) == list(read_recording("run"))
    assert "--format sqlite3 would save" in tdloc("convert broken_bag -o tables").err


def test_an_imu_and_transducers_go_there_and_back(tdloc):
    Path("imu.csv").write_text(
        "stamp,ax,ay,az,wx,wy,wz,mount_x,mount_y,mount_z\n1.000000000,0.0,0.5,9.8,0.0,0.0,0.1,0.2,0.0,0.0\n"
    )
    Path("transducers.csv").write_text("id,x,y,z\nbow,0.5,0.0,0.25\n")
    there = tdloc("convert run --imu imu.csv --transducers transducers.csv -o bag")
    assert "1 IMU readings, 30 true states, 2 mounts" in there.out
    assert tdloc("convert bag -o back").err == ""
    for name in ("imu.csv", "transducers.csv"):
        assert Path("back", name).read_text() == Path(name).read_text()


def test_ranges_keep_the_speed_that_made_them_delays(tdloc):
    Path("ranges.csv").write_text("stamp,beacon,range\n1,a,750\n")
    assert tdloc("convert ranges.csv --propagation-speed 1500 -o bag").err == ""
    [ping] = read_recording("bag")
    assert (ping.echoes[0].delay, ping.propagation_speed) == (1, 1500)
    assert "sound in air" in tdloc("convert ranges.csv -o delays.csv").err
