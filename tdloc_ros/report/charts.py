"""The report's charts, as inline SVG. Each is narrow enough to be read on a phone; the page sets them in rows.

Dense layers become embedded images, which bounds the page's size.
"""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.report.analysis import Analysis
from tdloc_ros.report.score import Errors
from tdloc_ros.report.states import ANGLES, longest_step
from tdloc_ros.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MUTED,
    ORANGE,
    TRACK_COLOURS,
    draw_beacons,
    literal,
    new_figure,
    to_svg,
)  # fmt: skip
from tdloc_ros.report.words import share

_HALF, _THIRD = 4.8, 3.6  # inches of width
_DENSE = 2000  # points in a line
_MOST_GAPS = 60
_CROWD = 20  # beacons, whose labels fit on a map of this size
_MOST_NAMED = 10  # lines in a legend
_TRUTH: dict[str, Any] = {"color": GREY, "linewidth": 3.5, "label": "truth", "zorder": 1.9}


def site_map(analyses: Sequence[Analysis]) -> str:
    """The tracks, and the beacons that were heard or are blamed. Others show faintly, where they fall in that frame."""
    beacons = analyses[0].run.beacons
    suspects = set().union(*(each.suspects for each in analyses))
    heard = np.any([each.tally.echoes > 0 for each in analyses], axis=0)
    matter = heard | np.isin(beacons.ids, list(suspects)) | ~heard.any()
    with new_figure(_HALF, 4.2) as figure:
        axes = figure.subplots()
        for analysis, colour in zip(analyses, cycle(TRACK_COLOURS)):
            track, truth = analysis.track, analysis.truth
            if analysis.errors:
                during = (truth.time >= track.time[0]) & (truth.time <= track.time[-1])
                _line(axes, truth.time[during], *truth.position[during, :2].T, **_TRUTH)
            _line(axes, track.time, *track.position[:, :2].T, color=colour, linewidth=1, label=_name(analysis))
            axes.plot(*track.position[:1, :2].T, "o", color=colour, markerfacecolor="white", label="start")
        draw_beacons(
            axes,
            Beacons([beacons.ids[at] for at in np.flatnonzero(matter)], beacons.positions[matter]),
            suspects,
            _CROWD,
        )
        framed = axes.dataLim.frozen()
        axes.plot(*beacons.positions[~matter, :2].T, "^", color=GREY, markersize=2, rasterized=len(beacons) > _DENSE)
        axes.dataLim.set(framed.padded(0.08 * max(framed.size)))  # room for labels; equal scales would eat a margin
        axes.set_aspect("equal", "datalim")
        _legend(axes)
        return to_svg(figure, "map", "The track on the beacon map")


def motion(analysis: Analysis) -> str:
    """Speed and claimed uncertainty over time; in 3-D, height too."""
    track, truth = analysis.track, analysis.truth
    panels = [("Speed (m/s)", track.speed, truth.speed)]
    if analysis.run.settings.dimensions == 3:
        panels.append(("Height (m)", track.position[:, 2], truth.position[:, 2]))
    with new_figure(_HALF, 4.2) as figure:
        *rows, last = _time_axes(figure, analysis, len(panels) + 1)
        for axes, panel in zip(rows, panels, strict=True):
            _beside_truth(axes, analysis, *panel)
        rows[0].set_ylim(bottom=0)
        _legend(rows[0])
        _sizes(last, track.time, track.sigma, "Position uncertainty (m, horizontal RMS)")
        return to_svg(figure, "motion", "Speed and uncertainty over time")


def attitude(analysis: Analysis) -> Iterator[str]:
    """Each of yaw, roll and pitch that was estimated."""
    for name, estimated, true in zip(ANGLES, analysis.track.attitude.T, analysis.truth.attitude.T, strict=True):
        if np.isfinite(estimated).any():
            with new_figure(_THIRD, 2.2) as figure:
                [axes] = _time_axes(figure, analysis, 1)
                _beside_truth(axes, analysis, f"{name} (rad)", _wrapped(estimated), _wrapped(true))
                _legend(axes)
                yield to_svg(figure, name.lower(), f"{name} over time")


