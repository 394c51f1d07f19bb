import re
from pathlib import Path

import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_track


def test_the_result_keeps_the_users_settings_and_works_from_anywhere(tdloc, monkeypatch):
    assert tdloc("simulate --duration 20 --ping-rate 5 --bias b4=-0.2 -o run").code == 0
    Path("mine.yaml").write_text("beacons_file: run/beacons.csv\nmax_speed: 2.5\npublish_tf: false\n")
    result = tdloc("calibrate run/delays.csv --params mine.yaml --max-acceleration 2 -o site")
    assert (result.code, result.err) == (0, "")
    assert re.search(r"b4 +-11\d\d\.?\d* ± \S+ +-0\.[12]\d+ ± \S+ +-0\.[12]\d+ -> [+-]0\.00", result.out)
    assert "left alone" in result.out

    Path("site").rename("elsewhere")
    monkeypatch.chdir("run")
    values = read_params("../elsewhere/params.yaml")
    assert (values["max_speed"], values["max_acceleration"], values["publish_tf"]) == (2.5, 2, False)
    assert read_beacons(values["beacons_file"]).latencies[3] == pytest.approx(-0.4 / 343, rel=0.05)
    assert tdloc("locate delays.csv --params ../elsewhere/params.yaml --smooth -o track.csv").code == 0
    assert {estimate.status for estimate in read_track("track.csv")} == {"smoothed"}


def test_a_refusal_writes_nothing_and_the_input_table_is_safe(tdloc):
    assert tdloc("simulate --duration 4 --speed 0 -o run").code == 0
    result = tdloc("calibrate run/delays.csv --beacons run/beacons.csv -o site")
    assert result.code == 1 and "stood still" in result.err and not Path("site").exists()
    result = tdloc("calibrate run/delays.csv --beacons run/beacons.csv --force -o run")
    assert result.code == 1 and "would change the input" in result.err
