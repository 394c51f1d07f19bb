"""The page's frame and small pieces. Everything that takes plain text escapes it."""

from collections.abc import Iterable, Sequence
from html import escape as escape_markup
from pathlib import Path

from tdloc_ros.files.output import atomic_output, open_output
from tdloc_ros.model.display import printable
from tdloc_ros.report.style import BLUE, GREEN, GREY, INK, MUTED, ORANGE, RULE

_COLOURS = {"ink": INK, "muted": MUTED, "rule": RULE, "blue": BLUE, "orange": ORANGE, "green": GREEN, "grey": GREY}


def escape(text: str) -> str:
    """Text that neither a browser nor a terminal will take for a command."""
    return escape_markup(printable(text))


def style_sheet() -> str:
    """The look that the report and the view share."""
    colours = "; ".join(f"--{name}: {colour}" for name, colour in _COLOURS.items())
    return f":root {{ {colours} }}\n" + Path(__file__).with_name("page.css").read_text(encoding="utf-8")


def save(path: Path | str, page: str) -> None:
    """Write a page whole, or not at all."""
    with atomic_output(Path(path)) as temporary, open_output(temporary) as file:
        file.write(page)


def document(title: str, subtitle: str, body: Iterable[str]) -> str:
    """A whole page, which the browser forbids to fetch or run anything."""
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>{escape(title)}</title><style>{style_sheet()}</style></head>
<body><main><header><h1>{escape(title)}</h1>{paragraph(subtitle)}</header>
{"".join(body)}
</main></body></html>
"""


def section(heading: str, *markup: str) -> str:
    """A card."""
    return f"<section><h2>{escape(heading)}</h2>{''.join(markup)}</section>\n"


def side_by_side(*markup: str) -> str:
    """Cards in a row, where the window is wide enough."""
    return f'<div class="pair">{"".join(markup)}</div>\n'


def thirds(markup: Iterable[str]) -> str:
    """Small charts, as many to a row as fit."""
    return f'<div class="thirds">{"".join(markup)}</div>\n'


def folded(summary: str, *markup: str) -> str:
    """What only some readers want."""
    return f"<details><summary>{escape(summary)}</summary>{''.join(markup)}</details>"


def paragraph(text: str) -> str:
    """A line or two of explanation."""
    return f"<p>{escape(text)}</p>"


def tiles(figures: dict[str, str]) -> str:
    """Headline figures, by label."""
    items = (
        f'<div class="tile"><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>' for name, text in figures.items()
    )
    return f'<dl class="tiles">{"".join(items)}</dl>\n'


def notices(items: Iterable[tuple[str, str, bool]]) -> str:
    """A list of (statement, detail, whether it is a warning)."""
    opening = {True: '<li class="warning">', False: "<li>"}
    lines = (f"{opening[bad]}<b>{escape(text)}</b> <span>{escape(detail)}</span></li>" for text, detail, bad in items)
    return f"<ul>{''.join(lines)}</ul>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], marked: Iterable[str] = ()) -> str:
    """Rows whose first cell is among `marked` stand out."""
    openings = dict.fromkeys(marked, '<tr class="marked">')
    head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
    body = "".join(
        openings.get(row[0], "<tr>") + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>\n" for row in rows
    )
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
