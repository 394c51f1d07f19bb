"""The IMU, several transducers and their mounts, through every format."""

import math

import numpy as np
import pytest

from tdloc_ros.files.recording import read_recording, read_track, read_truth, write_recording, write_track
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Attitude, Estimate
from tdloc_ros.model.frames import from_angles
from tdloc_ros.model.inputs import Echo, Imu, Mount, Ping, PoseHint
from tdloc_ros.model.truth import TrueState

BOW, STERN = Mount("bow", (0.5, 0.0, 0.25)), Mount("stern", (-0.5, 0.125, 0.25))
PINGS = [Ping(stamp, [Echo("a", 0.01 + stamp)], 0.0, name) for stamp in (-1, 5) for name in ("stern", "bow")]
UPSIDE_DOWN = Mount("imu", (0.1, 0.2, 0.3), (1.0, 0.0, 0.0, 0.0))
READING = Imu(5, (0.5, 0.25, -9.75), (0.1, 0.2, 0.3), "imu")


def test_transducers_that_ping_together_stay_apart_and_their_mounts_come_first(target, caplog):
    items = [BOW, STERN, *PINGS[:2], PoseHint(2, 1.0, 2.0, 0.0, 0.25, 0.125), READING._replace(frame=""), *PINGS[2:]]
    write_recording(target, items)
    assert list(read_recording(target)) == items
    assert list(read_recording(target, imu=False)) == items[:5] + items[6:]
    assert not caplog.records


def test_a_mounted_imu_keeps_its_place_and_a_table_has_it_in_the_body_s_axes(target):
    write_recording(target, [UPSIDE_DOWN, READING, Ping(5, [])])
    mount, reading, _ = read_recording(target)
    if target.suffix:
        assert (mount, reading) == (UPSIDE_DOWN, READING)
    else:
        assert (mount, reading) == (Mount("imu", (0.1, 0.2, 0.3)), Imu(5, (0.5, -0.25, 9.75), (0.1, -0.2, -0.3), "imu"))
        assert sorted(path.name for path in target.iterdir()) == ["delays.csv", "imu.csv"]


def test_a_table_of_transducers_wins_over_the_recording_s_own(target, saved):
    write_recording(target, [BOW, STERN, *PINGS])
    items = read_recording(target, transducers=saved("id,x,y\nbow,2,0\nstern,-2,0\n"))
    assert list(items) == [Mount("bow", (2, 0, 0)), Mount("stern", (-2, 0, 0)), *PINGS]


def test_transducers_and_pings_that_do_not_match(tmp_path, saved, caplog):
    write_recording(tmp_path / "named", PINGS)
    write_recording(tmp_path / "unnamed", [Ping(0, [])])
    lone, pair = saved("id,x,y\nbow,2,0\n", "lone.csv"), saved("id,x,y\nt0,2,0\nt1,0,0\n", "pair.csv")
    assert list(read_recording(tmp_path / "unnamed", transducers=lone))[1] == Ping(0, [], 0, "bow")
    assert not caplog.records
    read_recording(tmp_path / "named", transducers=lone)
    assert "no mount for 'stern'" in caplog.text
    for run, words in (("named", "the pings name 'bow', 'stern'"), ("unnamed", "need a `transducer` column")):
        with pytest.raises(InputError, match=words):
            read_recording(tmp_path / run, transducers=pair)


def test_tilt_reads_back(target):
    position, velocity, covariance = np.array([1.0, 2, 3]), np.array([0.5, -1, 0.2]), np.diag([1.0, 2, 3, 4, 5, 6])
    write_recording(target, [TrueState(1, position, velocity, 2.5, 0.5, -0.3, 0.2)])
    np.testing.assert_allclose(
        np.hstack(next(iter(read_truth(target)))), [1, *position, *velocity, 2.5, 0.5, -0.3, 0.2]
    )

    attitude = Attitude(-0.3, 0.2, np.eye(3) / 100, np.array([0.1, 0.2, 0.3]), np.eye(3))
    level = Estimate(1, position, velocity, covariance, 2.5, 0.01, "tracking")
    track = target.with_name("track" + (target.suffix or ".csv"))
    write_track(track, [level, level._replace(attitude=attitude)])
    without, read = read_track(track)
    assert without.attitude is None
    values = [*read.velocity, read.yaw, *read.attitude[:2], read.covariance[2, 2], read.yaw_variance]
    np.testing.assert_allclose(values, [*velocity, 2.5, -0.3, 0.2, 3, 0.01])


def test_truth_may_have_a_quaternion(saved):
    turn = " ".join(map(str, from_angles(0.1, -0.2, 3.0)))
    [truth] = read_truth(saved(f"# timestamp tx ty tz qx qy qz qw\n1 4 5 6 {turn}\n"))
    assert (*truth.position, truth.roll, truth.pitch, truth.yaw) == pytest.approx((4, 5, 6, 0.1, -0.2, 3))
    assert math.isnan(truth.yaw_rate)
