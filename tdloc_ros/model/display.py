"""Show text from a file or a message, such as an id, without letting it steer the terminal."""


def printable(text: str, longest: int | None = None) -> str:
    r"""One line, with each control or invisible character as its escape, and cut to `longest` characters.

    >>> print(printable("Süd\x1b[2J\n"), printable("abcdefgh", 4))
    Süd\x1b[2J\n abcd…
    """
    if longest is not None and len(text) > longest:
        text = text[:longest] + "…"
    return text if text.isprintable() else "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
