"""Run one subcommand, and turn whatever stops it into one line and an exit code."""

import argparse
import atexit
import gc
import importlib
import io
import logging
import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tdloc_ros import __version__
from tdloc_ros.cli.memory import BLAS_BUFFERS, LIBRARIES, MemoryShortage, memory_watched, require_memory
from tdloc_ros.model.display import printable, suggest
from tdloc_ros.model.errors import InputError

# Each is a module with `register` and `run`. Only the one that is called for is imported, since that takes time.
_COMMANDS = {
    "simulate": "make a recording with ground truth",
    "locate": "turn a recording into a track",
    "survey": "find the beacons' positions from a drive",
    "calibrate": "correct a site's table and settings from a drive",
    "align": "put a site into the frame of another localizer's track",
    "report": "show what happened in a run, on one HTML page",
    "view": "watch a recording or a live vehicle in a browser",
    "plan": "map the accuracy that a layout of beacons allows",
    "convert": "turn CSV files into a bag, or a bag into CSV files",
    "pulse": "make a pulse of sound to range with",
}

_YOUNG_OBJECTS = 50_000  # between two searches for garbage; at Python's 700, they take a tenth of the start-up

_EXAMPLES = """\
examples:
  tdloc simulate -o run
  tdloc locate run --params run/params.yaml -o track.csv
  tdloc report run --params run/params.yaml -o report.html
  tdloc locate --help

exit codes: 0 done, 1 bad input or no result, 2 bad usage, 130 interrupted"""


def main(argv: Sequence[str] | None = None) -> int:
    """The `tdloc` command. Returns its exit code."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the matrices are tiny, so more threads only spin
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # or Python, on its way out, searches every module for garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # help has Greek letters, and a terminal may not
    try:
        with _warnings_shown(), _termination_as_exit(), memory_watched():
            return _run(sys.argv[1:] if argv is None else argv)
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains on its way out
        return 141  # as if ended by SIGPIPE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error))
    except (MemoryError, MemoryShortage):
        return _fail("there is not enough memory for this recording; split it, or use a larger computer")
    except KeyboardInterrupt:
        return _stop("interrupted", 128 + signal.SIGINT)
    except Exception as error:
        if os.environ.get("TDLOC_DEBUG"):
            raise
        return _fail(f"{type(error).__name__}: {error} (this is unexpected; TDLOC_DEBUG=1 shows where)")


def _run(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="tdloc",
        description="Position and velocity from delays or ranges to fixed beacons. None of this needs ROS.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"tdloc {__version__}")
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        if name in argv[:1]:
            require_memory(LIBRARIES)
            module = importlib.import_module(f"tdloc_ros.cli.{name}")
            module.register(subparsers)
        else:
            subparsers.add_parser(name, help=summary)
    if not argv:
        parser.print_help(sys.stderr)
        return 2
    arguments, unknown = parser.parse_known_args(argv)
    if arguments.command != argv[0]:
        parser.error(f"unrecognized arguments: {argv[0]}; a command's options go after its name")
    if unknown:
        command = subparsers.choices[arguments.command]
        hint = suggest(unknown[0], re.findall(r"--[\w-]+", command.format_help()))
        command.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
    require_memory(BLAS_BUFFERS)
    code: int = module.run(arguments)
    sys.stdout.flush()
    return code


def _fail(message: str) -> int:
    return _stop(f"error: {message}", 1)


def _stop(message: str, code: int) -> int:
    if sys.stderr.isatty():
        print("\r\x1b[K", end="", file=sys.stderr)  # a progress bar may still be on the line
    print("tdloc:", "\n  ".join(map(printable, message.split("\n  "))), file=sys.stderr)
    return code


class _WarningPrinter(logging.Handler):
    """Prints each warning or note once, above any progress bar."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        message = record.getMessage()
        if message not in self._shown:
            self._shown.add(message)
            kind = "warning" if record.levelno >= logging.WARNING else "note"
            tqdm.write(f"tdloc: {kind}: {printable(message)}", file=sys.stderr)


@contextmanager
def _warnings_shown() -> Iterator[None]:
    logger, printer = logging.getLogger("tdloc_ros"), _WarningPrinter()
    level = logger.level
    logger.addHandler(printer)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)


@contextmanager
def _termination_as_exit() -> Iterator[None]:
    """Unwind on `kill` or a closed terminal too, so that no scratch file stays behind."""
    numbers = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
    fatal = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
