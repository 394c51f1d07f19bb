r"""An id in a cell: harmless in a spreadsheet and on a terminal, and the same when read back.

One that a spreadsheet would run, or that holds a control character or a space at either end, is written after an
apostrophe, which spreadsheets take to mean text, and with such characters as escapes.

>>> print(*map(text_cell, ["007", "=1+1", "a\x1b[2J"]))
007 '=1+1 'a\x1b[2J
"""

import re
from functools import lru_cache

_FORMULA = re.compile(r"(?!-\d+\Z)[=+\-@]")
_HIDDEN = re.compile(r"\A | \Z|\ufffd|;(?= *[=+\-@\"])")  # some locales end a cell at a semicolon
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5}|U0010[0-9a-f]{4})")


@lru_cache(maxsize=1024)  # every ping repeats the ids
def text_cell(text: str) -> str:
    """The cell for a text, quoted where it could be taken for a comment or for several cells."""
    text = guard_text(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,"]|^#|^//', text) else text


def cell_text(cell: str) -> str:
    """The text of a cell. An apostrophe that `text_cell` would not have put there is part of it."""
    if not cell.startswith("'"):
        return cell
    text = _ESCAPE.sub(lambda escape: chr(int(escape[1][1:], 16)), cell[1:])
    return text if guard_text(text) == cell else cell


def guard_text(text: str) -> str:
    """The text, after an apostrophe and with escapes if it needs those."""
    bare = text.lstrip("'")
    if bare.isprintable() and not (_FORMULA.match(bare) or _HIDDEN.search(bare) or (bare != text and "\\" in bare)):
        return text
    escaped = "".join(char if char.isprintable() and char != "\\" else _escape(char) for char in text)
    return "'" + _HIDDEN.sub(lambda found: _escape(found[0]), escaped)


def _escape(char: str) -> str:
    code = ord(char)
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"
