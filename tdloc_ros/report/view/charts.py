"""The page's Bokeh charts. They start empty: view.js finds each source by its name, and fills it."""

from typing import Any

from bokeh import models
from bokeh.core.properties import field, value
from bokeh.models.annotations.geometry import Span
from bokeh.plotting import figure

from tdloc_ros.report.style import GREY, INK, MUTED, RULE
from tdloc_ros.report.view.floor_map import FloorMap


def make_charts(floor_map: FloorMap | None) -> dict[str, Any]:
    """The map, and the charts that share one time axis, by name."""
    clock = models.Range1d(start=0, end=1, name="clock", min_interval=0.01)
    charts = {
        "map": _make_map(floor_map),
        "speed": _make_curves("speed", "Speed (m/s)", clock, y_range=models.DataRange1d(start=0)),
        "sigma": _make_curves("sigma", "Uncertainty σ (m, horizontal RMS)", clock, y_axis_type="log"),
        "z": _make_curves("z", "Height (m)", clock),
        "residuals": _make_residuals(clock),
        "findings": _make_findings(clock),
    }
    [axis] = charts["sigma"].yaxis
    axis.ticker = [mantissa * 10.0**power for power in range(-4, 4) for mantissa in (1, 2, 5)]
    axis.update(formatter=models.PrintfTickFormatter(format="%.3g"), major_label_policy=models.NoOverlap())
    charts["sigma"].ygrid.visible = False
    return charts


def _make_map(floor_map: FloorMap | None) -> Any:
    chart = _make_chart("map", match_aspect=True, x_axis_label="x (m)", y_axis_label="y (m)")
    zoom = models.WheelZoomTool(zoom_on_axis=False)
    chart.add_tools(models.PanTool(name="map pan"), zoom, models.ResetTool(name="map reset"))
    chart.toolbar.active_scroll = zoom
    frame = chart.scatter("x", "y", source=_source("frame", "x y"), alpha=0)
    for extent in chart.x_range, chart.y_range:
        extent.update(renderers=[frame], range_padding=0.2)
    if floor_map:
        place = {"x": floor_map.centre.real, "y": floor_map.centre.imag, "w": floor_map.width, "h": floor_map.height}
        chart.image_url([floor_map.url], **place, angle=floor_map.yaw, anchor="center", global_alpha=0.6, level="image")

    tracks = _add_lines(chart, "tracks")
    _add_lines(chart, "trails")
    ranges = _source("ranges", "x y tip_x tip_y radius start end colour")
    chart.segment("x", "y", "tip_x", "tip_y", source=ranges, color="colour", alpha=0.35)
    chart.arc("x", "y", "radius", "start", "end", source=ranges, color="colour", alpha=0.8)
    vehicles = _source("vehicles", "x y width height angle marker size turn colour")
    chart.ellipse("x", "y", "width", "height", "angle", source=vehicles, color="colour", fill_alpha=0.15)
    chart.scatter("x", "y", source=vehicles, marker="marker", angle="turn", size="size", color="colour")

    source = _source("beacons", "x y z name size colour")
    beacons = chart.scatter("x", "y", source=source, marker="triangle", size="size", color="colour", line_color="white")
    lettering = {"text_align": "center", "text_font_size": value("12px"), "y_offset": -8, "text_color": "colour"}
    chart.text("x", "y", field("name"), source=_source("labels", "x y name colour"), **lettering)
    _add_hover(chart, beacons, {"beacon": "@name", "x, y, z": "@x{0.00}, @y{0.00}, @z{0.00} m"})
    _add_hover(chart, tracks, {"track": "@name", "x, y": "$snap_x{0.000}, $snap_y{0.000} m"})
    return chart


def _make_curves(name: str, title: str, clock: Any, **options: Any) -> Any:
    chart = _make_time_chart(name, title, clock, **options)
    lines = _add_lines(chart, f"{name} lines")
    _add_hover(chart, lines, {"track": "@name", "time": "$snap_x{0.00} s", name: "$snap_y{0.0000}"}, mode="vline")
    return chart


def _make_residuals(clock: Any) -> Any:
    limits = models.Range1d(start=-1, end=1, name="residual limits")
    chart = _make_time_chart("residuals", "Residuals (m), orange if rejected", clock, y_range=limits)
    source = _source("dots", "time shown residual name colour")
    dots = chart.scatter("time", "shown", source=source, size=4, fill_color="colour", fill_alpha=0.7, line_color=None)
    _add_hover(chart, dots, {"beacon": "@name", "time": "@time{0.00} s", "residual": "@residual{0.000} m"})
    return chart


def _make_findings(clock: Any) -> Any:
    chart = _make_time_chart(
        "findings", "Findings", clock, y_range=models.Range1d(start=0, end=1), x_axis_label="time (s)"
    )
    source = _source("bars", "left right bottom top text colour")
    bars = chart.quad("left", "right", "top", "bottom", source=source, color="colour", fill_alpha=0.5)
    chart.xaxis.visible, chart.yaxis.visible, chart.ygrid.visible = True, False, False
    _add_hover(chart, bars, {"finding": "@text"})
    return chart


def _make_time_chart(name: str, title: str, clock: Any, **options: Any) -> Any:
    borders = {"min_border_left": 52, "min_border_right": 12}  # the same for all, so that their axes line up
    chart = _make_chart(name, title=title, x_range=clock, toolbar_location=None, **borders, **options)
    zoom = models.WheelZoomTool(dimensions="width", maintain_focus=False)
    chart.add_tools(models.PanTool(dimensions="width", name=f"{name} pan"), zoom)
    chart.toolbar.active_scroll = zoom
    chart.title.update(text_font_size="12px", text_color=INK, standoff=2)
    chart.xaxis.visible = False
    chart.yaxis.ticker.desired_num_ticks = 3
    chart.add_layout(Span(location=0, dimension="height", line_color=INK, name=f"{name} cursor"))
    return chart


def _make_chart(name: str, **options: Any) -> Any:
    chart = figure(name=name, tools=[], sizing_mode="stretch_both", outline_line_color=RULE, **options)
    chart.toolbar.logo = None
    chart.grid.grid_line_color = RULE
    for axis in chart.axis:
        axis.update(axis_line_color=GREY, major_tick_line_color=GREY, minor_tick_line_color=None)
        axis.update(major_label_text_color=MUTED, axis_label_text_color=MUTED, axis_label_text_font_style="normal")
    return chart


def _add_lines(chart: Any, name: str) -> Any:
    source = _source(name, "xs ys name colour width alpha")
    return chart.multi_line("xs", "ys", source=source, color="colour", line_width="width", alpha="alpha")


def _add_hover(chart: Any, renderer: Any, rows: dict[str, str], **options: Any) -> None:
    """Bokeh shows the value of a field as text."""
    hover = models.HoverTool(renderers=[renderer], tooltips=list(rows.items()), line_policy="nearest", visible=False)
    hover.update(limit=3, **options)
    chart.add_tools(hover)


def _source(name: str, columns: str) -> Any:
    return models.ColumnDataSource({column: [] for column in columns.split()}, name=name)
