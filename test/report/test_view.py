"""The interactive page, in a real browser. These skip where Selenium, Chromium or its driver is missing."""

import json
import math
import os
import shutil

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.report.analysis import Tag, analyse_fleet, analyse_tracks
from tdloc_ros.report.recorder import replay_run
from tdloc_ros.report.view.board import Board
from tdloc_ros.report.view.floor_map import read_floor_map
from tdloc_ros.report.view.page import render_view
from tdloc_ros.report.view.scene import encode_scene
from tdloc_ros.report.view.server import LOOPBACK, serving
from tdloc_ros.sim.hall import paper_hall

pytest.importorskip("bokeh")
webdriver = pytest.importorskip("selenium.webdriver")
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait
CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs chromium and chromedriver on the PATH")

BLAMED = "<img src=x onerror=alert(1)>"
IDS = ["007", "$$a$$", "</script>", BLAMED, "a&amp;b", "${title}", "@x", "信标", "\x1b[31m"]
QUIET = "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
TEXT_IN = """const textIn = (root, selector) => [...root.querySelectorAll("*")].flatMap((each) =>
    each.matches(selector) ? [each.textContent.trim()] : each.shadowRoot ? textIn(each.shadowRoot, selector) : [])"""


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url, width=1300, height=800):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.driver.get(url)
        self.wait("scene !== null && due.size === 0")

    def value(self, expression):
        return self.driver.execute_script(f"{TEXT_IN}; return {expression}")

    def wait(self, expression):
        return WebDriverWait(self.driver, 20, 0.03).until(lambda _: self.value(expression), expression)

    def columns(self, source):
        self.wait("due.size === 0")
        return self.value(f"model({source!r}).data")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def mouse(self, chart, x, y, *events, **details):
        """Real mouse events, at a point given in the chart's own units."""
        left, top = self.value(
            f"""(({{ el, frame }}, box = el.getBoundingClientRect()) =>
            [box.left + frame.x_scale.compute({x}), box.top + frame.y_scale.compute({y})]
            )(Bokeh.index.find_one(model({chart!r})))"""
        )
        for event in "mouseMoved", *events:
            self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": event, "x": left, "y": top, **details})

    def click(self, chart, x, y):
        self.mouse(chart, x, y, "mousePressed", "mouseReleased", button="left", clickCount=1)

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]

    def requests(self):
        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        urls = {each["params"]["request"]["url"] for each in events if each["method"] == "Network.requestWillBeSent"}
        return {url for url in urls if url.startswith(("http", "ws"))}


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    for flag in "--headless", "--disable-gpu", *QUIET.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # it does not start as root otherwise
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield Browser(driver)


@pytest.fixture(scope="module")
def recorded(drive, tmp_path_factory):
    """The address of a page with awkward names, a biased beacon, a blackout from 10 to 12 s and a map."""
    folder = tmp_path_factory.mktemp("map")
    (folder / "map.pgm").write_bytes(b"P5 2 1 255 \x00\xfe")
    (folder / "map.yaml").write_text("image: map.pgm\nresolution: 4\norigin: [-4, -2, 0]\n")
    run = drive(beacons=Beacons(IDS, paper_hall().positions), blackout_period=12, blackout_duration=2)
    for ping in run.inputs[:100]:
        ping.echoes[3] = ping.echoes[3]._replace(delay=ping.echoes[3].delay + 0.6 / 343)
    analyses = analyse_tracks(replay_run(run.beacons, run.inputs, run.settings), run.truth)
    page = render_view("<i>run</i>", encode_scene(run.beacons, analyses, "ready"), read_floor_map(folder / "map.yaml"))
    with serving(LOOPBACK, 0, page) as url:
        yield url, analyses[0]


@pytest.fixture
def page(chromium, recorded):
    """That page, which must get through the test with no script error and no other request."""
    chromium.driver.get("about:blank")
    chromium.errors(), chromium.requests()
    chromium.open(recorded[0])
    yield chromium
    assert chromium.errors() == []
    assert chromium.requests() == {recorded[0]}


def test_the_slider_moves_the_vehicle_its_ellipse_and_its_ranges(page, recorded):
    track = recorded[1].track
    page.find("#slider").click()  # in its middle
    cursor = page.wait("cursor > 6 && cursor")
    row = np.searchsorted(track.time, cursor, side="right") - 1
    vehicle, ranges = page.columns("vehicles"), page.columns("ranges")
    xx, yy, xy = track.covariance[row]
    assert vehicle["x"] + vehicle["y"] == pytest.approx(track.position[row, :2])
    diameters = 2 * np.sqrt(5.991 * np.linalg.eigvalsh([[xx, xy], [xy, yy]]))
    assert vehicle["height"] + vehicle["width"] == pytest.approx(diameters, rel=1e-4)
    misses = sorted(
        math.dist(tip, track.position[row, :2]) for tip in zip(ranges["tip_x"], ranges["tip_y"], strict=True)
    )
    assert misses == pytest.approx([0] * 8 + [0.3], abs=0.07)

    page.find("#play").click()
    page.wait(f"cursor > {cursor} + 0.3")


