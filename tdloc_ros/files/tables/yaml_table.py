"""Read a list or a mapping of points in YAML as if it were a table, so that the same names and units apply."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import yaml

from tdloc_ros.files.tables.header import Column, Header
from tdloc_ros.files.tables.table import Table
from tdloc_ros.files.text import TextFile
from tdloc_ros.files.yaml import read_yaml
from tdloc_ros.model.errors import InputError

YAML_SUFFIXES = (".yaml", ".yml", ".json")
_POSITIONS = ("position", "pos", "xyz", "coordinates", "coords", "location", "translation")
_UNIT_KEYS = ("unit", "units")
_LABELS = ("id", "name")  # beside the list, these are the site's
_MOST_KEYS = 100  # a point has a handful


def open_yaml_table(
    path: TextFile, what: str, required: Sequence[Column], other_form: Callable[[Header], bool]
) -> Table:
    """The points under `beacons:` or `anchors:` at any depth, or else at the top. Scalars beside them are shared."""
    document = read_yaml(path)
    if document is None:
        raise InputError(f"{path}: the file is empty")
    _refuse_decimal_commas(path, document)
    found = list(_lists(path, document, (f"{what}s", "anchors")))
    if len(found) > 1:
        raise InputError(f"{path}, row {_row(found[1][0])}: this is a second list of {what}s; keep one")
    points, shared = found[0] if found else (document, {})
    if not found and isinstance(document, yaml.MappingNode):
        shared = _scalars(_fields(path, document))
    unit = next((shared.pop(key) for key in _UNIT_KEYS if key in shared), "")
    rows = [(_row(node), _point(path, node, name)) for name, node in _named(path, points, bool(found))]
    keys = list(dict.fromkeys(key for _, cells in [*rows, (0, shared)] for key in cells))
    header = Header(f"{path}, row {_row(points)}", keys[:_MOST_KEYS])
    if not rows or len(keys) > _MOST_KEYS or not (all(map(header.matches, required)) or other_form(header)):
        raise InputError(f"{header.where}: {what}s in YAML look like `{what}s: [{{id: a, x: 0, y: 5, z: 3}}]`")
    for axis in (
        name for name in header.names if unit and name.stem in ("x", "y", "z", "height", "elevation", "depth")
    ):
        header.names[axis.index] = axis._replace(unit=axis.unit or unit.casefold())
    filled = ((row, [cells.get(key, shared.get(key, "")) for key in keys]) for row, cells in rows)
    return Table(path, header, ((row, cells) for row, cells in filled if any(cells)))


def _refuse_decimal_commas(path: TextFile, node: yaml.Node) -> None:
    """In brackets a comma ends a value, so YAML reads `{x: 0,8}` as x = 0, and `[0,8, 2]` as three numbers."""
    if isinstance(node, yaml.ScalarNode):
        return
    if isinstance(node, yaml.MappingNode):
        parts = [part for entry in node.value for part in entry]
        suspect = any(_text(value) == "" for _, value in node.value)  # the decimals have become a key
    else:
        parts = node.value
        spaced = any(after.start_mark.index - before.end_mark.index > 1 for before, after in pairwise(parts))
        suspect = spaced and not any("." in _text(part) for part in parts)
    for whole, decimals in pairwise(parts):
        if suspect and _is_one_number(whole, decimals):
            fault = f"'{whole.value},{decimals.value}' looks like a decimal comma, but YAML reads two values"
            raise InputError(f"{path}, row {_row(whole)}: {fault}; write {whole.value}.{decimals.value}")
    for part in parts:
        _refuse_decimal_commas(path, part)


def _is_one_number(before: yaml.Node, after: yaml.Node) -> bool:
    """Whether they are digits with only a comma between them."""
    touching = after.start_mark.index - before.end_mark.index == 1
    return touching and _text(before).lstrip("+-").isdigit() and _text(after).isdigit()


def _lists(path: TextFile, node: yaml.Node, names: Sequence[str]) -> Iterator[tuple[yaml.Node, dict[str, str]]]:
    fields = _fields(path, node) if isinstance(node, yaml.MappingNode) else {}
    for key, value in fields.items():
        if key.casefold() in names and not isinstance(value, yaml.ScalarNode):
            yield value, _scalars(fields)
        else:
            yield from _lists(path, value, names)


def _named(path: TextFile, points: yaml.Node, all_are_points: bool) -> list[tuple[str, yaml.Node]]:
    """Each point, after the key that it is under, if any."""
    if isinstance(points, yaml.MappingNode):
        entries = _fields(path, points).items()
        return [(name, node) for name, node in entries if all_are_points or not isinstance(node, yaml.ScalarNode)]
    return [("", node) for node in points.value] if isinstance(points, yaml.SequenceNode) else []


def _point(path: TextFile, node: yaml.Node, name: str) -> dict[str, str]:
    """Its cells by column. It is `{id: a, x: 0, y: 5}`, or has `position: [0, 5]`, or is `[0, 5]` under its id."""
    fields = _fields(path, node) if isinstance(node, yaml.MappingNode) else {"position": node}
    cells = {"id": name} if name else {}
    for key, value in fields.items():
        if key.casefold() not in _POSITIONS:
            cells[key] = _text(value)
        elif isinstance(value, yaml.MappingNode):
            cells |= {axis: _text(part) for axis, part in _fields(path, value).items()}
        elif isinstance(value, yaml.SequenceNode) and len(value.value) in (2, 3):
            cells |= dict(zip("xyz", map(_text, value.value), strict=False))
        else:
            raise InputError(f"{path}, row {_row(value)}: a position is [x, y] or [x, y, z]")
    return cells


def _fields(path: TextFile, mapping: yaml.MappingNode) -> dict[str, yaml.Node]:
    """Its values by key, over those that `<<` merges in."""
    merged: dict[str, yaml.Node] = {}
    own: dict[str, yaml.Node] = {}
    for key, value in mapping.value:
        name = _text(key)
        if name in own:
            raise InputError(f"{path}, row {_row(key)}: {name[:40]!r} is listed twice, first in row {_row(own[name])}")
        if name != "<<":
            own[name] = value
            continue
        for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
            merged = (_fields(path, source) if isinstance(source, yaml.MappingNode) else {}) | merged
    return merged | own


def _scalars(fields: dict[str, yaml.Node]) -> dict[str, str]:
    return {
        key: _text(node) for key, node in fields.items() if isinstance(node, yaml.ScalarNode) and key not in _LABELS
    }


def _text(node: yaml.Node) -> str:
    """What is nested stands as a mark, which no column of numbers accepts."""
    return ("" if node.value == "~" else str(node.value).strip()) if isinstance(node, yaml.ScalarNode) else "[...]"


def _row(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1
