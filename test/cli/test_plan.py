import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

pytest.importorskip("matplotlib")


@pytest.fixture(autouse=True)
def table(tdloc):
    Path("site.csv").write_text("id,x,y\n007,0,0\n$a$,6,0\n<b>,12,0\nd,6,5\n")


def test_the_picture_and_the_text_show_what_the_layout_lacks(tdloc):
    result = tdloc("plan --beacons site.csv --max-range 10 -o plan.svg")
    labels = [element.text for element in ElementTree.parse("plan.svg").iter("{http://www.w3.org/2000/svg}text")]
    assert all(labels.count(name) == 3 for name in ("007", "$a$", "<b>"))  # two maps, and the bars
    assert "Highest ping rate: 17 Hz" in result.out
    failed, floor_lost, *_ = result.out.splitlines()[-4].split()
    assert failed == "d"
    assert float(floor_lost.rstrip("%")) > 90


def test_a_symmetric_layout_is_named_with_a_move_that_mends_it(tdloc):
    Path("site.csv").write_text("id,x,y\na,0,0\nb,8,0\nc,8,6\nd,0,6\n")
    x, y = re.search(
        r"symmetric.* 4 positions.* move a to x = (.+), y = (.+)\.", tdloc("plan --beacons site.csv").out
    ).groups()
    Path("site.csv").write_text(f"id,x,y\na,{x},{y}\nb,8,0\nc,8,6\nd,0,6\n")
    assert "symmetric" not in tdloc("plan --beacons site.csv --force").out


def test_radio_is_planned_in_metres_with_no_ping_rate(tdloc):
    out = tdloc("plan --beacons site.csv --propagation-speed 299792458 --time-differences").out
    assert "0.10 m of range noise" in out
    assert "time differences" in out
    assert "Hz" not in out


def test_a_crowd_of_beacons_is_folded(tdloc):
    Path("site.csv").write_text("id,x,y\n" + "".join(f"b{n},{n % 10 * 5},{n // 10 * 5}\n" for n in range(100)))
    lines = tdloc("plan --beacons site.csv --max-range 8").out.splitlines()
    assert len(lines) <= 20
    assert lines[-1].startswith("Of the other 88, none loses")


def test_a_floor_out_of_range_is_drawn_all_blind(tdloc):
    result = tdloc("plan --beacons site.csv --max-range 3 --area -50 -50 -40 -48")
    assert "100% blind" in result.out
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("flags", "words"), [("-o plan.txt", ".png"), ("--area 0 0 nan 1", "XMIN")])
def test_a_bad_request_writes_nothing(tdloc, flags, words):
    result = tdloc(f"plan --beacons site.csv {flags}")
    assert result.code == 1
    assert words in result.err
    assert list(Path().iterdir()) == [Path("site.csv")]
