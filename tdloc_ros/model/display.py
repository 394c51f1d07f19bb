"""Show text from a file or a message, such as an id, without letting it steer the terminal."""

from collections.abc import Sequence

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
