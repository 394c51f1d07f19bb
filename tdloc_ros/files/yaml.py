"""Read a YAML file as a tree of text, within limits that keep a small file from standing for an endless one."""

import re
from typing import Any

import yaml

from tdloc_ros.files.text import TextFile, lines
from tdloc_ros.model.errors import InputError

LARGEST_FILE = 1_000_000  # characters, as it is held whole; Nav2's parameters have 15,000
DEEPEST = 32  # levels of nesting; Nav2's have 7
MOST_VALUES = 100_000  # keys and values, with each alias counted in full; enough for 9,000 beacons

# YAML takes only plain spaces for indents and gaps.
_GAP = re.compile(r"(?m)^[ \t\xa0]+|:[ \t\xa0]+|(?<![\t\xa0])[\t\xa0]+(?=#|$)")


def read_yaml(path: TextFile) -> yaml.Node | None:
    """The file's one document, or None if it is empty. Every scalar is left as text."""
    pieces, size = [], 0
    for _, line in lines(path):
        size += len(line)
        if size > LARGEST_FILE:
            raise InputError(f"{path}: the file is past the limit of {LARGEST_FILE:,} characters for YAML")
        pieces.append(line)
    text = _GAP.sub(lambda gap: gap[0].replace("\xa0", " ").expandtabs(4), "".join(pieces))
    try:
        return _Loader(text, path).get_single_node()
    except yaml.MarkedYAMLError as error:
        row = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, row {row}: this is not valid YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: this is not a text file") from None
    except InputError:
        raise
    except (ValueError, OverflowError) as error:  # PyYAML's own, for an escape that is no character
        raise InputError(f"{path}: this is not valid YAML: {error}") from None


class _Loader(yaml.BaseLoader):
    """Measures the tree as it grows, as if each alias were written out."""

    def __init__(self, text: str, path: TextFile) -> None:
        super().__init__(text)
        self._path = path
        self._level = self._deepest = self._values = 0
        self._anchored: dict[str, tuple[int, int]] = {}  # each finished anchor's values and depth

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        where, is_alias = f"{self._path}, row {event.start_mark.line + 1}", isinstance(event, yaml.AliasEvent)
        if is_alias and event.anchor in self.anchors and event.anchor not in self._anchored:
            raise InputError(f"{where}: {getattr(index, 'value', event.anchor)} contains itself")
        values, depth = self._anchored.get(event.anchor, (1, 1)) if is_alias else (1, 1)
        before, deepest_outside = self._values, self._deepest
        self._values, self._deepest = before + values, self._level + depth
        if self._deepest > DEEPEST:
            raise InputError(f"{where}: the nesting is past the limit of {DEEPEST} levels")
        if self._values > MOST_VALUES:
            raise InputError(f"{where}: with its aliases written out, it is past the limit of {MOST_VALUES:,} values")
        self._level += 1
        node = super().compose_node(parent, index)
        self._level -= 1
        if event.anchor and not is_alias:
            self._anchored[event.anchor] = self._values - before, self._deepest - self._level
        self._deepest = max(self._deepest, deepest_outside)
        return node
