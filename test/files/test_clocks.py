"""Tables whose stamps are times of day, or are out of order."""

import random

import pytest

from tdloc_ros.files.recording import read_recording


def stamps(path):
    return [ping.stamp_ns for ping in read_recording(path)]


@pytest.mark.parametrize(
    "rows",
    [
        "23:59:59.900,a,1\n00:00:00.150,a,1\n",
        "23:59:59,900,a,1\n00:00:00,150,a,1\n",
        '"23:59:59,900",a,1\n"0:00:00,15",a,1\n',
        "1970-01-01 23:59:59,900,a,1\n1970-01-02 00:00:00,150,a,1\n",
        "T1970_01_01__235959_900,a,1\nT1970_01_02__000000_150,a,1\n",
    ],
)
def test_a_time_keeps_its_fraction_and_goes_on_past_midnight(saved, rows):
    assert stamps(saved(f"time,beacon,delay\n{rows}")) == [86_399_900_000_000, 86_400_150_000_000]


def table(rows):
    return "time_ms,beacon,delay\n" + "".join(f"{time},{beacon},0.01\n" for time, beacon in rows)


def test_the_halves_of_a_board_that_rebooted_stay_apart(saved, caplog):
    times = [*range(1500, 9000, 100), *range(1537, 6000, 100)]
    assert stamps(saved(table((time, beacon) for time in times for beacon in "ab"))) == [t * 10**6 for t in times]
    assert "holds 2 runs" in caplog.text


@pytest.mark.parametrize(
    "order",
    [lambda row: row[1], lambda row: str(row[0]), lambda row: row[0] < 9000, lambda row: -row[0], "shuffled"],
    ids=["by beacon", "as text", "second half first", "newest first", "shuffled"],
)
def test_rows_in_another_order_are_not_taken_for_a_reboot(saved, caplog, order):
    times = range(0, 30_000, 100)
    rows = [(time, beacon) for time in times for beacon in "abc"]
    rows = random.Random(0).sample(rows, len(rows)) if order == "shuffled" else sorted(rows, key=order)
    pings = list(read_recording(saved(table(rows))))
    assert [(ping.stamp_ns, len(ping.echoes)) for ping in pings] == [(time * 10**6, 3) for time in times]
    assert not caplog.records