def comparison(analyses: Sequence[Analysis]) -> str:
    """Several tracks' claimed uncertainty over time, and their errors where there is truth."""
    panels = {"Position uncertainty (m, horizontal RMS)": [(each.track.time, each.track.sigma) for each in analyses]}
    if any(each.errors for each in analyses):
        none = np.zeros(0), np.zeros(0)
        errors = [(each.errors.time, each.errors.position) if each.errors else none for each in analyses]
        panels = {"Position error (m)": errors, **panels}
    with new_figure(_HALF, 4.2) as figure:
        rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (title, curves) in zip(rows, panels.items(), strict=True):
            for (time, sizes), colour in zip(curves, cycle(TRACK_COLOURS)):
                _line(axes, time, time, sizes, color=colour, linewidth=1)
            _scale_to_sizes(axes, np.concatenate([sizes for _, sizes in curves]), title)
        rows[-1].set_xlabel("time (s)")
        return to_svg(figure, "comparison", "The tracks over time")


def heights(analysis: Analysis) -> Iterator[str]:
    """Each height sensor's readings, beside the track's z."""
    for sensor in analysis.heights:
        with new_figure(_THIRD, 2.4) as figure:
            [axes] = _time_axes(figure, analysis, 1)
            axes.plot(sensor.time, sensor.z, ".", color=GREEN, markersize=3, mew=0, rasterized=True, label="sensor")
            _line(axes, analysis.track.time, analysis.track.time, analysis.track.position[:, 2], color=BLUE, label="z")
            axes.set_title(f"{sensor.name} (m)")
            _legend(axes)
            yield to_svg(figure, sensor.name.lower(), f"{sensor.name} over time")


def residuals(analysis: Analysis, rows: Sequence[int]) -> Iterator[str]:
    """A chart for each of those beacons that has residuals, all to one scale."""
    outcomes, ids, tally = analysis.run.outcomes, analysis.run.beacons.ids, analysis.tally
    limit, suspects = analysis.residual_limit, analysis.suspects
    for row in rows:
        own = outcomes.beacon == row
        if not own.any():
            continue
        with new_figure(_THIRD, 1.75) as figure:
            [axes] = _time_axes(figure, analysis, 1)
            for shown, colour in ((own & ~outcomes.rejected, BLUE), (own & outcomes.rejected, ORANGE)):
                dots = outcomes.time[shown], np.clip(outcomes.residual[shown], -limit, limit)
                axes.plot(*dots, ".", color=colour, markersize=4, mew=0, alpha=0.75, rasterized=True)
            axes.axhline(0, color=MUTED, linewidth=0.7)
            axes.set_title(literal(ids[row]), color=ORANGE if ids[row] in suspects else INK)
            axes.set_title(f"{share(tally.rejected[row])} rejected", loc="right", color=MUTED, size=9, weight="normal")
            axes.set(ylim=(-1.06 * limit, 1.06 * limit), ylabel="residual (m)")
            yield to_svg(figure, f"residuals{row}", "Residuals of one beacon over time")


def errors_over_time(analysis: Analysis, errors: Errors) -> Iterator[str]:
    """The errors of position and velocity, beside the claimed uncertainty."""
    track = analysis.track
    panels = {
        "Position error (m)": (errors.position, track.covariance),
        "Velocity error (m/s)": (errors.velocity, track.velocity_covariance),
    }
    for title, (sizes, covariance) in panels.items():
        if np.isfinite(sizes).any():
            with new_figure(_HALF, 2.2) as figure:
                [axes] = _time_axes(figure, analysis, 1)
                _sizes(axes, errors.time, sizes, title)
                axes.set_ylim(axes.get_ylim())
                claimed = np.sqrt(np.abs(covariance[:, :2].sum(axis=1)))
                _line(axes, track.time, track.time, claimed, color=INK, label="claimed")
                _legend(axes)
                yield to_svg(figure, title[:8].lower(), f"{title} over time")


