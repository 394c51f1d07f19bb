import fcntl
import os
import pty
import re
import signal
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest

from tdloc_ros import __version__
from tdloc_ros.cli.options import progress

LOCATE = ["locate", "run", "--params", "run/params.yaml", "-o"]


def test_every_command_has_help_with_examples(tdloc):
    commands = re.findall(r"^    (\w+)", tdloc("--help").out, re.MULTILINE)
    assert {"simulate", "locate", "calibrate", "report", "plan", "convert"} <= set(commands)
    for command in commands:
        shown = tdloc(f"{command} --help")
        assert shown.code == 0
        assert f"examples:\n  tdloc {command} " in shown.out


@pytest.mark.parametrize("line", ["", "locat", "locate delays.csv", "locate delays.csv -o t.csv --fast"])
def test_bad_usage_is_exit_code_2(tdloc, line):
    result = tdloc(line)
    assert (result.code, result.out) == (2, "")
    assert "usage: tdloc" in result.err


def test_a_misspelt_flag_gets_the_right_one(tdloc):
    assert "did you mean --max-speed?" in tdloc("locate delays.csv -o t.csv --max_speed 2").err


def test_the_recording_may_come_from_standard_input(simulated, tdloc_process):
    line = [*tdloc_process, "convert", "-", "-o", "-"]
    table = Path("run/delays.csv").read_bytes()
    assert subprocess.run(line, input=table, capture_output=True).stdout == table


def test_help_needs_no_numpy_and_no_unicode(tdloc_process):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii", "PYTHONPROFILEIMPORTTIME": "1"}
    of_all, of_one = (
        subprocess.run([*tdloc_process, *words, "--help"], env=environment, capture_output=True, text=True, check=True)
        for words in ([], ["locate"])
    )
    assert "argparse" in of_all.stderr
    assert "numpy" not in of_all.stderr
    assert "--max-speed" in of_one.stdout


def test_a_reader_that_leaves_early_is_no_error_to_report(simulated, tdloc_process):
    out, into = os.pipe()
    os.close(out)
    done = subprocess.run([*tdloc_process, *LOCATE, "-"], stdout=into, stderr=subprocess.PIPE)
    os.close(into)
    assert (done.returncode, done.stderr) == (141, b"")


def test_standard_output_gets_the_track_alone_and_is_appended_to(simulated, tdloc_process):
    Path("log").write_text("earlier\n")
    with Path("log").open("a") as log:
        subprocess.run([*tdloc_process, *LOCATE, "-"], stdout=log, check=True)
    earlier, header, *rows = Path("log").read_text().splitlines()
    assert (earlier, header[:8]) == ("earlier", "stamp,x,")
    assert {row.count(",") for row in rows} == {15}


@pytest.mark.parametrize(("number", "words"), [(signal.SIGINT, "tdloc: interrupted\n"), (signal.SIGTERM, "")])
def test_a_signal_leaves_the_old_output_and_no_scratch_files(tdloc, tdloc_process, number, words):
    tdloc("simulate --duration 100 --odometry-rate 0 -o run")
    Path("track.csv").write_text("old")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on "ignore"
    with subprocess.Popen([*tdloc_process, *LOCATE, "track.csv", "-f"], stderr=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGINT, previous)
        while process.poll() is None and not list(Path().glob(".tdloc-*/track.csv")):
            time.sleep(0.005)
        process.send_signal(number)
        assert (process.stderr.read(), process.wait()) == (words, 128 + number)
    assert sorted(path.name for path in Path().iterdir()) == ["run", "track.csv"]
    assert Path("track.csv").read_text() == "old"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_one_line(tdloc, simulated):
    result = tdloc("convert run/delays.csv -o /dev/full")
    assert (result.code, result.err) == (1, "tdloc: error: /dev/full: No space left on device\n")


def test_long_work_shows_a_bar_on_a_terminal_only(monkeypatch, capsys):
    def work():
        assert list(progress(range(3), "locating")) == [0, 1, 2]

    work()
    assert not capsys.readouterr().err
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    with os.fdopen(terminal, "w") as stream, os.fdopen(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", stream)
        work()
        print(file=stream, flush=True)  # so that reading cannot wait for ever
        assert re.search(rb"locating: +\d+%", shown.read(4096))


def test_the_version_is_the_package_s(tdloc):
    result = tdloc("--version")
    assert (result.code, result.out) == (0, f"tdloc {__version__}\n")


def test_standard_output_is_shared_with_the_messages_and_not_reopened(simulated, tdloc_process):
    with Path("both.txt").open("w") as file:
        subprocess.run([*tdloc_process, *LOCATE, "-"], stdout=file, stderr=file, check=True)
    header, *_, summary = Path("both.txt").read_text().splitlines()
    assert header.startswith("stamp,x,y,z,")
    assert "30 estimates" in summary


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.usefixtures("tdloc_process")
def test_memory_that_is_running_out_stops_the_work_before_any_allocation_fails():
    program = """
import pathlib, resource
from tdloc_ros.cli.memory import MemoryShortage, memory_watched
size = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 25_000_000, resource.getrlimit(resource.RLIMIT_AS)[1]))
kept = []
try:
    with memory_watched():
        while True:
            kept.append(bytearray(20_000))
            sum(range(100_000))
except MemoryShortage:
    print(len(kept))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert 200 < int(done.stdout) < 1000


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the limit")
@pytest.mark.usefixtures("tdloc_process")
def test_a_limit_that_leaves_blas_no_buffer_is_refused_before_it_can_hang():
    command = f"ulimit -v 250000; ulimit -t 20; exec '{sys.executable}' -m tdloc_ros.cli locate --help"
    done = subprocess.run(["bash", "-c", command], capture_output=True, text=True, check=False)
    assert (done.returncode, "not enough memory" in done.stderr) == (1, True)
