import json
import math
import os
import re
import signal
import subprocess
import time
from base64 import b64decode
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("bokeh")

ANCHORS = {"A001": (0, 0), "A002": (8, 0), "A003": (8, 6), "A004": (0, 6)}


def scene_in(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', Path(path).read_text("utf-8"))[1])


def test_a_file_holds_every_track_and_may_fetch_nothing(tdloc, simulated):
    tdloc("locate run --params run/params.yaml -o live.csv")
    assert tdloc("view run --params run/params.yaml --track live.csv --track run/truth.csv -o view.html").code == 0
    assert [track["name"] for track in scene_in("view.html")["tracks"]] == ["live.csv", "run/truth.csv"]
    assert re.search("default-src 'none';.*connect-src 'none'", Path("view.html").read_text("utf-8"))


def test_a_fleet_shows_every_tag_unless_one_is_chosen(tdloc):
    tdloc("simulate --duration 1 --tags 3 -o run")
    tdloc("view run --params run/params.yaml -o all.html")
    tdloc("view run --params run/params.yaml --tag t2 -o one.html")
    every, one = scene_in("all.html"), scene_in("one.html")
    assert [track["name"] for track in every["tracks"]] == ["t1", "t2", "t3"]
    assert [track["x"] for track in one["tracks"]] == [every["tracks"][1]["x"]]
    assert [truth["x"] for truth in one["truths"]] == [every["truths"][1]["x"]]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("view", "either a recording or a serial port, or --node"),
        ("view --node /localizer -o view.html", "can only be watched"),
        ("view /dev/ttyNONE0", "--device NAME"),
        ("view run --listen everywhere", "PORT or HOST:PORT"),
        ("view run --params run/params.yaml --map map.yaml -f -o map.pgm", "change the input"),
    ],
)
def test_a_bad_request_is_named(tdloc, simulated, line, words):
    Path("map.pgm").write_bytes(b"P5 1 1 255 \0")
    Path("map.yaml").write_text("{image: map.pgm, resolution: 1, origin: [0, 0, 0]}")
    result = tdloc(line)
    assert result.code == 1
    assert words in result.err


def test_a_serial_device_is_watched_with_the_anchors_that_it_sends(tdloc_process):
    device, port = pytest.importorskip("pty").openpty()
    words = [f"{name}[{x:.2f},{y:.2f},0.00]={math.dist((x, y), (3, 2)):.2f}" for name, (x, y) in ANCHORS.items()]
    command = [*tdloc_process, "view", os.ttyname(port), "--device", "dwm1001", "--listen", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
        try:
            address, deadline = re.search(r"//(\S+)/", viewer.stdout.readline())[1], time.monotonic() + 60
            scene = {"tracks": []}
            while not (scene["tracks"] and scene["tracks"][0]["x"]["bytes"]) and time.monotonic() < deadline:
                os.write(device, " ".join(words).encode() + b"\r\n")
                time.sleep(0.1)
                connection = HTTPConnection(address, timeout=30)
                connection.request("GET", "/scene")
                with connection.getresponse() as response:
                    scene = json.load(response)
        finally:
            viewer.send_signal(signal.SIGINT)
            os.close(device)
            os.close(port)
    assert viewer.returncode == 0
    assert scene["beacons"]["name"] == list(ANCHORS)
    assert [np.frombuffer(b64decode(scene["tracks"][0][axis]["bytes"]))[-1] for axis in "xy"] == pytest.approx(
        [3, 2], abs=0.1
    )
