"""The time and memory of smoothing, calibration, survey and the report on a whole shift, with wheels and an IMU."""

import sys
from pathlib import Path

from tqdm import tqdm

from benchmarks.command import ROOT, tdloc
from benchmarks.table import print_table

_LAP = 600  # s that are simulated; a longer drive repeats them
_MOST_MB = 4096
_COMMANDS = {
    "locate --smooth": "locate {drive} --beacons {beacons} --smooth -o {out}.csv",
    "calibrate": "calibrate {drive} --beacons {beacons} -o {out}",
    "survey": "survey {drive} -o {out}",
    "report": "report {drive} --beacons {beacons} -o {out}.html",
}


def _repeat(table: Path, target: Path, laps: int) -> None:
    """Write a table's rows again and again, with later stamps."""
    with table.open() as rows, target.open("w") as out:
        out.write(next(rows))
        for lap in range(laps):
            rows.seek(0)
            next(rows)
            for row in rows:
                stamp, rest = row.split(",", 1)
                out.write(f"{float(stamp) + lap * _LAP:.6f},{rest}")


def print_long_drives(scratch: Path, lengths: list[float]) -> None:
    """The lengths are in hours. Exits with 1 if a command takes over 4 GB."""
    lap, drive, rows = scratch / "lap", scratch / "drive", []
    tdloc(ROOT, f"simulate --duration {_LAP} --imu-rate 200 --bias b4=0.2 --multipath 0.05 -o {lap}")
    drive.mkdir()
    for hours in lengths:
        for name in ("delays.csv", "odometry.csv", "imu.csv", "truth.csv"):
            _repeat(lap / name, drive / name, max(round(hours * 3600 / _LAP), 1))
        for name, line in tqdm(_COMMANDS.items(), f"{hours:g} h", leave=False, disable=None):
            cost = tdloc(ROOT, line.format(drive=drive, beacons=lap / "beacons.csv", out=scratch / "out"))
            rows.append([hours, name, *cost])
    title = "Nine beacons at 10 pings a second, wheels at 50 Hz and an IMU at 200 Hz, from CSV files"
    print_table(title, ["Hours", "Command", "CPU s", "Peak MB"], rows)
    if max(megabytes for *_, megabytes in rows) > _MOST_MB:
        sys.exit(f"A command took over {_MOST_MB} MB.")
