import math
import re
from collections import defaultdict
from html.parser import HTMLParser

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.report import words
from tdloc_ros.report.page import write_report
from tdloc_ros.sim.hall import paper_hall

pytest.importorskip("matplotlib")

AWKWARD_IDS = ["007", "$a$", "<b>", "a&amp;b", '"q" id="r"', "_x", "1e3", "信标", "</svg><script>"]


class Page(HTMLParser):
    """The text inside each kind of element, and every attribute."""

    def __init__(self, path):
        super().__init__()
        self.text, self.attributes, self._tag = defaultdict(list), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self._tag = tag
        self.text[tag] += []
        self.attributes += attributes

    def handle_data(self, data):
        if data.strip():
            self.text[self._tag].append(data)


@pytest.fixture(scope="module")
def page(drive, tmp_path_factory):
    run = drive(beacons=Beacons(AWKWARD_IDS, paper_hall().positions), bias="<b>=0.21", blackout_period=7)
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, run.beacons, run.inputs, run.settings, truth=run.truth, title="<i>run</i>\x1b")
    return Page(path)


def test_ids_stay_text_in_the_table_the_map_and_the_panels(page):
    for name in AWKWARD_IDS:
        assert name in page.text["td"]
        assert page.text["text"].count(name) == 2
    assert any(re.fullmatch(r"<b> reads 0\.2\d m long", text) for text in page.text["b"])
    assert page.text["h1"] == [r"<i>run</i>\x1b"]
    assert "script" not in page.text


def test_the_page_refers_to_nothing_outside_itself(page):
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", str([page.attributes, page.text["style"]]))
    assert links
    assert all(link.startswith("data:") or link[1:] in ids for link in links)


def test_with_truth_every_section_is_there(page):
    sections = ["Findings", "Track", "Speed and uncertainty", "Errors against the truth", "Beacons", "Gaps", "Settings"]
    assert page.text["h2"] == sections
    assert {"Position error (m)", "Velocity error (m/s)", "Covariance consistency"} <= set(page.text["text"])
    assert {"4.0 s", "3.0 s", "echoes"} <= set(page.text["td"])


def test_without_truth_no_error_is_claimed(drive, tmp_path):
    run = drive(3, trajectory="flight", depth_rate=10)
    report = write_report(tmp_path / "r.html", run.beacons, run.inputs, run.settings)
    page = Page(tmp_path / "r.html")
    assert math.isnan(report.position_rmse)
    assert not [text for text in page.text["h2"] + page.text["dt"] if "rror" in text]
    assert {"Height (m)", "Depth (m)"} <= set(page.text["text"])


@pytest.mark.parametrize(
    ("values", "finding"),
    [
        ({"duration": 0.1, "polled": True}, "too few echoes"),
        ({"duration": 2, "dropout": 1}, "no usable echo"),
    ],
)
def test_a_run_without_any_estimate_gets_a_page_that_says_why(drive, tmp_path, values, finding):
    run = drive(**values)
    report = write_report(tmp_path / "r.html", run.beacons, run.inputs, run.settings, truth=run.truth)
    assert "100% of pings have no estimate" in [each.text for each in report.findings]
    assert finding in Page(tmp_path / "r.html").text["b"][0].lower()


def test_an_imu_adds_yaw_roll_and_pitch(drive, tmp_path):
    run = drive(8, trajectory="drone", imu_rate=50)
    write_report(tmp_path / "r.html", run.beacons, run.inputs, run.settings, truth=run.truth)
    page = Page(tmp_path / "r.html")
    assert {"Yaw (rad)", "Roll (rad)", "Pitch (rad)"} <= set(page.text["text"]) & set(page.text["td"])


def test_a_large_table_is_folded_and_the_map_frames_the_drive(drive, tmp_path):
    run = drive(3, beacons=Beacons([f"n{k}" for k in range(16)], [(k % 4 * 3 - 4, k // 4 * 3 - 4) for k in range(16)]))
    far = [(100 + k % 20 * 10, k // 20 * 10, 0) for k in range(300)]
    table = Beacons([*run.beacons.ids, *(f"far{k}" for k in range(300))], [*run.beacons.positions, *far])
    write_report(tmp_path / "r.html", table, run.inputs, run.settings)
    page = Page(tmp_path / "r.html")
    assert page.text["summary"] == ["4 other beacons", "300 beacons not heard"]
    assert not [text for text in page.text["text"] + page.text["td"] if text.startswith("far") or text == "100"]


def test_no_pings_is_an_error_and_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match="no pings"):
        write_report(tmp_path / "r.html", paper_hall(), [])
    assert not list(tmp_path.iterdir())


def test_a_long_track_gives_a_small_page(drive, tmp_path):
    run, count = drive(2), 30_000
    misses = np.random.default_rng(0).normal(0, 0.02, (count, 3))
    truth = [run.truth[row % 20]._replace(stamp_ns=10**18 + row * 10**5) for row in range(count)]
    track = (
        Estimate(true.stamp_ns, true.position + miss, true.velocity + miss, np.eye(6) * miss[0] ** 2, 0.0, 1.0, "fix")
        for true, miss in zip(truth, misses, strict=True)
    )
    write_report(tmp_path / "r.html", run.beacons, run.inputs, truth=truth, track=track)
    assert (tmp_path / "r.html").stat().st_size < 800_000


def test_figures_are_rounded_for_people():
    lengths = {0.2149: "0.21 m", 0.0996: "0.10 m", 0.0143: "14 mm", -0.00001: "0.0 mm", 1234.5: "1234 m", math.nan: "–"}
    assert {metres: words.length(metres) for metres in lengths} == lengths
    assert [words.share(part) for part in (0, 1e-6, 0.042, 0.5, 0.99999, 1)] == [
        *("0%", "0.1%", "4.2%", "50%", "99.9%", "100%")
    ]
