"""The report's charts, as inline SVG. Dense layers become embedded images, which bounds the page's size."""

import io
import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.report._analysis import Analysis, position_sigma
from tdloc_ros.report._score import Errors, magnitude
from tdloc_ros.report._style import BLUE, GREY, INK, MUTED, ORANGE, draw_beacons, literal, new_figure
from tdloc_ros.report._words import share

MOST_PANELS = 12
_PAGE_WIDTH, _HALF_PAGE = 11.5, (5.5, 4.6)  # inches
_DENSE = 2000  # points in a line
_MOST_GAPS = 60


def site_map(analysis: Analysis, suspects: Collection[str]) -> str:
    """The track among the beacons."""
    track, truth = analysis.track, analysis.truth
    with new_figure(*_HALF_PAGE) as figure:
        axes = figure.subplots()
        if analysis.errors:
            during = (truth.time >= track.time[0]) & (truth.time <= track.time[-1])
            _line(axes, truth.time[during], *truth.position[during, :2].T, color=GREY, linewidth=3.5, label="truth")
        _line(axes, track.time, *track.position[:, :2].T, color=BLUE, linewidth=1, label="estimate")
        axes.plot(*track.position[:1, :2].T, "o", color=BLUE, markerfacecolor="white", label="start")
        draw_beacons(axes, analysis.run.beacons, suspects)
        axes.margins(0.1)
        axes.set_aspect("equal", "datalim")
        _legend(axes)
        return _svg(figure, "map", "The track on the beacon map")


def motion(analysis: Analysis) -> str:
    """Speed and claimed uncertainty over time; in 3-D, height too."""
    track, truth = analysis.track, analysis.truth
    panels = [("Speed (m/s)", magnitude(track.velocity), magnitude(truth.velocity))]
    if analysis.run.settings.dimensions == 3:
        panels.append(("Height (m)", track.position[:, 2], truth.position[:, 2]))
    with new_figure(*_HALF_PAGE) as figure:
        *rows, last = _time_axes(figure, analysis, len(panels) + 1)
        for axes, (title, estimated, true) in zip(rows, panels, strict=True):
            if analysis.errors and np.isfinite(true).any():
                _line(axes, truth.time, truth.time, true, color=GREY, linewidth=3.5, label="truth")
            _line(axes, track.time, track.time, estimated, color=BLUE, label="estimate")
            axes.set_title(title)
        rows[0].set_ylim(bottom=0)
        _legend(rows[0])
        _sizes(last, track.time, position_sigma(track), "Position uncertainty (m, horizontal RMS)")
        return _svg(figure, "motion", "Speed and uncertainty over time")


def residuals(analysis: Analysis, suspects: Collection[str]) -> str:
    """A panel for each beacon that was heard; of too many, the suspects and then the most rejected."""
    echoes, ids, tally, biases = analysis.run.echoes, analysis.run.beacons.ids, analysis.tally, analysis.biases
    known = np.isfinite(analysis.residuals)
    ranked = sorted(np.unique(echoes.beacon[known]), key=lambda row: (ids[row] not in suspects, -tally.rejected[row]))
    shown = sorted(ranked[:MOST_PANELS])
    if not shown:
        return ""
    typical = [np.median(np.abs(analysis.residuals[known & (echoes.beacon == row)])) for row in shown]
    limit = max(1.5 * max(typical), 4 * np.nan_to_num(biases.noise).max(), 3 * np.median(typical), 1e-3)
    columns = 3 if len(shown) in (5, 6, 9) else min(len(shown), 4)
    rows = math.ceil(len(shown) / columns)
    with new_figure(_PAGE_WIDTH, 0.5 + 1.55 * rows) as figure:
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        for axes, row in zip(grid.flat, shown, strict=False):
            for rejected, colour in ((False, BLUE), (True, ORANGE)):
                own = known & (echoes.beacon == row) & (echoes.rejected == rejected)
                values = np.clip(analysis.residuals[own], -limit, limit)
                axes.plot(echoes.time[own], values, ".", color=colour, markersize=4, mew=0, alpha=0.75, rasterized=True)
            axes.axhline(0, color=MUTED, linewidth=0.7)
            if biases.clear[row]:
                axes.axhline(biases.bias[row], color=INK, linestyle="--")
            axes.set_title(literal(ids[row]), color=ORANGE if ids[row] in suspects else INK)
            axes.set_title(f"{share(tally.rejected[row])} rejected", loc="right", color=MUTED, size=9, weight="normal")
            axes.set_ylim(-1.06 * limit, 1.06 * limit)
        for axes in grid.flat[len(shown) :]:
            axes.remove()
        figure.supxlabel("time (s)", color=MUTED, size=9.5)
        figure.supylabel("residual (m)", color=MUTED, size=9.5)
        return _svg(figure, "residuals", "Residuals of each beacon over time")


