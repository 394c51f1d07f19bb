"""The page's frame and small pieces. Everything that takes plain text escapes it."""

from collections.abc import Iterable, Sequence
from html import escape

from tdloc_ros.report.style import BLUE, GREEN, INK, MUTED, ORANGE, RULE

_CSS = (
    f":root {{ --ink: {INK}; --muted: {MUTED}; --rule: {RULE}; --blue: {BLUE}; --orange: {ORANGE}; --green: {GREEN} }}"
    + """
* { box-sizing: border-box }
body { margin: 0; background: #f3f5f8; color: var(--ink); font-size: 15px; line-height: 1.45 }
body, svg text { font-family: -apple-system, "Segoe UI", Roboto, Helvetica, Arial, sans-serif !important }
main { max-width: 1180px; margin: auto; padding: 24px 20px 48px; display: grid; gap: 16px }
h1 { margin: 0; font-size: 26px; overflow-wrap: anywhere }
h2 { margin: 0 0 10px; font-size: 17px }
p { margin: 6px 0 12px; color: var(--muted); max-width: 120ch }
header p { margin: 2px 0 0 }
section, .tile { background: white; border: 1px solid var(--rule); border-radius: 10px; padding: 16px 20px }
section { min-width: 0; break-inside: avoid }
svg { display: block; width: 100%; height: auto }
.tiles, .pair { display: grid; gap: 16px; margin: 0 }
.tiles { grid-template-columns: repeat(auto-fit, minmax(165px, 1fr)) }
.pair { grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)) }
.tile { padding: 12px 20px }
.tile dt { color: var(--muted); font-size: 13px }
.tile dd { margin: 0; font-size: 24px; font-weight: 600 }
ul { list-style: none; margin: 0; padding: 0; display: grid; column-gap: 28px;
  grid-template-columns: repeat(auto-fill, minmax(min(310px, 100%), 1fr)) }
li { position: relative; padding: 8px 0 8px 30px; border-top: 1px solid var(--rule); overflow-wrap: anywhere }
li::before { content: "i"; position: absolute; left: 0; top: 10px; width: 19px; border-radius: 50%; color: white;
  background: var(--green); font-size: 13px; font-weight: 700; line-height: 19px; text-align: center }
li.warning::before { content: "!"; background: var(--orange) }
li span { display: block; color: var(--muted); font-size: 14px }
.scroll { overflow-x: auto; margin-bottom: 14px }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 5px 10px; text-align: right; border-bottom: 1px solid var(--rule); white-space: nowrap }
th { color: var(--muted); font-size: 13px; font-weight: 500 }
tr > :first-child { text-align: left; padding-left: 0; white-space: pre-wrap }
tr.marked { color: var(--orange); font-weight: 600 }
.thirds { display: grid; gap: 4px 16px; grid-template-columns: repeat(auto-fill, minmax(min(300px, 100%), 1fr)) }
section .pair { margin-bottom: 10px }
details { margin-bottom: 14px; overflow-wrap: anywhere }
summary { cursor: pointer; color: var(--blue); padding: 6px 0 }
@media (max-width: 600px) {
  main { padding: 16px 8px; gap: 10px; grid-template-columns: minmax(0, 1fr) }
  h1 { font-size: 21px }
  section, .tile { padding: 10px 12px }
  .tiles, .pair { gap: 10px }
  .tiles { grid-template-columns: 1fr 1fr }
  th, td { padding: 5px; font-size: 13px }
  th { white-space: normal }
  tr > :first-child { position: sticky; left: 0; background: white }
}
"""
)


def document(title: str, subtitle: str, body: Iterable[str]) -> str:
    """A whole page, which the browser forbids to fetch or run anything."""
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>{escape(title)}</title><style>{_CSS}</style></head>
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
