"""Several vehicles in one table or one bag."""

import csv
import math
from pathlib import Path

import pytest

from tdloc_ros import InputError, read_recording, read_track

BEACONS = {"a": (0, 0), "b": (8, 0), "c": (8, 6), "d": (0, 6)}
SITE = "--beacons beacons.csv --propagation-speed 299792458 --range-sigma 0.05"
STARTS = {"t1": 1, "t2": 4}  # the y of each tag, which goes east


@pytest.fixture(autouse=True)
def fleet(tdloc):
    Path("beacons.csv").write_text("id,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y) in BEACONS.items()))
    rows = [
        f"{step / 10},{tag},{name},{math.dist((1 + step / 100, y), place)}\n"
        for step in range(130)
        for tag, y in STARTS.items()
        for name, place in BEACONS.items()
    ]
    Path("fleet.csv").write_text("stamp,tag,beacon,range\n" + "".join(rows))


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_each_tag_gets_the_track_that_it_gets_alone_and_one_that_fails_disturbs_none(tdloc):
    with Path("fleet.csv").open("a") as file:
        file.write("5.05,lost,nowhere,3\n")
    done = tdloc(f"locate fleet.csv {SITE} -o all.csv")
    assert done.code == 0
    assert "tag lost: it is left out" in done.err
    together = rows_of("all.csv")
    assert [float(row["stamp"]) for row in together] == sorted(float(row["stamp"]) for row in together)
    assert tdloc(f"locate fleet.csv {SITE} --tag t2 -o one.csv").code == 0
    assert [row for row in together if row["tag"] == "t2"] == [row | {"tag": "t2"} for row in rows_of("one.csv")]
    assert {row["tag"]: round(float(row["y"]), 2) for row in together} == STARTS


def test_a_fleet_keeps_its_tags_through_a_bag(tdloc):
    pytest.importorskip("rosbags")
    assert tdloc("convert fleet.csv -o fleet.mcap").code == tdloc("convert fleet.mcap -o back.csv").code == 0
    for path in ("fleet.mcap", "back.csv"):
        assert read_recording(path).tags == ["t1", "t2"]
        assert list(read_recording(path, tag="t2")) == list(read_recording("fleet.csv", tag="t2"))
    assert tdloc(f"locate fleet.mcap {SITE} -o tracks.mcap").code == 0
    assert {round(estimate.position[1], 2) for estimate in read_track("tracks.mcap", tag="t2")} == {4}


def test_tags_are_never_mixed_or_guessed(tdloc):
    with pytest.raises(InputError, match=r"choose a tag.*'t1', 't2'"):
        list(read_recording("fleet.csv"))
    assert "no tag 't3'; its tags are 't1', 't2'" in tdloc(f"locate fleet.csv {SITE} --tag t3 -o track.csv").err


def test_tags_that_have_mounts_are_the_transducers_of_one_vehicle():
    Path("mounts.csv").write_text("id,x,y\nt1,0,-1.5\nt2,0,1.5\n")
    _, _, *pings = read_recording("fleet.csv", transducers="mounts.csv")
    assert [ping.transducer for ping in pings[:2]] == ["t1", "t2"]


def test_a_sensor_s_table_is_split_by_its_own_tags():
    Path("depth.csv").write_text("stamp,tag,depth\n0,t1,5\n0,t2,7\n")
    assert next(iter(read_recording("fleet.csv", depth="depth.csv", tag="t2"))).depth == 7
