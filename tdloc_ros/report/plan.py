"""A site's coverage, as a picture and in words."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from tdloc_ros.files.output import atomic_output
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import import_extra
from tdloc_ros.report._style import BLUE, INK, MOST_LABELS, MUTED, ORANGE, draw_beacons, literal, new_figure
from tdloc_ros.report._words import count, length, number, share
from tdloc_ros.site.coverage import Accuracy, Coverage

_MOST_BARS, _MOST_MARKED = 16, 3
_BLIND = {"label": "blind: no position", "facecolor": "#d5dae0", "hatch": "xxx"}
_AMBIGUOUS = {"label": "ambiguous: a mirror image fits too", "facecolor": "#fbc9a6", "hatch": "///"}


def describe_plan(coverage: Coverage) -> str:
    """The figures, as lines for a terminal."""
    width = max(6, *map(len, coverage.losses))
    lines = [
        _conditions(coverage),
        f"With every beacon:  {_summary(coverage.accuracy)}",
        f"If any one fails:   {_summary(coverage.after_failure)}",
        _ping_rate(coverage),
        "",
        f"{'Failed':{width}}  Floor lost  Error grows by  At worst",
    ]
    for name, (floor, mean, worst) in coverage.losses.items():
        lines.append(f"{name:{width}}  {share(floor):>10}  {mean - 1:14.1%}  {worst - 1:8.0%}")
    return "\n".join(lines)


def draw_plan(path: Path | str, coverage: Coverage) -> None:
    """Write the picture, in the format that the file's name ends in. Needs matplotlib."""
    shape = float(np.ptp(coverage.y) / np.ptp(coverage.x))
    stacked = shape < 0.45  # a long, low site gets one map above the other
    tall = 2 * (10 * shape + 0.5) + 2.2 if stacked else min(max(5 * shape, 2.5), 7) + 1.1
    with new_figure(12, tall + 3.2) as figure:
        heading = f"Position error of one ping: {_conditions(coverage)}\n{_ping_rate(coverage)}\n"
        figure.suptitle(heading, x=0.01, ha="left", size=11.5, linespacing=1.4)
        upper, lower = figure.add_gridspec(2, height_ratios=[tall, 2])
        _draw_maps(figure, upper.subgridspec(*((2, 1) if stacked else (1, 2))).subplots(), coverage)
        _draw_losses(lower.subgridspec(1, 2).subplots(), coverage)
        with atomic_output(path) as temporary:
            figure.savefig(temporary, dpi=120)


def _draw_maps(figure: Any, panels: Any, coverage: Coverage) -> None:
    colors, ticker, patches = (
        import_extra(f"matplotlib.{name}", "Drawing") for name in ("colors", "ticker", "patches")
    )
    maps = {
        "With every beacon": coverage.accuracy,
        "If the beacon that matters most there fails": coverage.after_failure,
    }
    known = [each.sigma[each.covered] for each in maps.values() if each.covered.any()]
    low, high = (
        (known[0].min(), max(np.percentile(known[0], 95), np.percentile(known[-1], 80))) if known else (0.01, 0.1)
    )
    crucial = list(coverage.losses)[:_MOST_MARKED] if len(coverage.beacons) > MOST_LABELS else []
    levels = ticker.MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(low, max(min(high, 8 * low), 1.05 * low))
    norm = colors.BoundaryNorm(levels, 256, extend="max")
    for axes, (title, accuracy) in zip(panels, maps.items(), strict=True):
        shown = np.ma.array(accuracy.sigma, mask=~accuracy.covered)
        mesh = axes.pcolormesh(coverage.x, coverage.y, shown, norm=norm, cmap="YlGnBu", rasterized=True)
        for region, look in ((np.isinf(accuracy.sigma), _BLIND), (accuracy.ambiguous, _AMBIGUOUS)):
            if region.any():
                padded = *map(_with_edges, (coverage.x, coverage.y)), np.pad(region, 1, "edge").astype(float)
                axes.contourf(*padded, [0.5, 2], colors=[look["facecolor"]], hatches=[look["hatch"]])
        draw_beacons(axes, coverage.beacons, crucial)
        axes.set_aspect("equal")
        axes.grid(False)
        axes.use_sticky_edges = False
        axes.margins(0.04, max(0.07, 0.025 * np.ptp(coverage.x) / np.ptp(coverage.y)))  # room for the labels
        axes.set_title(title, pad=20)
        axes.annotate(_summary(accuracy), (0, 1), (0, 5), "axes fraction", "offset points", color=MUTED, size=8.5)
    if known:
        figure.colorbar(mesh, ax=list(panels), label="Cramér-Rao bound (m, RMS)", shrink=0.85, pad=0.02, aspect=30)
    handles = [patches.Patch(**look, edgecolor=MUTED, linewidth=0) for look in (_BLIND, _AMBIGUOUS)]
    figure.legend(handles=handles, loc="upper right", handleheight=1.4)


def _with_edges(centres: Floats) -> Floats:
    half = (centres[1] - centres[0]) / 2
    return np.concatenate([[centres[0] - half], centres, [centres[-1] + half]])


def _draw_losses(panels: Any, coverage: Coverage) -> None:
    names, losses = zip(*list(coverage.losses.items())[:_MOST_BARS], strict=True)
    which = f" (the worst {_MOST_BARS})" if len(coverage.losses) > _MOST_BARS else ""
    charts = [
        (f"Floor lost if this beacon fails{which}", "% of the floor", [100 * loss.floor for loss in losses], ORANGE),
        (
            "Mean growth of the error elsewhere in its range",
            "%",
            [100 * (loss.mean_growth - 1) for loss in losses],
            BLUE,
        ),
    ]
    for axes, (title, unit, values, colour) in zip(panels, charts, strict=True):
        bars = axes.bar(range(len(names)), values, color=colour, width=0.6)
        axes.bar_label(bars, [number(value) for value in values], color=INK, size=8)
        slant = {"rotation": 40, "ha": "right"} if len(names) * max(map(len, names)) > 50 else {}
        axes.set_xticks(range(len(names)), [literal(name) for name in names], **slant)
        axes.set(title=title, ylabel=unit, ylim=(0, max(1.2 * max(values), 1)))
        axes.grid(False, axis="x")


def _conditions(coverage: Coverage) -> str:
    settings = coverage.settings
    reach = f"heard to {settings.max_range:g} m" if settings.max_range else "no range limit"
    noise = length(settings.delay_sigma * settings.propagation_speed / 2)
    where = f"{settings.dimensions}-D at z = {settings.height:g} m"
    return f"{count(len(coverage.beacons), 'beacon')}, {reach}, {noise} of range noise, {where}."


def _summary(accuracy: Accuracy) -> str:
    blind, ambiguous = np.isinf(accuracy.sigma).mean(), accuracy.ambiguous.mean()
    shares = f"{share(blind)} blind, {share(ambiguous)} ambiguous"
    if not accuracy.covered.any():
        return shares
    median, most = np.percentile(accuracy.sigma[accuracy.covered], [50, 95])
    return f"{shares}; elsewhere median {length(median)}, 95% under {length(most)}"


def _ping_rate(coverage: Coverage) -> str:
    if math.isnan(coverage.longest_delay):
        return "No beacon is in range of the floor."
    rate = coverage.max_ping_rate
    step = 10.0 ** (math.floor(math.log10(rate)) - 2)  # three digits, rounded down
    rounded = math.floor(rate / step + 1e-9) * step
    return f"Highest ping rate: {rounded:,.10g} Hz (the last echo takes {coverage.longest_delay:.3g} s)."
