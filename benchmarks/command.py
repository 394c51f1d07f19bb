"""How the time and memory of `tdloc locate` grow with the recording: python -m benchmarks.command [--pings N]."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.table import print_table

PING_RATE = 10  # Hz, the simulator's default


def tdloc(*arguments: object) -> tuple[float, float]:
    """Run the command, and give its CPU time in seconds and its peak memory in MB."""
    command = [sys.executable, "-m", "tdloc_ros.cli", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {' '.join(command)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def sort_by_beacon(delays: Path, target: Path) -> None:
    """A pass for each beacon keeps this process small, which matters: its children inherit its peak memory."""
    with delays.open() as rows, target.open("w") as out:
        out.write(next(rows))
        for beacon in sorted({row.split(",")[1] for row in rows}):
            rows.seek(0)
            out.writelines(row for row in rows if row.split(",")[1] == beacon)


def measure(pings: int) -> dict[str, tuple[float, float]]:
    """Time and memory for each form of one simulated recording."""
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch)
        forms = {"CSV": run / "delays.csv", "CSV sorted by beacon": run / "other.csv", "MCAP": run / "delays.mcap"}
        tdloc("simulate", "--duration", pings / PING_RATE, "--odometry-rate", 0, "-o", run)
        sort_by_beacon(forms["CSV"], forms["CSV sorted by beacon"])
        tdloc("convert", forms["CSV"], "-o", forms["MCAP"])
        rest = "--params", run / "params.yaml", "-o", run / "track.csv", "--force"
        return {name: tdloc("locate", path, *rest) for name, path in forms.items()}


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pings", type=int, default=20_000, help="in the longer recording (default: %(default)s)")
    many = parser.parse_args().pings
    few = many // 10
    short, long = measure(few), measure(many)
    print_table(
        "tdloc locate, start-up included, nine beacons",
        ["Recording", f"CPU s, {few} pings", f"CPU s, {many}", "Ratio", f"Peak MB, {few}", f"Peak MB, {many}"],
        [
            [name, short[name][0], long[name][0], long[name][0] / short[name][0], short[name][1], long[name][1]]
            for name in short
        ],
    )


if __name__ == "__main__":
    main()
