"""The demo's command line. Ctrl-C is taken over before the slow imports, so that it never shows a traceback."""

import argparse
import math
import signal
import sys
from pathlib import Path

from tdloc_ros.model.errors import InputError

_EXAMPLES = """examples:
  %(prog)s -p trajectory:=shuttle -p multipath:=0.2
  %(prog)s -p bias:=b4=0.21 --duration 40
"""


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m tdloc_ros.nodes.demo",
        description="Run the simulator and the localizer as two ROS 2 processes, and score the result.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--duration", type=_seconds, default=20.0, metavar="S", help="how long to drive (default 20)")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("build/demo"),
        metavar="DIR",
        help="where the report and the nodes' logs go (default build/demo)",
    )
    parser.add_argument(
        "-p", type=_parameter, action="append", default=[], metavar="NAME:=VALUE", help="a parameter of the simulator"
    )
    arguments = parser.parse_args()

    interrupts: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: interrupts.append(received))
    try:
        from tdloc_ros.nodes.demo.drive import run_demo

        passed = run_demo(dict(arguments.p), arguments.duration, arguments.output, lambda: bool(interrupts))
    except ModuleNotFoundError as error:
        print(f"demo: {error}; `make demo` sets up ROS and runs this in it", file=sys.stderr)
        return 1
    except (InputError, OSError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 1
    return 128 + interrupts[0] if interrupts else int(not passed)


def _seconds(text: str) -> float:
    try:
        if 2 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be at least 2 seconds, not {text!r}")


def _parameter(text: str) -> tuple[str, str]:
    name, separator, value = text.partition(":=")
    if not separator:
        raise argparse.ArgumentTypeError(f"must look like multipath:=0.2, not {text!r}")
    return name, value


if __name__ == "__main__":
    sys.exit(main())
