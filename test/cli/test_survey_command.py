import csv
import random
import re
import sys
from pathlib import Path

import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params

SIMULATE = "simulate --beacons room.csv --duration 14 --ping-rate 5 --odometry-rate 0 -o run"


@pytest.fixture(autouse=True)
def room(tdloc):
    Path("room.csv").write_text("id,x,y\na,0,0\nb,9,1\nc,8,7\nd,-1,6\n")


def test_with_nothing_known_it_says_what_is_open_and_needs_no_matplotlib(tdloc, monkeypatch):
    assert tdloc(SIMULATE).code == 0
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    result = tdloc("survey run/delays.csv --max-speed 2.5 --flip -o site")
    assert result.code == 0 and "there is no picture" in result.err
    assert "Frame: a is at x = y = 0" in result.out and "Scale: open" in result.out
    assert sorted(path.name for path in Path("site").iterdir()) == ["beacons.csv", "params.yaml", "uncertainty.csv"]
    assert read_params("site/params.yaml")["max_speed"] == 2.5

    *names, side = re.search(r"Stand at (\w) and face (\w): (\w) should be on your (\w+)", result.out).groups()
    beacons = read_beacons("site/beacons.csv")
    start, ahead, aside = (complex(*beacons.positions[beacons.index[name], :2]) for name in names)
    assert (((aside - start) / (ahead - start)).imag > 0) == (side == "left")
    assert "If not, leave out --flip" in result.out
    rows = list(csv.DictReader(Path("site/uncertainty.csv").read_text().splitlines()))
    assert [row["id"] for row in rows] == list("abcd")
    assert all(0 < float(row["sigma_x"]) < 0.05 and float(row["sigma_z"]) == 0 for row in rows)


def test_a_refusal_writes_nothing(tdloc):
    assert tdloc(f"{SIMULATE} --speed 0").code == 0
    result = tdloc("survey run/delays.csv -o site")
    assert result.code == 1 and "hardly moves" in result.err and not Path("site").exists()


def test_an_incomplete_survey_is_written_and_fails(tdloc):
    pytest.importorskip("matplotlib")
    assert tdloc(SIMULATE).code == 0
    rows, rng = Path("run/delays.csv").read_text().splitlines(), random.Random(0)
    rows += [re.sub(",a,[^,]*", f",e,{rng.uniform(0.01, 0.1)}", row) for row in rows if ",a," in row]
    Path("run/delays.csv").write_text("\n".join(rows) + "\n")
    result = tdloc("survey run/delays.csv -o site")
    assert result.code == 1 and "e: no one position fits" in result.err and "leaves out 1 of 5" in result.err
    assert read_beacons("site/beacons.csv").ids == tuple("abcd")
    assert Path("site/survey.png").read_bytes().startswith(b"\x89PNG")


def test_what_is_saved_does_not_stop_a_vehicle_from_following_the_weather(tdloc):
    assert tdloc(SIMULATE).code == 0
    assert tdloc(SIMULATE.replace("-o run", "--trajectory circle --seed 1 -o again")).code == 0
    result = tdloc("survey run again --propagation-speed-spread 0 -o site")
    assert result.code == 0 and "Scale: settled by the propagation speed" in result.out
    assert "propagation_speed_spread" not in read_params("site/params.yaml")
    assert all(
        int(row["echoes"]) > 100 for row in csv.DictReader(Path("site/uncertainty.csv").read_text().splitlines())
    )
