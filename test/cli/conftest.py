import os
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tdloc_ros.cli.main import main


@pytest.fixture
def tdloc(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and gives its `code`, `out` and `err`."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture
def simulated(tdloc):
    """Three seconds in the paper's hall, as CSV files in `run/`."""
    assert tdloc("simulate --duration 3 -o run").code == 0
    return Path("run")


@pytest.fixture
def tdloc_process(monkeypatch):
    """The start of a command line that runs tdloc as a process of its own."""
    root = str(Path(__file__).parents[2])
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")])))
    return [sys.executable, "-m", "tdloc_ros.cli"]
