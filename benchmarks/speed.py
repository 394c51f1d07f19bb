"""The main costs in one run, each beside its peer: one fix, a fast stream, the command, the node and long drives."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import command, fix, node, shift, track_speed

_PINGS = 2000  # for one fix
_NODE_SECONDS = 60


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", choices=("fix", "stream", "locate", "node", "drives"), help="run one part")
    parser.add_argument("--repeats", type=int, default=3, help="of each run of `tdloc locate` (default: 3)")
    words = "also a recording of your own: what follows `tdloc locate`, in quotes and with absolute paths"
    parser.add_argument("--recording", action="append", default=[], metavar="ARGUMENTS", help=words)
    parser.add_argument("--hours", type=float, nargs="+", default=[0.5], help="of the long drives (default: 0.5)")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        if arguments.only in (None, "fix"):
            fix.print_hall(np.random.default_rng(0), _PINGS)
        if arguments.only in (None, "stream"):
            track_speed.print_times([track_speed.simulate_differences()])
        if arguments.only in (None, "locate"):
            command.print_locate(Path(scratch), arguments.recording, arguments.repeats)
        if arguments.only in (None, "node"):
            node.print_cases([node.ROBOT], _NODE_SECONDS)
        if arguments.only in (None, "drives"):
            shift.print_long_drives(Path(scratch), arguments.hours)


if __name__ == "__main__":
    main()
