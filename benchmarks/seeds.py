"""The command line of the benchmarks that run one random case for each seed."""

import argparse


def parse_seeds(name: str, description: str | None, *, case: str, count: int) -> range:
    """The seeds that `--first` and `--count` ask for. `case` is what one seed makes, and `count` the default."""
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{name}", description=description)
    parser.add_argument("--count", type=int, default=count, help=f"how many {case}s (default: {count})")
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help=f"the first {case}'s seed (default: 0)")
    arguments = parser.parse_args()
    if arguments.count < 1 or arguments.first < 0:
        parser.error("--count must be at least 1, and --first at least 0")
    return range(arguments.first, arguments.first + arguments.count)
