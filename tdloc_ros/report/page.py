"""One self-contained HTML page on a run."""

import math
from collections.abc import Iterable
from datetime import datetime, timezone
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tdloc_ros.files.output import atomic_output
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import NANOSECONDS, Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report import charts, html
from tdloc_ros.report.analysis import Analysis, analyse, position_sigma
from tdloc_ros.report.beacon_section import beacon_section
from tdloc_ros.report.findings import ELLIPSE_95, Finding, find
from tdloc_ros.report.run import replay_run
from tdloc_ros.report.states import ANGLES
from tdloc_ros.report.style import require_matplotlib
from tdloc_ros.report.words import UNKNOWN, count, duration, length, number, share

_MOST_GAPS = 10
_MOST_LISTED = 9  # findings; the rest are folded
_DATES = range(10**9, 10**10)  # s; stamps outside 2001 to 2286 are not dates


class Report(NamedTuple):
    """The gist of a page."""

    findings: list[Finding]  # each with its text, detail, whether it is a warning, and the beacon it blames
    position_rmse: float  # m; NaN without truth


def write_report(
    path: Path | str,
    beacons: Beacons,
    inputs: Iterable[Input],
    settings: Settings | None = None,
    *,
    truth: Iterable[TrueState] = (),
    track: Iterable[Estimate] | None = None,
    title: str = "Localization report",
) -> Report:
    """Replay `inputs` through a localizer and write what happened. Needs matplotlib.

    With `truth`, the page adds errors. With `track`, it draws and scores that in place of the replayed one.
    """
    require_matplotlib()
    analysis = analyse(replay_run(beacons, inputs, settings or Settings()), truth, track)
    findings = find(analysis)
    suspects = {name for finding in analysis.run.findings for name in finding.beacons}
    body = [
        html.tiles(_headlines(analysis)),
        _findings_section(findings),
        html.side_by_side(
            html.section("Track", charts.site_map(analysis, suspects)),
            html.section("Speed and uncertainty", charts.motion(analysis)),
        ),
        _attitude_section(analysis),
        _error_section(analysis),
        beacon_section(analysis, suspects),
        html.side_by_side(_gap_section(analysis), _settings_section(analysis.run.settings)),
    ]
    page = html.document(title, _subtitle(analysis, replayed=track is None), body)
    with atomic_output(Path(path)) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return Report(findings, _rms(analysis.errors.position) if analysis.errors else math.nan)


def _subtitle(analysis: Analysis, replayed: bool) -> str:
    run = analysis.run
    seconds = run.starts_ns[0] // NANOSECONDS
    parts = [
        f"{count(len(run.pings), 'ping')} in {duration(run.pings[-1] - run.pings[0])}",
        count(len(run.beacons), "beacon"),
    ]
    if seconds in _DATES:
        parts.insert(0, f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%d %H:%M:%S} UTC")
    parts += [f"{run.settings.dimensions}-D", "track replayed from the echoes" if replayed else "track as recorded"]
    return " · ".join(parts if analysis.errors else [*parts, "no ground truth"])


def _headlines(analysis: Analysis) -> dict[str, str]:
    errors, echoes, figures = analysis.errors, analysis.run.echoes, {}
    if errors:
        figures["Position error, RMS"] = length(_rms(errors.position))
        if np.isfinite(errors.velocity).any():
            figures["Velocity error, RMS"] = f"{number(_rms(errors.velocity))} m/s"
    sigma, judged = _known(position_sigma(analysis.track)), echoes.rejected[np.isfinite(echoes.residual)]
    return figures | {
        "Uncertainty, median": length(float(np.median(sigma))) if len(sigma) else UNKNOWN,
        "Pings with an estimate": share(analysis.answered),
        "Echoes rejected": share(judged.mean()) if len(judged) else UNKNOWN,
    }


def _findings_section(findings: list[Finding]) -> str:
    if not findings:
        return html.section("Findings", html.paragraph("Nothing stands out."))
    first, rest = ([each[:3] for each in part] for part in (findings[:_MOST_LISTED], findings[_MOST_LISTED:]))
    return html.section(
        "Findings", html.notices(first), html.folded(f"{len(rest)} more", html.notices(rest)) * bool(rest)
    )


def _attitude_section(analysis: Analysis) -> str:
    drawn = list(charts.attitude(analysis))
    return html.section("Attitude", html.thirds(drawn)) if drawn else ""


def _error_section(analysis: Analysis) -> str:
    errors, aligned = analysis.errors, analysis.aligned_errors
    if not errors or not aligned:
        return ""
    quantities = {"Position (m)": errors.position, "Velocity (m/s)": errors.velocity}
    if analysis.shift:
        quantities["Position, aligned (m)"] = aligned.position
    quantities |= {f"{name} (rad)": values for name, values in zip(ANGLES, errors.attitude.T, strict=True)}
    rows = [
        [name, *(f"{x:.6f}" for x in (_rms(known), known.mean(), *np.percentile(known, [50, 80, 95, 100])))]
        for name, values in quantities.items()
        if len(known := _known(values))
    ]
    scored = f"{len(errors.time):,} of {count(len(analysis.track.time), 'estimate')} have truth. "
    scored += "Consistency is judged with the two frames aligned." if analysis.shift else "Nothing is aligned."
    consistency = [
        [name, number(known.mean() / 2), share(float(np.mean(known <= ELLIPSE_95)))]
        for name, normalized in (("Position", aligned.normalized), ("Velocity", aligned.normalized_velocity))
        if len(known := _known(normalized))
    ]
    header = ["Horizontal consistency", "Squared error over variance (1 is honest)", "Inside the 95% ellipse"]
    return html.section(
        "Errors against the truth",
        html.paragraph(scored),
        html.table(["Error", "RMS", "Mean", "Median", "80%", "95%", "Largest"], rows),
        html.table(header, consistency) * bool(consistency),
        html.side_by_side(*charts.errors_over_time(analysis, errors)),
        html.thirds(charts.distributions(errors, aligned)),
    )


def _gap_section(analysis: Analysis) -> str:
    gaps = analysis.gaps
    if not gaps:
        return html.section("Gaps", html.paragraph("None: echoes and estimates never stopped for three pings."))
    rows = [[f"{gap.start:.1f} s", duration(gap.length), gap.missing] for gap in sorted(gaps[:_MOST_GAPS])]
    note = f"The longest {_MOST_GAPS} of {len(gaps):,}." if len(gaps) > _MOST_GAPS else "Shaded in the charts above."
    return html.section("Gaps", html.paragraph(note), html.table(["From", "For", "Missing"], rows))


def _settings_section(settings: Settings) -> str:
    rows = [
        [name, f"{getattr(settings, name)} {spec.unit}".strip()]
        for name, spec in settings.specs().items()
        if name == "propagation_speed" or getattr(settings, name) != spec.default
    ]
    return html.section("Settings", html.table(["Setting", "Value"], rows), html.paragraph("The rest are defaults."))


def _known(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(_known(values) ** 2)))