def distributions(errors: Errors, aligned: Errors) -> Iterator[str]:
    """How the errors are distributed, and how often the truth lies inside the ellipse of each confidence."""
    percent = np.linspace(0, 99.5, 200)
    for title, sizes in {"Position error (m)": errors.position, "Velocity error (m/s)": errors.velocity}.items():
        if np.isfinite(sizes).any():
            with new_figure(_THIRD, 2.7) as figure:
                axes = figure.subplots()
                axes.plot(np.nanpercentile(sizes, percent), percent, color=BLUE, linewidth=1.8)
                axes.set(title=title, xlabel="error", ylabel="% of estimates within", xlim=0, ylim=(0, 100))
                axes.locator_params(axis="x", nbins=5)
                yield to_svg(figure, f"{title[:8].lower()}-spread", f"Distribution: {title}")
    curves = ("position", aligned.normalized, BLUE), ("velocity", aligned.normalized_velocity, GREEN)
    if np.isfinite(aligned.normalized).any():
        with new_figure(_THIRD, 2.7) as figure:
            axes = figure.subplots()
            axes.plot([0, 100], [0, 100], "--", color=MUTED, linewidth=1, label="honest")
            for label, normalized, colour in curves:
                if len(known := np.sort(normalized[np.isfinite(normalized)])):
                    inside = np.searchsorted(known, -2 * np.log1p(-percent / 100)) / len(known)
                    axes.plot(percent, 100 * inside, color=colour, linewidth=1.8, label=label)
            axes.set(title="Covariance consistency", xlabel="confidence of the ellipse (%)", ylabel="% of truth inside")
            axes.set(xlim=(0, 100), ylim=(0, 100))
            axes.legend(loc="best")
            yield to_svg(figure, "consistency", "Covariance consistency")


def _beside_truth(axes: Any, analysis: Analysis, title: str, estimated: Floats, true: Floats) -> None:
    if analysis.errors and np.isfinite(true).any():
        _line(axes, analysis.truth.time, analysis.truth.time, true, **_TRUTH)
    _line(axes, analysis.track.time, analysis.track.time, estimated, color=BLUE, label="estimate")
    axes.set_title(title)


def _wrapped(angles: Floats) -> Floats:
    """Within ±π, and with the pen lifted where it wraps."""
    angles = np.angle(np.exp(1j * angles))
    return np.where(np.abs(np.diff(angles, prepend=angles[:1])) > np.pi, np.nan, angles)


def _time_axes(figure: Any, analysis: Analysis, count: int) -> list[Any]:
    """Panels that share the run's time axis, with its gaps shaded."""
    rows, pings = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0]), analysis.run.pings
    for axes in rows:
        for gap in analysis.gaps[:_MOST_GAPS]:
            axes.axvspan(gap.start, gap.start + gap.length, color=ORANGE, alpha=0.12, linewidth=0)
    rows[-1].set(xlabel="time (s)", xlim=(pings[0], max(pings[-1], pings[0] + 1e-3)))
    return rows


def _sizes(axes: Any, time: Floats, values: Floats, title: str) -> None:
    _line(axes, time, time, values, color=BLUE, linewidth=1)
    _scale_to_sizes(axes, values, title)


def _scale_to_sizes(axes: Any, values: Floats, title: str) -> None:
    """For positive values: a log scale, if a few would flatten the rest."""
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
    breaks = np.flatnonzero(np.diff(time) > longest_step(time)) + 1
    axes.plot(np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan), rasterized=len(time) > _DENSE, **style)


def _legend(axes: Any) -> None:
    """Each label once; nothing where there are too many to tell apart."""
    lines: dict[str, Any] = {}
    for line, label in zip(*axes.get_legend_handles_labels(), strict=True):
        lines.setdefault(label, line)
    if len(lines) <= _MOST_NAMED:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0, "borderaxespad": 0.4}
        axes.legend(lines.values(), lines.keys(), ncol=3, **place)


def _name(analysis: Analysis) -> str:
    """The leading space keeps Matplotlib from hiding a name that begins with an underscore."""
    return " " + literal(analysis.name or "estimate")
