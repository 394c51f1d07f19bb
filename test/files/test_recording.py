import math
import os
import random
import tracemalloc
from operator import length_hint

import numpy as np
import pytest

from tdloc_ros.files.recording import read_recording, read_track, read_truth, write_recording, write_track
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Echo, Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState


def test_inputs_read_back_exactly(target, drive):
    odd = [Ping(-1_500_000_001, []), Ping(0, [Echo('#a,"b"', math.inf), Echo("a", -1.0), Echo("a", 5e-324)])]
    write_recording(target, odd + drive)
    items = read_recording(target)
    assert length_hint(items) == 402
    assert list(items) == odd + drive
    assert list(read_recording(target, odometry=False)) == odd + drive[1::2]


def test_truth_reads_back_with_what_is_unknown_still_unknown(target):
    nan = math.nan
    states = [
        TrueState(1, np.array([5e5, 6e6, 3]), np.array([1, -2, 0.5]), 2.5, -0.3),
        TrueState(2, np.array([1, 2, nan]), np.full(3, nan)),
        TrueState(3, np.array([1, 2, 0]), np.array([1, -2, nan])),
    ]
    write_recording(target, states)
    for given, read in zip(states, read_truth(target), strict=True):
        np.testing.assert_allclose(np.hstack(read), np.hstack(given), rtol=1e-14, equal_nan=True)


def test_a_track_reads_back(target):
    root = np.random.default_rng(0).normal(size=(6, 6))
    given = Estimate(7, np.array([1.0, 2, 3]), np.array([0.5, -1, 0.2]), root @ root.T, -2.0, 0.01, "coasting")
    write_track(target, [given])
    [read] = read_track(target)
    np.testing.assert_allclose([*read.position, *read.velocity, read.yaw], [1, 2, 3, 0.5, -1, 0.2, -2], rtol=1e-14)
    assert np.array_equal(read.covariance[:2, :2], given.covariance[:2, :2])
    if target.suffix:
        np.testing.assert_allclose(read.covariance[3:, 3:], given.covariance[3:, 3:], rtol=1e-12)
    else:
        assert read.status == "coasting"
        columns = "stamp,x,y,z,vx,vy,vz,yaw,var_x,var_y,cov_xy,status,var_z,var_yaw,roll,pitch"
        assert target.read_text().startswith(f"{columns}\n0.000000007,1.0,")


def test_shuffled_rows_give_the_sorted_result(tmp_path, drive):
    write_recording(tmp_path, drive)
    for path in tmp_path.iterdir():
        header, *rows = path.read_text("utf-8").splitlines(keepends=True)
        random.Random(0).shuffle(rows)
        path.write_text("".join([header, *rows]), "utf-8")
    items = read_recording(tmp_path / "delays.csv", odometry=tmp_path / "odometry.csv")
    assert [item._replace(echoes=sorted(item.echoes)) if isinstance(item, Ping) else item for item in items] == drive


@pytest.mark.parametrize(
    "table",
    [
        "stamp,beacon,delay\n1700000000.123456789,a,0.025\n",
        "stamp,beacon,delay\n1.700000000123456789e9,a,2.5E-2\n",
        "Time;Beacon_ID;Delay\n1700000000,123456789;a;0,025\n",
        "stamp_ns,beacon,delay (ms)\n1700000000123456789,a,25\n",
        "timestamp [ms],id,delay [µs]\n1700000000123.456789,a,25000\n",
    ],
)
def test_a_stamp_keeps_its_nanoseconds(saved, table):
    assert list(read_recording(saved(table))) == [Ping(1_700_000_000_123_456_789, [Echo("a", 0.025)])]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1700000000123,a,1", "is too large for a time in seconds; if it is in ms, name the column stamp_ms"),
        ("1700000000123456789,a,1", "name the column stamp_ns"),
        ("01/02/2024 10:00:00,a,1", "is a date or time of day"),
        ("nan,a,1", "stamp 'nan' is not a finite number"),
        ("#DIV/0!,a,1", "is not a number"),
        (",a,1", "stamp has no value"),
        ("1,a,late", "delay 'late' is not a number"),
    ],
)
def test_a_bad_row_is_refused_before_any_ping_is_given(saved, row, message):
    with pytest.raises(InputError, match=f"table.csv, row 3: .*{message}"):
        read_recording(saved(f"stamp,beacon,delay\n0,a,1\n{row}\n"))


def test_a_missing_delay_is_left_for_screening_to_drop(saved):
    [ping] = read_recording(saved("stamp,beacon,delay\n0,a,\n0,b,#N/A\n0,c,0.5\n"))
    assert [math.isnan(echo.delay) for echo in ping.echoes] == [True, True, False]


def test_a_pipe_can_be_read():
    out, into = os.pipe()
    os.write(into, b"stamp,beacon,delay\n2,a,0.5\n1,a,0.25\n")
    os.close(into)
    assert [ping.echoes[0].delay for ping in read_recording(f"/dev/fd/{out}")] == [0.25, 0.5]
    os.close(out)


def test_reading_does_not_hold_the_recording(saved):
    def peak(pings):
        path = saved("stamp,beacon,delay\n" + "".join(f"{-step},a,0.5\n" for step in range(pings)))
        tracemalloc.start()
        assert sum(1 for _ in read_recording(path)) == pings
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(8000) < peak(2000) + 200_000


def test_a_file_from_an_earlier_run_is_pointed_out(tmp_path, drive, caplog):
    write_recording(tmp_path, drive)
    write_recording(tmp_path, [item for item in drive if not isinstance(item, WheelOdometry)])
    assert "odometry.csv is left from before" in caplog.text


def test_a_failure_while_writing_leaves_nothing(target, drive):
    def failing():
        yield from drive
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_recording(target, failing())
    assert not list(target.parent.iterdir())
