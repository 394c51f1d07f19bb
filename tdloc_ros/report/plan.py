"""A site's coverage, as a picture and in words."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from tdloc_ros.files.output import atomic_output
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import import_extra
from tdloc_ros.model.fix_settings import is_radio
from tdloc_ros.report.style import BLUE, INK, MOST_LABELS, MUTED, ORANGE, draw_beacons, literal, new_figure
from tdloc_ros.report.words import count, length, number, share
from tdloc_ros.site.coverage import Accuracy, Coverage
from tdloc_ros.solve.symmetry import break_symmetry, count_answers

_MOST_LISTED = 12
_WIDTH = 5.6  # inches: one column, whose text can be read at the width of a phone
_MAP_WIDTH = 4.8  # inches, of that
_MARKER_AREA = 3000.0  # points², that a crowd of beacons shares
_LINE = 72  # characters across it
_BLIND = {"label": "blind: no position", "facecolor": "#d5dae0", "hatch": "xxx"}
_AMBIGUOUS = {"label": "ambiguous: a second position fits", "facecolor": "#fbc9a6", "hatch": "///"}


def describe_plan(coverage: Coverage) -> str:
    """The figures, as lines for a terminal. Only the beacons that matter most are listed."""
    losses = [(printable(name, 40), loss) for name, loss in coverage.losses.items()]
    listed, folded = losses[:_MOST_LISTED], [loss for _, loss in losses[_MOST_LISTED:]]
    width = max(6, *(len(name) for name, _ in listed))
    lines = [
        _conditions(coverage),
        f"With every beacon:  {_summary(coverage.accuracy)}",
        f"If any one fails:   {_summary(coverage.after_failure)}",
        *_ping_rate(coverage),
        *_symmetry(coverage),
        "",
        f"{'Failed':{width}}  Floor lost  Error grows by  At worst",
    ]
    for name, (floor, mean, worst) in listed:
        lines.append(f"{name:{width}}  {share(floor):>10}  {mean - 1:14.1%}  {worst - 1:8.0%}")
    if folded:
        lost = f"more than {share(folded[0].floor)} of the" if folded[0].floor else "any"
        lines.append(f"Of the other {len(folded):,}, none loses {lost} floor.")
    return "\n".join(lines)


def draw_plan(path: Path | str, coverage: Coverage) -> None:
    """Write the picture, in the format that the file's name ends in. Needs matplotlib."""
    shape = float(np.ptp(coverage.y) / np.ptp(coverage.x))
    map_height = min(max(_MAP_WIDTH * shape, 0.8), 6.0)
    bars_height = 0.2 * min(len(coverage.losses), _MOST_LISTED)
    heading = "\n".join(textwrap.fill(line, _LINE) for line in (_conditions(coverage), *_ping_rate(coverage)))
    with new_figure(_WIDTH, 2 * map_height + bars_height + 5.1) as figure:
        figure.suptitle(f"Position error of one ping\n{heading}\n", x=0.01, ha="left", size=10, linespacing=1.4)
        upper, lower = figure.add_gridspec(2, height_ratios=[2 * map_height + 3.0, bars_height + 0.9])
        rows = upper.subgridspec(4, 1, height_ratios=[map_height, map_height, 0.13, 0.2], hspace=0.06)
        *panels, scale, key = rows.subplots()
        _draw_maps(panels, scale, key, coverage)
        _draw_losses(lower.subgridspec(1, 2).subplots(sharey=True), coverage)
        with atomic_output(path) as temporary:
            figure.savefig(temporary, dpi=200)


def _draw_maps(panels: Any, scale: Any, key: Any, coverage: Coverage) -> None:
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
    high = max(min(high, 8 * low), 1.05 * low)
    crucial = _crucial(coverage) if len(coverage.beacons) > MOST_LABELS else []
    if crucial and known:  # cells are then too coarse for the ripple between beacons, and fine steps would speckle
        low, high = 0.0, 2 * high
    levels = ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    norm = colors.BoundaryNorm(levels, 256, extend="max")
    for axes, (title, accuracy) in zip(panels, maps.items(), strict=True):
        shown = np.ma.array(accuracy.sigma, mask=~accuracy.covered)
        mesh = axes.pcolormesh(coverage.x, coverage.y, shown, norm=norm, cmap="YlGnBu", rasterized=True)
        for region, look in ((np.isinf(accuracy.sigma), _BLIND), (accuracy.ambiguous, _AMBIGUOUS)):
            if region.any():
                padded = *map(_with_edges, (coverage.x, coverage.y)), np.pad(region, 1, "edge").astype(float)
                axes.contourf(*padded, [0.5, 2], colors=[look["facecolor"]], hatches=[look["hatch"]])
        draw_beacons(axes, coverage.beacons, crucial)
        if crucial:  # in a crowd, full-sized markers would hide the map
            axes.collections[-1].set(sizes=[_MARKER_AREA / len(coverage.beacons)], linewidths=0.2)
        axes.set_aspect("equal")
        axes.grid(False)
        axes.use_sticky_edges = False
        axes.margins(0.04, max(0.07, 0.045 * np.ptp(coverage.x) / np.ptp(coverage.y)))  # room for the labels
        axes.set_title(title, pad=20)
        axes.annotate(_summary(accuracy), (0, 1), (0, 5), "axes fraction", "offset points", color=MUTED, size=8.5)
    panels[0].set_xlabel("")
    if known:
        scale.figure.colorbar(mesh, scale, orientation="horizontal", label="Cramér-Rao bound (m, RMS)")
    scale.set_visible(bool(known))
    handles = [patches.Patch(**look, edgecolor=MUTED, linewidth=0) for look in (_BLIND, _AMBIGUOUS)]
    key.legend(handles=handles, loc="center", ncol=2, handleheight=1.4, fontsize=9).set_in_layout(False)
    key.set_axis_off()


