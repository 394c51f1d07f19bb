"""CPU time and peak memory of the `tdloc` command, beside an older commit."""

import shlex
import subprocess
import sys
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
# A child's peak memory counts its parent's, so a small process stands in between.
_MEASURE = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stdout=sys.stderr).returncode
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(code)
"""


class Cost(NamedTuple):
    """Of one command, start-up included."""

    seconds: float  # of CPU time
    megabytes: float  # at the peak


def tdloc(tree: Path, line: str) -> Cost:
    """Run the command of the source in that folder. Its outputs are replaced."""
    command = [sys.executable, "-m", "tdloc_ros.cli", *shlex.split(line), "--force"]
    done = subprocess.run([sys.executable, "-c", _MEASURE, *command], cwd=tree, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"failed in {tree}: tdloc {line}\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def check_out(commit: str, folder: Path) -> Path:
    """That commit's package, compiled, as an installed one is."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit, "tdloc_ros"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    for tree in (folder, ROOT):
        subprocess.run([sys.executable, "-m", "compileall", "-q", "tdloc_ros"], cwd=tree, check=True)
    return folder


def print_locate(scratch: Path, own: list[str], repeats: int) -> None:
    """Print `tdloc locate` here and at the old commit. The two take turns, and each one's quickest run counts."""
    old = check_out(OLD_COMMIT, scratch / "old")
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
    then = f"At {OLD_COMMIT}"
    print_table("tdloc locate", ["Recording", "CPU s", then, "Ratio", "Peak MB", then], rows)
