"""Arguments that several subcommands share: each `add_` has a partner that reads what it added.

Every subcommand is imported to build `--help`, so NumPy and the like are imported only where they are used.
"""

from __future__ import annotations

import argparse
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from operator import length_hint
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from tdloc_ros.model.declare import Declared, Spec, Value
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError, SettingError
from tdloc_ros.model.settings import Settings

if TYPE_CHECKING:
    from tdloc_ros.files.run import Run
    from tdloc_ros.model.beacons import Beacons
    from tdloc_ros.model.inputs import Input

T = TypeVar("T")


def add_command(subparsers: Any, name: str, summary: str, examples: str = "") -> argparse.ArgumentParser:
    """The parser of a subcommand. `examples` has one command a line."""
    parser: argparse.ArgumentParser = subparsers.add_parser(
        name,
        help=summary,
        description=textwrap.fill(summary[:1].upper() + summary[1:].rstrip(".") + ".", 78),
        epilog=examples and "examples:\n" + textwrap.indent(textwrap.dedent(examples).strip(), "  "),
        formatter_class=_Formatter,
        allow_abbrev=False,  # an abbreviation that works today would break when a setting is added
    )
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # before Python 3.14, -1e-3 is taken for a flag
    return parser


class _Formatter(argparse.RawDescriptionHelpFormatter):
    """Keeps the usage line short: it would otherwise list every setting above each error."""

    def add_usage(self, usage: str | None, actions: Iterable[argparse.Action], groups: Any, prefix: Any = None) -> None:
        needed = [action for action in actions if action.required or not action.option_strings]
        super().add_usage(usage, [argparse.Action(["options"], "", nargs=0), *needed], [], prefix)


def add_settings(parser: argparse.ArgumentParser, declared: type[Declared] = Settings, title: str = "settings") -> None:
    """A flag for each setting: `--max-speed 2`, or `--tracking` and `--no-tracking`."""
    group = parser.add_argument_group(title)
    for name, spec in declared.specs().items():
        flag, words = "--" + name.replace("_", "-"), _describe(spec).replace("%", "%%")
        if isinstance(spec.default, bool):
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=words)
        else:
            choices = "{" + ",".join(map(str, spec.choices)) + "}"
            plain = {float: "X", int: "N"}.get(type(spec.default), "TEXT")
            group.add_argument(flag, metavar=choices if spec.choices else plain, help=words)


def _describe(spec: Spec) -> str:
    default = {True: "on", False: "off"}[spec.default] if isinstance(spec.default, bool) else spec.default
    return f"{spec.help} (default: {f'{default} {spec.unit}'.strip() or 'none'})"


def given_settings(arguments: argparse.Namespace, declared: type[Declared] = Settings) -> dict[str, Value]:
    """The settings whose flags were given, checked."""
    values = {}
    for name, spec in declared.specs().items():
        if (text := getattr(arguments, name, None)) is not None:
            try:
                values[name] = spec.parse(text)
            except SettingError as error:
                raise SettingError(f"--{name.replace('_', '-')}: {str(error).removeprefix(f'{name}: ')}") from None
    return values


def add_site(parser: argparse.ArgumentParser) -> None:
    """`--beacons`, `--params` and every setting of the localizer."""
    parser.add_argument("--beacons", type=Path, metavar="FILE", help="the beacon table, id,x,y[,z][,latency]")
    parser.add_argument("--params", type=Path, metavar="YAML", help="the node's parameter file; flags override it")
    add_settings(parser)


def load_site(arguments: argparse.Namespace) -> tuple[Beacons, Settings]:
    """The beacons and the settings."""
    from tdloc_ros.cli.device_options import sent_beacons
    from tdloc_ros.files.beacons import read_beacons

    load_settings(arguments)  # a bad one is refused before any file is read
    path = arguments.beacons or given_params(arguments).get("beacons_file")
    if not (beacons := read_beacons(str(path)) if path else sent_beacons(arguments)):
        lack = f"{arguments.params} has no beacons_file" if arguments.params else "no beacon table is given"
        raise InputError(f"{lack}; use --beacons FILE, or --params YAML with beacons_file in it")
    arguments.beacon_table = beacons
    return beacons, load_settings(arguments)