def test_a_click_on_a_finding_goes_to_its_moment_and_its_beacon(page):
    buttons = {each.text: each for each in page.driver.find_elements("css selector", "#list button")}
    buttons["No echoes for 2.0 s, in 1 gap"].click()
    assert page.value("cursor") == pytest.approx(10)
    next(button for text, button in buttons.items() if BLAMED in text).click()
    assert set(page.columns("dots")["name"]) == {BLAMED}

    bars = page.columns("bars")
    gap = bars["text"].index("No echoes for 2.0 s, in 1 gap")
    page.click("findings", 11, (bars["top"][gap] + bars["bottom"][gap]) / 2)
    page.wait("Math.abs(cursor - 11) < 0.1")


def test_the_wheel_zooms_the_map_and_the_one_time_axis(page):
    page.mouse("speed", 5, 1, "mouseWheel", deltaX=0, deltaY=-240)
    page.wait("model('residuals').x_range.end < 13")
    assert max(page.columns("dots")["time"]) < 13
    page.mouse("map", 1, 1, "mouseWheel", deltaX=0, deltaY=-240)
    page.wait("model('map').y_range.end < 5")
    page.find("#whole").click()
    page.wait("model('speed').x_range.end > 13.8")


def test_names_stay_text_on_the_map_in_the_list_and_on_hover(page):
    shown = [*IDS[:-1], r"\x1b[31m"]
    assert page.find("h1").text == "<i>run</i>"
    assert page.columns("labels")["name"] == shown
    assert page.value("Array.from(element('beacon').options, (option) => option.text)")[1:] == shown
    page.mouse("map", -5, -5)
    page.wait(f"textIn(document.body, '.bk-tooltip-row-value').includes({BLAMED!r})")


def test_on_a_phone_the_charts_lie_under_the_map_and_within_the_screen(chromium, recorded):
    chromium.open(recorded[0], width=390, height=800)
    site, speed = chromium.find("#map").rect, chromium.find("#speed").rect
    assert min(site["width"], site["height"], speed["width"]) > 330
    assert speed["y"] > site["y"] + site["height"]
    assert chromium.value("document.documentElement.scrollWidth") <= 390


def test_a_fleets_tags_show_together(chromium, drive):
    one, other = drive(2), drive(2, trajectory="circle")
    analyses = analyse_fleet(one.beacons, [Tag("<a>", one.inputs), Tag("b", other.inputs)], one.settings)
    with serving(LOOPBACK, 0, render_view("fleet", encode_scene(one.beacons, analyses, "ready"))) as url:
        chromium.open(url)
        assert chromium.columns("tracks")["name"] == ["<a>", "b"]
        assert chromium.columns("vehicles")["x"] == pytest.approx([0, 4], abs=0.1)
        chromium.find("#vehicle").send_keys("b")
        assert np.median(chromium.columns("ranges")["tip_x"]) == pytest.approx(4, abs=0.1)


def test_a_live_page_says_when_data_or_its_server_stops_and_picks_up_again(chromium, drive):
    run, clock = drive(6), [0.0]
    board, page = Board(run.beacons, run.settings, now=lambda: clock[0]), render_view("live", None)

    def feed(pings):
        for ping in pings:
            board.add_ping("", ping)

    def says(words):
        return chromium.wait(f"element('status').textContent.startsWith({words!r})")

    with serving(LOOPBACK, 0, page, board.encode) as url:
        chromium.open(url)
        says("Waiting for data")
        feed(run.inputs[:30])
        chromium.wait("Math.abs(cursor - 2.9) < 0.01")
        assert says("Live") and chromium.columns("vehicles")["x"] == pytest.approx([run.truth[29].position[0]], abs=0.1)
        clock[0] += 7
        says("No data for 7.0 s")
        assert chromium.errors() == []
    says("No answer")
    with serving(LOOPBACK, int(url.rstrip("/").rpartition(":")[2]), page, board.encode):
        feed(run.inputs[30:])
        chromium.wait("Math.abs(cursor - 5.9) < 0.01")
        says("Live")
