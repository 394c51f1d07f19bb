import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from tdloc_ros.model.errors import InputError
from tdloc_ros.report.view import board as boards
from tdloc_ros.report.view.floor_map import read_floor_map
from tdloc_ros.report.view.server import LOOPBACK, parse_address, serving


@pytest.fixture(scope="module")
def port():
    with serving(*parse_address("0"), "page", lambda: "scene") as url:
        assert urlsplit(url).hostname == LOOPBACK
        yield urlsplit(url).port


def ask(port, method="GET", path="/", **headers):
    connection = HTTPConnection(LOOPBACK, port, timeout=10)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        return response.read().decode() if response.status == 200 else response.status


def test_the_server_only_shows_the_page_and_the_scene(port):
    assert [ask(port), ask(port, path="/scene"), ask(port, path="/view.js")] == ["page", "scene", 404]
    assert ask(port, "POST", "/scene") == 501


def test_on_loopback_it_answers_only_to_this_computers_own_names(port):
    assert ask(port, Host="localhost:9000") == "page"  # as through an SSH tunnel
    assert ask(port, Host="elsewhere.example") == 403


def test_a_port_that_is_taken_or_is_none_is_named(port):
    with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{port}"), serving(LOOPBACK, port, ""):
        pass
    with pytest.raises(InputError, match="PORT or HOST:PORT"):
        parse_address("localhost")


def test_a_board_keeps_only_its_window_and_drops_a_tag_that_has_left(drive, monkeypatch):
    monkeypatch.setattr(boards, "WINDOW", 2.0)
    run, clock, sizes = drive(9), [0.0], []
    board = boards.Board(run.beacons, run.settings, now=lambda: clock[0])
    board.add_ping("visitor", run.inputs[0])
    for number, ping in enumerate(run.inputs):
        clock[0] = number / 10
        board.add_ping("stayer", ping)
        if number in (10, 40, 89):
            scene = json.loads(board.encode())
            sizes.append((len(scene["tracks"]), scene["end"] - scene["start"]))
    assert sizes == [(2, 1), (1, pytest.approx(2, abs=0.11)), (1, pytest.approx(2, abs=0.11))]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,x,y", "not a Nav2 map"),
        ("image: a.pgm\nresolution: 0.05\norigin: [1, 2]", "not a Nav2 map"),
        ("image: a.pgm\nresolution: 0\norigin: [1, 2, 0]", "resolution must be above 0"),
        ("image: a.pgm\nresolution: 1\norigin: [1, 2, 0]", "cannot read its image.*a.pgm"),
    ],
)
def test_a_bad_map_is_named(tmp_path, text, words):
    pytest.importorskip("PIL")
    (tmp_path / "map.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_floor_map(tmp_path / "map.yaml")


def test_a_map_turns_about_its_lower_left_corner(tmp_path):
    pytest.importorskip("PIL")
    (tmp_path / "a.pgm").write_bytes(b"P5 4 2 255 " + bytes(8))
    (tmp_path / "map.yaml").write_text("image: a.pgm\nresolution: 5e-1\norigin: [10, 20, 1.5707963]")
    floor = read_floor_map(tmp_path / "map.yaml")
    assert (floor.centre, floor.width, floor.height) == pytest.approx((9.5 + 21j, 2, 1))
