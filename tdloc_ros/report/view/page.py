"""The whole page, with Bokeh and its script inside it."""

from pathlib import Path
from string import Template

from tdloc_ros.model.errors import import_extra
from tdloc_ros.report import html
from tdloc_ros.report.view.floor_map import FloorMap


def require_bokeh() -> None:
    """Raise `MissingExtraError` now, rather than after the work."""
    import_extra("bokeh", "The interactive view")


def render_view(title: str, scene: str | None, floor_map: FloorMap | None = None) -> str:
    """A page that holds that scene and may fetch nothing; or with None, one that keeps asking its server for it."""
    require_bokeh()
    from bokeh.embed import components
    from bokeh.resources import Resources

    from tdloc_ros.report.view.charts import make_charts

    script, places = components(make_charts(floor_map))
    return Template(_read("view.html")).substitute(
        places,
        title=html.escape(title),
        may_fetch="'none'" if scene else "'self'",
        style=html.style_sheet() + _read("view.css"),
        bokeh=Resources(mode="inline", components=["bokeh"], log_level="error").render_js(),
        charts=script,
        scene=scene or "null",
        script=_read("series.js") + _read("view.js"),
    )


def _read(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
