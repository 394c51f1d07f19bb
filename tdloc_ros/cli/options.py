"""What every subcommand is made of: its parser, flags for settings and for the output, and words on the terminal."""

import argparse
import re
import sys
import textwrap
from collections.abc import Callable, Iterable
from operator import length_hint
from pathlib import Path
from typing import Any, TypeVar

from tdloc_ros.files.output import is_stream
from tdloc_ros.model.declare import Declared, Spec, Value
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.settings import Settings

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
        elif spec.parts:
            group.add_argument(flag, nargs=len(spec.parts), metavar=spec.parts, help=words)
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


def add_output(
    parser: argparse.ArgumentParser, metavar: str, help: str, default: str | None = None, required: bool = True
) -> None:
    """`-o` and `--force`."""
    parser.add_argument(
        "-o",
        "--output",
        type=path_or("/dev/stdout"),
        metavar=metavar,
        help=help,
        default=default,
        required=required and not default,
    )
    parser.add_argument("-f", "--force", action="store_true", help="replace an output that exists")


def path_or(stream: str) -> Callable[[str], Path]:
    """The type of an argument in which `-` stands for that stream."""
    return lambda text: Path(stream if text == "-" else text)


def add_format(parser: argparse.ArgumentParser) -> None:
    """`--format`, for `files.recording`'s writers."""
    words = "what to write; a bag is a rosbag2 folder, or one file if its name ends in .mcap or .db3 (default: by name)"
    parser.add_argument("--format", choices=("csv", "tum", "mcap", "sqlite3"), help=words)


def sum_up(output: Path, summary: str) -> None:
    """Say what was written: on standard output, unless that may be where it was written."""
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
