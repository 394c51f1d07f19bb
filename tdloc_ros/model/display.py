"""Show text from a file or a message, such as an id, without letting it steer the terminal."""

import difflib
from collections.abc import Iterable, Sequence

_MOST_NAMES = 8


def printable(text: str, longest: int | None = None) -> str:
    r"""One line, with each control or invisible character as its escape, and cut to `longest` characters.

    >>> print(printable("Süd\x1b[2J\n"), printable("abcdefgh", 4))
    Süd\x1b[2J\n abcd…
    """
    if longest is not None and len(text) > longest:
        text = text[:longest] + "…"
    return text if text.isprintable() else "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def some_of(names: Sequence[str]) -> str:
    """The first few names, quoted, for a message.

    >>> some_of(["bow", "stern"])
    "'bow', 'stern'"
    """
    shown = ", ".join(repr(name[:40]) for name in names[:_MOST_NAMES])
    return f"{shown} and more" if len(names) > _MOST_NAMES else shown


def suggest(word: str, known: Iterable[str], likeness: float = 0.6) -> str:
    """The end of a message that names the nearest known word; empty if none is that much like it.

    >>> suggest("max_sped", ["max_speed", "height"])
    '; did you mean max_speed?'
    """
    nearest = difflib.get_close_matches(word, known, 1, likeness)
    return f"; did you mean {nearest[0]}?" if nearest else ""
