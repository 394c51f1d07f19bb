"""The examples of docs/command.md, docs/files.md and the site guide, run as they are printed."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_recording
from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.settings import NodeSettings

DOCS = Path(__file__).parents[2] / "docs"


def example(page, language, containing=""):
    blocks = re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    return next(block for block in blocks if containing in block)


def test_from_a_simulation_to_a_report_whose_error_evo_confirms(tdloc, tmp_path):
    for package in ("rosbags", "matplotlib"):
        pytest.importorskip(package)
    *ours, evo_line = example("command.md", "sh").splitlines()
    for line in ours:
        result = tdloc(line.removeprefix("tdloc "))
        assert (result.code, result.err) == (0, "")
    reported = float(re.search(r"Position error: (\S+) m RMS", result.out)[1])
    assert 0 < reported < 0.02
    assert "</html>" in Path("report.html").read_text("utf-8")

    name, *arguments = shlex.split(evo_line)
    program = Path(sys.executable).with_name(name)
    if not program.exists():
        pytest.skip("evo is not installed")
    home = {**os.environ, "HOME": str(tmp_path)}  # evo writes its settings there
    printed = subprocess.run([program, *arguments], env=home, capture_output=True, text=True, check=True).stdout
    assert float(re.search(r"rmse\s+(\S+)", printed)[1]) == pytest.approx(reported, abs=1e-6)


def test_the_examples_of_the_file_formats(tdloc, caplog):
    Path("delays.csv").write_text(example("files.md", "csv"))
    assert [len(ping.echoes) for ping in read_recording("delays.csv")] == [2, 0]

    Path("table.yaml").write_text(example("files.md", "yaml", "units:"))
    assert read_beacons("table.yaml").positions.tolist() == [[5, 5, 3], [5, -5, 2.8]]

    Path("params.yaml").write_text(example("files.md", "yaml", "ros__parameters"))
    assert read_params("params.yaml", {**Settings.specs(), **NodeSettings.specs()})["delay_sigma"] == 1e-4
    assert not caplog.records


def test_the_site_guide_goes_from_a_drive_to_a_running_site(tdloc):
    pytest.importorskip("matplotlib")
    Path("tape.csv").write_text(example("guides/site.md", "csv"))
    for line in re.findall(r"(?m)^tdloc (.*)", (DOCS / "guides/site.md").read_text("utf-8")):
        result = tdloc(line)
        assert result.code == 0, result.err
        assert not result.err or "--replace" in line  # which asks for the new height
    found, true = read_beacons("site/beacons.csv"), read_beacons("drive/beacons.csv")
    assert found.positions == pytest.approx(true.positions, abs=0.03)
    assert found.latencies[3] * 343 / 2 == pytest.approx(0.2, abs=0.03)