def _crucial(coverage: Coverage) -> list[str]:
    """The beacons that matter most, but for those whose labels would overlap."""
    beacons, room = coverage.beacons, max(np.ptp(coverage.x), np.ptp(coverage.y)) / 6
    places: dict[str, Floats] = {}
    for name in list(coverage.losses)[:_MOST_LISTED]:
        place = beacons.positions[beacons.index[name], :2]
        if all(math.dist(place, other) > room for other in places.values()):
            places[name] = place
    return list(places)


def _with_edges(centres: Floats) -> Floats:
    half = (centres[1] - centres[0]) / 2
    return np.concatenate([[centres[0] - half], centres, [centres[-1] + half]])


def _draw_losses(panels: Any, coverage: Coverage) -> None:
    names, losses = zip(*list(coverage.losses.items())[:_MOST_LISTED], strict=True)
    which = f" (worst {len(names)} of {len(coverage.losses):,})" if len(coverage.losses) > len(names) else ""
    charts = [
        ("Floor lost", "% of the floor", [100 * loss.floor for loss in losses], ORANGE),
        ("Error grows by", "%, on average in its range", [100 * (loss.mean_growth - 1) for loss in losses], BLUE),
    ]
    for axes, (title, unit, values, colour) in zip(panels, charts, strict=True):
        bars = axes.barh(range(len(names)), values, color=colour, height=0.6)
        axes.bar_label(bars, [number(value) for value in values], color=INK, size=8.5, padding=2)
        axes.set(title=title, xlabel=unit, xlim=(0, 1.3 * max(values) or 1))
        axes.grid(False, axis="y")
    panels[0].set_yticks(range(len(names)), [literal(name) for name in names])
    panels[0].set(ylim=(len(names) - 0.5, -0.5), ylabel=f"Failed beacon{which}")


def _conditions(coverage: Coverage) -> str:
    settings = coverage.settings
    reach = f"heard to {settings.max_range:g} m" if settings.max_range else "no range limit"
    noise = length(settings.range_noise())
    where = f"{settings.dimensions}-D at z = {settings.height:g} m"
    timing = ", by time differences" if coverage.time_differences else ""
    return f"{count(len(coverage.beacons), 'beacon')}, {reach}, {noise} of range noise, {where}{timing}."


def _summary(accuracy: Accuracy) -> str:
    blind, ambiguous = np.isinf(accuracy.sigma).mean(), accuracy.ambiguous.mean()
    shares = f"{share(blind)} blind, {share(ambiguous)} ambiguous"
    if not accuracy.covered.any():
        return shares
    median, most = np.percentile(accuracy.sigma[accuracy.covered], [50, 95])
    return f"{shares}; elsewhere median {length(median)}, 95% under {length(most)}"


def _ping_rate(coverage: Coverage) -> list[str]:
    """A line, or none for radio, whose rate is set by its protocol and not by the time of flight."""
    if math.isnan(coverage.longest_delay):
        return ["No beacon is in range of the floor."]
    if is_radio(coverage.settings.propagation_speed):
        return []
    rate = coverage.max_ping_rate
    step = 10.0 ** (math.floor(math.log10(rate)) - 2)  # three digits, rounded down
    rounded = math.floor(rate / step + 1e-9) * step
    return [f"Highest ping rate: {rounded:,.10g} Hz (the last echo takes {coverage.longest_delay:.3g} s)."]


def _symmetry(coverage: Coverage) -> list[str]:
    """A warning for those whose echoes have no ids. Radios, and receivers of time differences, always have them."""
    beacons, settings = coverage.beacons, coverage.settings
    if coverage.time_differences or is_radio(settings.propagation_speed):
        return []
    answers = count_answers(beacons, settings)
    if answers == 1:
        return []
    warning = f"The layout is symmetric: echoes with no ids would fit {answers} positions."
    if move := break_symmetry(beacons, settings):
        x, y, _ = move.position
        warning += f" If yours have none, move {printable(move.beacon, 40)} to x = {x:.2f}, y = {y:.2f}."
    return [warning]
