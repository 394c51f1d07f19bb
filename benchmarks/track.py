"""The tracker's speed and memory, and its accuracy beside two tuned extended Kalman filters."""

import argparse
from pathlib import Path

from benchmarks import track_drives, track_faults, track_peers, track_speed
from tdloc_ros.model.errors import InputError


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.track", description=__doc__)
    parser.add_argument(
        "--recordings",
        type=Path,
        metavar="FOLDER",
        help="also compare on this recording, or on each in this folder: its tables of pings and of other sensors, "
        "beacons.csv, truth.csv and params.yaml",
    )
    parser.add_argument("--only", choices=("speed", "memory", "faults", "simulated", "recordings"), help="run one part")
    arguments = parser.parse_args()
    if arguments.only == "recordings" and not arguments.recordings:
        parser.error("--only recordings needs --recordings")

    try:
        recordings = track_drives.read_drives(arguments.recordings) if arguments.recordings else []
        if arguments.only in (None, "memory"):  # first, or the other parts' peak would hide any growth
            track_speed.print_memory()
        if arguments.only in (None, "speed"):
            track_speed.print_speed(recordings)
        if arguments.only in (None, "faults"):
            track_faults.print_faults()
        if arguments.only in (None, "simulated"):
            track_peers.print_simulated()
        if arguments.only in (None, "recordings") and recordings:
            track_peers.print_recorded(recordings)
            track_peers.print_heights(recordings)
    except InputError as error:
        parser.exit(1, f"{parser.prog}: {error}\n")


if __name__ == "__main__":
    main()
