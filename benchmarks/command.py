"""CPU time and peak memory of the `tdloc` command, beside an older commit: python -m benchmarks.command --help."""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.table import print_table

ROOT = Path(__file__).parents[1]
OLD_COMMIT = "a42be51"  # release 0.2.0
HALL = "--duration 600"
DRONE = (  # like a small drone with UWB
    "--duration 60 --trajectory drone --beacons {cage} --polled --ping-rate 83 --imu-rate 100 --odometry-rate 0 "
    "--propagation-speed 299792458 --range-sigma 0.05"
)
LONG_JOBS = {
    "locate": "locate {run} --params {run}/params.yaml -o {run}/out.csv",
    "locate, from a bag": "locate {run}.mcap --params {run}/params.yaml -o {run}/out.csv",
    "locate --smooth": "locate {run} --params {run}/params.yaml --smooth -o {run}/out.csv",
    "calibrate": "calibrate {run} --params {run}/params.yaml -o {run}/calibrated",
    "survey": "survey {run} -o {run}/surveyed",
    "report": "report {run} --params {run}/params.yaml -o {run}/out.html",
}


class Cost(NamedTuple):
    """Of one command, start-up included."""

    seconds: float  # of CPU time
    megabytes: float  # at the peak


def tdloc(tree: Path, line: str) -> Cost:
    """Run the command of the source in that folder. Its outputs are replaced."""
    command = [sys.executable, "-m", "tdloc_ros.cli", *shlex.split(line), "--force"]
    with tempfile.TemporaryFile("w+") as said:
        process = subprocess.Popen(command, cwd=tree, stdout=said, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            said.seek(0)
            sys.exit(f"failed in {tree}: tdloc {line}\n{said.read()}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def check_out(commit: str, folder: Path) -> Path:
    """That commit's package, compiled, as an installed one is."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit, "tdloc_ros"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    for tree in (folder, ROOT):
        subprocess.run([sys.executable, "-m", "compileall", "-q", "tdloc_ros"], cwd=tree, check=True)
    return folder


def compare(scratch: Path, commit: str, own: list[str], repeats: int) -> None:
    """Print `tdloc locate` here and at the commit. The two take turns, and each one's quickest run counts."""
    old = check_out(commit, scratch / "old")
    simulations = {
        "Start-up: three pings": "--duration 0.3",
        "Ten minutes in the hall": f"{HALL} --odometry-rate 0",
        "Ten minutes in the hall, with wheels": HALL,
        "A minute of a drone: 83 ranges/s, IMU": DRONE.format(cage=shlex.quote(str(ROOT / "config/cage.csv"))),
    }
    recordings = {}
    for number, (name, flags) in enumerate(simulations.items()):
        run = scratch / f"run{number}"
        tdloc(old, f"simulate {flags} -o {run}")
        recordings[name] = f"{run} --params {run}/params.yaml"
    recordings |= {Path(shlex.split(flags)[0]).name: flags for flags in own}
    rows = []
    for name, flags in recordings.items():
        line = f"locate {flags} -o {scratch}/track.csv"
        turns = [(tdloc(ROOT, line), tdloc(old, line)) for _ in range(repeats)]
        now, before = map(min, zip(*turns, strict=True))
        rows.append([name, now.seconds, before.seconds, now.seconds / before.seconds, now.megabytes, before.megabytes])
    print_table("tdloc locate", ["Recording", "CPU s", f"At {commit}", "Ratio", "Peak MB", f"At {commit}"], rows)


def show_growth(scratch: Path, seconds: float) -> None:
    """Print each command's cost on a drive of that length, and on a quarter of it."""
    costs: dict[str, list[Cost]] = {name: [] for name in LONG_JOBS}
    durations = seconds / 4, seconds
    for duration in durations:
        run = scratch / f"drive{duration:.0f}"
        tdloc(ROOT, f"simulate --duration {duration} --trajectory eight --imu-rate 200 -o {run}")
        tdloc(ROOT, f"convert {run} -o {run}.mcap")
        for name, line in LONG_JOBS.items():
            costs[name].append(tdloc(ROOT, line.format(run=run)))
    rows = [
        [name, short.seconds, long.seconds, short.megabytes, long.megabytes] for name, (short, long) in costs.items()
    ]
    columns = [f"{figure}, {duration:g} s" for figure in ("CPU s", "Peak MB") for duration in durations]
    print_table("A drive with wheels and a 200 Hz IMU", ["Command", *columns], rows)


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default=OLD_COMMIT, help="the commit to compare with (default: %(default)s)")
    parser.add_argument("--repeats", type=int, default=3, help="of each run; 0 skips the comparison (default: 3)")
    words = "also a recording of your own: what follows `tdloc locate`, in quotes and with absolute paths"
    parser.add_argument("--recording", action="append", default=[], metavar="ARGUMENTS", help=words)
    words = "seconds in the longer of two drives, for the memory of every command; 0 skips them (default: 240)"
    parser.add_argument("--drive", type=float, default=240, help=words)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.repeats:
            compare(Path(scratch), arguments.commit, arguments.recording, arguments.repeats)
        if arguments.drive:
            show_growth(Path(scratch), arguments.drive)


if __name__ == "__main__":
    main()