def errors_over_time(analysis: Analysis, errors: Errors) -> str:
    """Position error beside the claimed uncertainty, and velocity error where the truth has velocity."""
    has_velocity = bool(np.isfinite(errors.velocity).any())
    with new_figure(_PAGE_WIDTH, 2.1 + 1.7 * has_velocity) as figure:
        rows, track = _time_axes(figure, analysis, 1 + has_velocity), analysis.track
        _sizes(rows[0], errors.time, errors.position, "Position error (m)")
        top = rows[0].get_ylim()
        _line(rows[0], track.time, track.time, position_sigma(track), color=INK, label="claimed uncertainty")
        rows[0].set_ylim(top)
        _legend(rows[0])
        if has_velocity:
            _sizes(rows[1], errors.time, errors.velocity, "Velocity error (m/s)")
        return _svg(figure, "errors", "Errors over time")


def distributions(errors: Errors) -> str:
    """How the errors are distributed, and how often the truth lies inside the ellipse of each confidence."""
    panels = {"Position error (m)": errors.position, "Velocity error (m/s)": errors.velocity, "": errors.normalized}
    known = {title: values[np.isfinite(values)] for title, values in panels.items() if np.isfinite(values).any()}
    percent = np.linspace(0, 99.5, 200)
    with new_figure(_PAGE_WIDTH, 2.9) as figure:
        for axes, (title, values) in zip(figure.subplots(1, len(known), squeeze=False)[0], known.items(), strict=True):
            if title:
                axes.plot(np.percentile(values, percent), percent, color=BLUE, linewidth=1.8)
                axes.set(title=title, xlabel="error", ylabel="% of estimates within", xlim=0, ylim=(0, 100))
                axes.locator_params(axis="x", nbins=6)
                continue
            inside = np.searchsorted(np.sort(values), -2 * np.log1p(-percent / 100)) / len(values)
            axes.plot([0, 100], [0, 100], "--", color=MUTED, linewidth=1, label="honest")
            axes.plot(percent, 100 * inside, color=BLUE, linewidth=1.8)
            axes.set(title="Covariance consistency", xlabel="confidence of the ellipse (%)", ylabel="% of truth inside")
            axes.set(xlim=(0, 100), ylim=(0, 100))
            axes.legend(loc="upper left")
        return _svg(figure, "distributions", "Distribution of errors, and covariance consistency")


def _time_axes(figure: Any, analysis: Analysis, count: int) -> list[Any]:
    """Panels that share the run's time axis, with its gaps shaded."""
    rows, pings = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0]), analysis.run.pings
    for axes in rows:
        for gap in analysis.gaps[:_MOST_GAPS]:
            axes.axvspan(gap.start, gap.start + gap.length, color=ORANGE, alpha=0.12, linewidth=0)
    rows[-1].set(xlabel="time (s)", xlim=(pings[0], max(pings[-1], pings[0] + 1e-3)))
    return rows


def _sizes(axes: Any, time: Floats, values: Floats, title: str) -> None:
    """Plot positive values, on a log scale if a few would flatten the rest."""
    _line(axes, time, time, values, color=BLUE, linewidth=1)
    axes.set_title(title)
    known = values[values > 0]
    if len(known) and known.max() > 12 * np.median(known):
        axes.set_yscale("log")
        axes.set_ylim(bottom=np.median(known) / 10)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    else:
        axes.set_ylim(bottom=0)


def _line(axes: Any, time: Floats, x: Floats, y: Floats, **style: Any) -> None:
    """Plot y against x, lifting the pen wherever `time` has a gap."""
    steps = np.diff(time)
    breaks = np.flatnonzero(steps > 3.5 * np.median(steps)) + 1 if len(steps) else np.zeros(0, dtype=int)
    axes.plot(np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan), rasterized=len(time) > _DENSE, **style)


def _legend(axes: Any) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=3, borderpad=0, borderaxespad=0.4)


def _svg(figure: Any, name: str, description: str) -> str:
    """The figure as an element of a page: no prologue, the page's font, and ids that no other chart has."""
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    opening, body = buffer.getvalue().partition("<svg ")[2].split(">", 1)
    box = re.findall(r'viewBox="[^"]*"', opening)[0]
    body = re.sub(r"<[^>]+>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", tag[0]), body)
    return f'<svg {box} role="group" aria-label="{description}">{body}'
