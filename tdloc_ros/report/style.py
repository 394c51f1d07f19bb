"""One look for every picture. Matplotlib is imported only when one is drawn, and never opens a window."""

import io
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import import_extra

INK, MUTED, RULE = "#1c2430", "#66717f", "#e3e7ec"
BLUE, ORANGE, GREEN, GREY = "#1d64c4", "#d4540f", "#1a8552", "#b3bcc7"
TRACK_COLOURS = BLUE, GREEN, "#8a4fc7", "#c2185b", "#0097a7", "#a67c00", "#5d4037", "#455a9e"  # orange is for faults

_LONGEST_LABEL = 24
MOST_LABELS = 60
LABEL_BACKING = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
_STYLE = {
    "font.size": 9.5,
    "font.family": "sans-serif",
    "svg.fonttype": "none",  # text stays text
    "agg.path.chunksize": 10_000,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "grid.color": RULE,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
}


def require_matplotlib() -> None:
    """Raise `MissingExtraError` now, rather than after the work."""
    import_extra("matplotlib", "Drawing")


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Any]:
    """A figure of that many inches. Save it before leaving the block, while the style still holds."""
    style = import_extra("matplotlib.style", "Drawing")
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a page, the browser's fonts draw the text
        yield import_extra("matplotlib.figure", "Drawing").Figure((width, height), constrained_layout=True)


def to_svg(figure: Any, name: str, description: str) -> str:
    """The figure as an element of a page: no prologue, the page's font, and ids that no other chart has."""
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    opening, body = buffer.getvalue().partition("<svg ")[2].split(">", 1)
    box = re.findall(r'viewBox="[^"]*"', opening)[0]
    body = re.sub(r"<[^>]+>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", tag[0]), body)
    return f'<svg {box} role="group" aria-label="{description}">{body}'


def literal(name: str) -> str:
    """A name as a label: cut if it is very long, and never read as a formula."""
    return printable(name, _LONGEST_LABEL).replace("$", r"\$")


def draw_beacons(axes: Any, beacons: Beacons, marked: Collection[str] = (), crowd: int = MOST_LABELS) -> None:
    """Make `axes` a map of the site. Beacons at one spot share a label; in a crowd, only the `marked` get one."""
    x, y, _ = beacons.positions.T
    colours = [ORANGE if name in marked else INK for name in beacons.ids]
    sizes = [55 if len(beacons) <= crowd or name in marked else 16 for name in beacons.ids]
    axes.scatter(x, y, s=sizes, marker="^", c=colours, edgecolors="white", linewidths=0.7, zorder=5, clip_on=False)
    spots: dict[tuple[float, float], list[str]] = {}
    for name, spot in zip(beacons.ids, zip(x, y, strict=True), strict=True):
        if len(beacons) <= crowd or name in marked:
            spots.setdefault(spot, []).append(name)
    for spot, names in spots.items():
        colour = ORANGE if any(name in marked for name in names) else INK
        label = ", ".join(map(literal, names))
        axes.annotate(
            label, spot, (0, 7), textcoords="offset points", ha="center", color=colour, bbox=LABEL_BACKING, zorder=6
        )
    axes.set(xlabel="x (m)", ylabel="y (m)")
