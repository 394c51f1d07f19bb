"""ROS 2 parameter files, as the localizer sees them."""

import fnmatch
import logging
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from tdloc_ros.files.memory import Data, as_file
from tdloc_ros.files.output import atomic_output, open_output
from tdloc_ros.files.ranges import RangeSettings
from tdloc_ros.files.text import StrPath, TextFile
from tdloc_ros.files.yaml import read_yaml
from tdloc_ros.model.declare import OF_EVERY_NODE, Spec, refuse_typo
from tdloc_ros.model.display import suggest
from tdloc_ros.model.errors import InputError, SettingError

_log = logging.getLogger(__name__)

_LOCALIZER = "localizer"
_SECTION = "ros__parameters"
_LONGEST_NAME = 1024  # characters, as in YAML's own rule for plain keys
_BOOLEANS = dict.fromkeys(("true", "yes", "on", "y"), True) | dict.fromkeys(("false", "no", "off", "n"), False)

_Entry = tuple[str, int, yaml.Node]  # a key, its row, and its value


def read_params(path: Data, specs: Mapping[str, Spec] | None = None, node: str = _LOCALIZER) -> dict[str, object]:
    """A node's parameters, with `beacons_file` made absolute from the file's own folder.

    Sections for `/**` and for the node's name apply, later ones over earlier ones, and so does a flat list. Where the
    file has sections for several cars, `node` must be a full name such as `/car2/localizer`. With `specs`, every name
    and value is checked.
    """
    path = as_file(path)
    values: dict[str, object] = {}
    for section in _sections_for(node, path, _document(path)):
        for name, row, content in _flattened(path, section):
            values[name] = _value(content)
            if "\ufffd" in str(values[name]):
                raise InputError(f"{path}, row {row}: {name} has a damaged character; save the file as UTF-8")
            if specs is not None and not OF_EVERY_NODE.fullmatch(name):
                values[name] = _checked(f"{path}, row {row}", name, values[name], specs)
    if isinstance(beacons := values.get("beacons_file"), str) and beacons:
        values["beacons_file"] = str(Path(str(path)).absolute().parent / Path(beacons).expanduser())
    return values


def write_params(path: StrPath, values: Mapping[str, object]) -> None:
    """Write a file that applies to the localizer under any name and namespace."""
    document = {"/**": {_SECTION: {name: _plain(value) for name, value in values.items()}}}
    with atomic_output(path) as temporary, open_output(temporary) as file:
        yaml.dump(document, file, _Dumper, allow_unicode=True, sort_keys=False, width=math.inf)


class _Text(str):
    """A value that is always quoted, since ROS would read `1e3` as a number and `y` as true."""


class _Dumper(yaml.SafeDumper):
    """PyYAML's safe writer, which knows `_Text` too."""


_Dumper.add_representer(_Text, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"'))


def _plain(value: object) -> object:
    """The value in types that the writer knows."""
    if hasattr(value, "tolist"):  # NumPy's
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _Text(value) if isinstance(value, str | Path) else value


def _document(path: TextFile) -> yaml.MappingNode:
    document = read_yaml(path)
    if not isinstance(document, yaml.MappingNode):
        raise InputError(f"{path}: there are no parameters in it; they look like `max_speed: 2.0`")
    return document


def _entries(path: TextFile, mapping: yaml.MappingNode) -> Iterator[_Entry]:
    rows: dict[str, int] = {}
    for key, node in mapping.value:
        name, row = str(key.value)[:_LONGEST_NAME], key.start_mark.line + 1
        if name in rows and not isinstance(node, yaml.MappingNode):
            raise InputError(f"{path}, row {row}: {name} is set twice, first in row {rows[name]}")
        rows[name] = row
        yield name, row, node


def _flattened(path: TextFile, mapping: yaml.MappingNode, prefix: str = "") -> Iterator[_Entry]:
    for name, row, node in _entries(path, mapping):
        if isinstance(node, yaml.MappingNode):
            yield from _flattened(path, node, f"{prefix}{name}.")
        else:
            yield prefix + name, row, node


def _sections(path: TextFile, mapping: yaml.MappingNode, node_name: str = "") -> Iterator[tuple[str, yaml.MappingNode]]:
    """Each `ros__parameters` mapping, after the full name of its node."""
    for name, row, node in _entries(path, mapping):
        if name == _SECTION and isinstance(node, yaml.MappingNode):
            yield node_name or "/**", node
        elif isinstance(node, yaml.MappingNode):
            yield from _sections(path, node, f"{node_name}/{name.strip('/')}")
        elif name != _SECTION:
            raise InputError(f"{path}, row {row}: {name} is not indented under `{_SECTION}:` (two underscores)")


def _sections_for(node: str, path: TextFile, document: yaml.MappingNode) -> list[yaml.MappingNode]:
    if not any(isinstance(content, yaml.MappingNode) for _, content in document.value):
        return [document]
    sections = list(_sections(path, document))
    namespace, _, short_name = node.rpartition("/")
    spaces = {name: name.rpartition("/")[0] for name, _ in sections}
    ours = [name for name in spaces if fnmatch.fnmatch(short_name, name.rpartition("/")[2])]
    if not ours and short_name == _LOCALIZER:
        if len(spaces) > 1 or any(name.endswith("/simulator") for name in spaces):
            raise InputError(f"{path}: there are parameters for {', '.join(spaces)}, but none for {node} or /**")
        ours = list(spaces)  # the localizer, under a name of the user's
    cars = sorted({spaces[name] for name in ours if spaces[name] and "*" not in spaces[name]})
    if len(cars) > 1:
        if "/" not in node:
            raise InputError(
                f"{path}: there are parameters for several cars, {', '.join(cars)}; give one a file of its own"
            )
        ours = [name for name in ours if spaces[name] not in cars or spaces[name] == namespace]
    return [section for name, section in sections if name in ours]


def _value(node: yaml.Node) -> object:
    """The value as ROS types it, which differs from PyYAML's reading of `1e-9`."""
    if isinstance(node, yaml.SequenceNode):
        return [_value(item) for item in node.value if isinstance(item, yaml.ScalarNode)]
    text: str = node.value
    if getattr(node, "style", None):
        return text
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return _BOOLEANS.get(text.lower(), text)


def _checked(where: str, name: str, value: object, specs: Mapping[str, Spec]) -> object:
    try:
        if name in specs:
            return specs[name].parse(value)
        if name in RangeSettings.specs():  # not the localizer's own, but a calibration writes it beside them
            return RangeSettings.specs()[name].parse(value)
        refuse_typo(name, specs)
    except SettingError as error:
        raise SettingError(f"{where}: {error}") from None
    hint = suggest(name.lower(), specs)
    _log.warning("%s: ignoring %s, which is not a parameter of the localizer%s", where, name, hint)
    return value
