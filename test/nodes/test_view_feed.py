import json
import re
import signal
import subprocess
import sys
from base64 import b64decode
from http.client import HTTPConnection

import numpy as np
import pytest

pytest.importorskip("bokeh")


def column(packed):
    return np.frombuffer(b64decode(packed["bytes"]), packed["kind"])


@pytest.fixture
def watch(ros):
    """Starts `tdloc view --node` before its localizer, and gives a function that fetches the scene."""
    command = [sys.executable, "-m", "tdloc_ros.cli", "view", "--node", f"{ros.namespace}/localizer", "--listen", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as viewer:
        port = int(re.search(r"127\.0\.0\.1:(\d+)", viewer.stdout.readline())[1])

        def scene():
            connection = HTTPConnection("127.0.0.1", port, timeout=30)
            connection.request("GET", "/scene")
            with connection.getresponse() as response:
                return json.load(response)

        yield scene
        viewer.send_signal(signal.SIGINT)
        assert viewer.wait(30) == 0


def test_the_page_has_the_nodes_track_findings_and_residuals(ros, watch, hall_file):
    site = {"propagation_speed": 1500.0, "offset_x": 0.4}
    ros.start("simulator", ping_rate=25.0, bias="b4=0.5", range_sigma=0.01, **site)
    ros.wait(lambda: "is not running" in watch()["status"])
    ros.start("localizer", beacons_file=hall_file, range_sigma=0.01, **site)

    def ready():
        scene = watch()
        blamed = any("b4" in finding["text"] for finding in scene["findings"])
        return blamed and np.isfinite(column(scene["tracks"][0]["yaw"])).sum() > 40 and scene

    scene = ros.wait(ready)
    [echoes] = scene["echoes"]
    beacon, residual = column(echoes["beacon"])[-270:], column(echoes["residual"])[-270:]
    assert scene["status"] == "Live"
    assert scene["beacons"]["suspect"] == [row == 3 for row in range(9)]
    assert np.median(residual[beacon == 3]) == pytest.approx(0.5, abs=0.05)
    assert np.percentile(np.abs(residual[beacon != 3]), 90) < 0.05
