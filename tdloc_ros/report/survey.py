"""A survey as a picture: the drive, the beacons coloured by their uncertainty, and those that were left out."""

from pathlib import Path
from typing import Any

import numpy as np

from tdloc_ros.files.output import atomic_output
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import import_extra
from tdloc_ros.report.style import GREY, INK, MUTED, ORANGE, literal, new_figure
from tdloc_ros.report.words import count, length
from tdloc_ros.site.survey import Survey

_WIDTH = 12.0  # inches
_LETTER = 0.075, 0.15  # inches, of a label


def draw_survey(path: Path, result: Survey) -> None:
    """Write the picture, in the format that the file's name ends in. Needs matplotlib."""
    heard = result.echoes > 0
    spots = result.beacons.positions[:, :2]
    guesses = np.vstack([np.zeros((0, 3)), *(group.guesses for group in result.unplaced)])[:, :2]
    low, high = (edge(np.vstack([spots[heard], result.track[:, :2]]), axis=0) for edge in (np.nanmin, np.nanmax))
    near = guesses[(np.abs(guesses - (low + high) / 2) < (high - low).max()).all(1)]
    low, high = np.vstack([low, near]).min(0), np.vstack([high, near]).max(0)
    low, high = low - 0.06 * (high - low).max(), high + 0.06 * (high - low).max()
    inches = min((_WIDTH - 2) / (high - low)[0], (9.0 if heard.sum() > 30 else 6.5) / (high - low)[1])  # to a metre

    with new_figure(max(inches * (high - low)[0] + 2, 8), inches * (high - low)[1] + 1.5) as figure:
        axes = figure.subplots()
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)", aspect="equal")
        axes.plot(*result.track[:, :2].T, color=GREY, label="drive")
        axes.plot(*result.track[np.isfinite(result.track[:, 0]).argmax(), :2], "o", color=MUTED, label="its start")
        sigma = np.sqrt(np.abs(np.trace(result.position_covariance[:, :2, :2], axis1=1, axis2=2)))
        _draw_beacons(figure, axes, spots, sigma, float(np.clip(9000 / heard.sum(), 22, 90)))
        labels = _draw_unplaced(axes, result)
        naming = result.frame.origin, result.frame.toward
        order = sorted(range(len(spots)), key=lambda row: (result.beacons.ids[row] not in naming, -sigma[row]))
        _label(axes, labels + [(result.beacons.ids[row], spots[row], INK) for row in order], inches)
        axes.set_title(_title(result, sigma), linespacing=1.5)
        figure.legend(loc="lower right", ncol=5, bbox_to_anchor=(1, -0.035))
        with atomic_output(path) as temporary:
            figure.savefig(temporary, dpi=120, bbox_inches="tight")


def _draw_beacons(figure: Any, axes: Any, spots: Floats, sigma: Floats, size: float) -> None:
    look = {"s": size, "edgecolors": INK, "linewidths": 0.5, "zorder": 4}
    if not sigma.all():
        axes.scatter(*spots[sigma == 0].T, marker="s", color="white", label="given", **look)
    if sigma.any():
        unit, factor = ("mm", 1000) if sigma.max() < 0.1 else ("m", 1)
        colours = {"c": factor * sigma[sigma > 0], "cmap": "YlGnBu", "vmin": 0}
        found = axes.scatter(*spots[sigma > 0].T, marker="^", label="surveyed", **colours, **look)
        bar = figure.colorbar(found, cax=axes.inset_axes([1.02, 0, 0.018, 1]), label=f"Horizontal σ ({unit})")
        bar.locator = import_extra("matplotlib.ticker", "Drawing").MaxNLocator(6)


def _draw_unplaced(axes: Any, result: Survey) -> list[tuple[str, Floats, str]]:
    """Mark where each might be, joining the two images of one beacon. Gives their labels."""
    labels = []
    for group in result.unplaced:
        if len(group.guesses):
            images = group.guesses[:, :2].reshape(-1, len(group.ids), 2)
            axes.plot(images[..., 0], images[..., 1], ":", color=ORANGE, linewidth=0.8)
            labels += [
                (f"{name}?", spot, ORANGE) for each in images for name, spot in zip(group.ids, each, strict=True)
            ]
    if labels:
        spots = np.transpose([spot for _, spot, _ in labels])
        axes.scatter(*spots, marker="x", color=ORANGE, label="left out", zorder=5)
    return labels


def _label(axes: Any, labels: list[tuple[str, Floats, str]], inches: float) -> None:
    """Write each name in turn, unless it would cover one that is written."""
    boxes = np.zeros((0, 4))
    for name, spot, colour in labels:
        half = np.array([len(literal(name)) * _LETTER[0] / 2, _LETTER[1] / 2]) * (1 if len(labels) <= 150 else 2)
        if not (np.abs(boxes[:, :2] - spot * inches) < boxes[:, 2:] + half).all(1).any():
            boxes = np.vstack([boxes, np.r_[spot * inches, half]])
            axes.annotate(
                literal(name), spot, (0, 6), textcoords="offset points", ha="center", color=colour, size=8, zorder=6
            )


def _title(result: Survey, sigma: Floats) -> str:
    left = sum(len(group.ids) for group in result.unplaced)
    found = sigma[sigma > 0]
    title = f"{count(len(found), 'beacon')} surveyed" + f", {left:,} left out" * bool(left)
    if len(found):
        title += f": σ is {length(float(np.median(found)))}, and {length(found.max())} at worst"
    return title + "\nThe mirror image fits too: check left and right on the floor" * (result.frame.mirror == "open")