def load_settings(arguments: argparse.Namespace) -> Settings:
    """The defaults, then the parameter file, then the flags."""
    values = {name: value for name, value in given_params(arguments).items() if name in Settings.specs()}
    return Settings().changed(**{**values, **given_settings(arguments)})


def given_params(arguments: argparse.Namespace) -> dict[str, object]:
    """The parameter file's values over a device's, read once. The node's own are checked too, though not used.

    Once a recording of ranges is loaded, `range_speed` is among them, so that a calibration keeps it.
    """
    from tdloc_ros.cli.device_options import preset_settings
    from tdloc_ros.files.params import read_params
    from tdloc_ros.nodes.settings import NodeSettings

    if "params_values" not in arguments:
        namespace = (getattr(arguments, "topic", None) or "").strip("/").rpartition("/")[0]
        node = f"/{namespace}/localizer" if namespace else "localizer"
        path, specs = getattr(arguments, "params", None), {**NodeSettings.specs(), **Settings.specs()}
        in_file = read_params(path, specs, node) if path else {}
        arguments.params_values = {**preset_settings(arguments, in_file), **in_file}
    values: dict[str, object] = arguments.params_values
    return values


def add_recording(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """The recording, and where the other sensors' readings come from."""
    from tdloc_ros.cli.recording import add_flags

    add_flags(parser, required)


def open_recording(arguments: argparse.Namespace) -> Run:
    """The recording's file, folder or bag, opened once."""
    from tdloc_ros.cli.recording import opened

    return opened(arguments)


def load_recording(arguments: argparse.Namespace, run: Run | None = None) -> Iterator[Input]:
    """The recording's mounts, then its other inputs by time. `run` is the recording, if it is open already."""
    from tdloc_ros.cli.recording import load

    return load(arguments, run or open_recording(arguments))


def add_output(parser: argparse.ArgumentParser, metavar: str, help: str, default: str | None = None) -> None:
    """`-o` and `--force`."""
    parser.add_argument(
        "-o",
        "--output",
        type=_path_or("/dev/stdout"),
        metavar=metavar,
        help=help,
        default=default,
        required=not default,
    )
    parser.add_argument("-f", "--force", action="store_true", help="replace an output that exists")


def _path_or(stream: str) -> Callable[[str], Path]:
    return lambda text: Path(stream if text == "-" else text)


def add_format(parser: argparse.ArgumentParser) -> None:
    """`--format`, for `files.recording`'s writers."""
    words = "what to write; a bag is a rosbag2 folder, or one file if its name ends in .mcap or .db3 (default: by name)"
    parser.add_argument("--format", choices=("csv", "mcap", "sqlite3"), help=words)


def check_output(arguments: argparse.Namespace, *paths: Path) -> None:
    """Refuse, before any work, to write over an input, or without `--force` over anything that has content."""
    from tdloc_ros.cli.clobber import refuse_to_clobber

    given = [value for name, value in vars(arguments).items() if name != "output"]
    inputs = [value for value in given if isinstance(value, Path)]
    if beacons := given_params(arguments).get("beacons_file"):
        inputs.append(Path(str(beacons)))
    for path in paths or [arguments.output]:
        refuse_to_clobber(path, inputs, arguments.force)


def sum_up(output: Path, summary: str) -> None:
    """Say what was written: on standard output, unless that may be where it was written."""
    from tdloc_ros.files.output import is_stream

    text = "\n".join(map(printable, f"{output}: {summary}".split("\n")))
    print(text, file=sys.stderr if is_stream(output) else sys.stdout)


def watch_reading(items: Iterable[T]) -> Iterable[T]:
    """The `watch` of a reader."""
    return progress(items, "reading")


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """The items, with a bar on a terminal while they last."""
    if not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, description, total or length_hint(items) or None, leave=False, unit="")


def show_status(words: str) -> None:
    """On a terminal, name a step that has no bar. Empty words clear the line."""
    if sys.stderr.isatty():
        print(f"\r\x1b[K{words}", end="\r", file=sys.stderr, flush=True)
