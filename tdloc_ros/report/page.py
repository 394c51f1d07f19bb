"""One self-contained HTML page on a run."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Input
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.report import charts, html
from tdloc_ros.report.analysis import Analysis, analyse_tracks, describe, is_fleet
from tdloc_ros.report.beacon_section import beacon_section
from tdloc_ros.report.findings import Finding, list_findings
from tdloc_ros.report.recorder import replay_run
from tdloc_ros.report.score import ELLIPSE_95, find_errors, known, mean, median, rms
from tdloc_ros.report.states import ANGLES
from tdloc_ros.report.style import require_matplotlib
from tdloc_ros.report.words import count, duration, length, number, share

_MOST_GAPS = 10
_MOST_LISTED = 9  # findings; the rest are folded


class Report(NamedTuple):
    """The gist of a page."""

    findings: list[Finding]  # each with its text, detail, whether it is a warning, and the beacons it blames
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
    run = replay_run(beacons, inputs, settings or Settings())
    [analysis] = analyse_tracks(run, truth, None if track is None else {"": track})
    html.save(path, render_report([analysis], title))
    return Report(list_findings([analysis]), rms(analysis.errors.position) if analysis.errors else math.nan)


def render_report(analyses: Sequence[Analysis], title: str, waveform: str = "") -> str:
    """The page for one track, for several tracks of one run, or for a fleet. `waveform` is a section to add."""
    first, findings = analyses[0], _findings_section(list_findings(analyses))
    site_map = html.section("Track" if len(analyses) == 1 else "Tracks", charts.site_map(analyses))
    if len(analyses) == 1:
        body = [
            html.tiles(_headlines(first)),
            findings,
            html.side_by_side(site_map, html.section("Speed and uncertainty", charts.motion(first))),
            _attitude_section(first),
            _height_section(first),
            _error_section(first),
        ]
    else:
        over_time = html.section("Over time", charts.comparison(analyses))
        body = [_comparison_section(analyses), findings, html.side_by_side(site_map, over_time)]
    settings = _settings_section(first.run.settings)
    if is_fleet(analyses):
        body += [settings]
    else:
        body += [beacon_section(first), waveform, html.side_by_side(_gap_section(first), settings)]
    return html.document(title, describe(analyses), body)


def _headlines(analysis: Analysis) -> dict[str, str]:
    figures = {}
    if errors := analysis.errors:
        figures["Position error, RMS"] = length(rms(errors.position))
        if np.isfinite(errors.velocity).any():
            figures["Velocity error, RMS"] = f"{number(rms(errors.velocity))} m/s"
    return figures | {
        "Uncertainty, median": length(median(analysis.track.sigma)),
        "Pings with an estimate": share(analysis.answered),
        "Echoes rejected": share(mean(analysis.run.outcomes.rejected)),
    }


def _comparison_section(analyses: Sequence[Analysis]) -> str:
    fleet, rows = is_fleet(analyses), []
    for analysis in analyses:
        row = {"Tag" if fleet else "Track": analysis.name, **_headlines(analysis)}
        if analysis.errors:
            score = analysis.errors.sum_up()
            row |= {"Position error, 95%": length(score.position_p95), "Inside its ellipse": share(score.inside95)}
        if not fleet:
            del row["Echoes rejected"]  # that is the run's
            row["From the first, RMS"] = length(rms(find_errors(analysis.track, analyses[0].track).position))
        rows.append(row)
    header = list(dict.fromkeys(column for row in rows for column in row))
    note = "Give --tag for a full page on one of them." if fleet else "Give one --track for a full page on it."
    cells = [[row.get(column, "") for column in header] for row in rows]
    return html.section("Comparison", html.table(header, cells), html.paragraph(note))


def _findings_section(findings: list[Finding]) -> str:
    if not findings:
        return html.section("Findings", html.paragraph("Nothing stands out."))
    notices = [(each.headline, each.detail, each.warning) for each in findings]
    parts = [html.notices(notices[:_MOST_LISTED])]
    if rest := notices[_MOST_LISTED:]:
        parts.append(html.folded(f"{len(rest)} more", html.notices(rest)))
    return html.section("Findings", *parts)


def _height_section(analysis: Analysis) -> str:
    caption = "The z of base_link by each sensor alone, with no allowance for tilt. A barometer is laid onto the track."
    drawn = list(charts.heights(analysis))
    return html.section("Height sensors", html.paragraph(caption), html.thirds(drawn)) if drawn else ""


def _attitude_section(analysis: Analysis) -> str:
    drawn = list(charts.attitude(analysis))
    return html.section("Attitude", html.thirds(drawn)) if drawn else ""


def _error_section(analysis: Analysis) -> str:
    errors, aligned = analysis.errors, analysis.aligned_errors
    if not errors or not aligned:
        return ""
    quantities = {"Position (m)": errors.position, "Velocity (m/s)": errors.velocity}
    if analysis.shift or analysis.height:
        quantities["Position, aligned (m)"] = aligned.position
    quantities |= {f"{name} (rad)": values for name, values in zip(ANGLES, errors.attitude.T, strict=True)}
    rows = [
        [name, *(f"{x:.6f}" for x in (rms(sizes), sizes.mean(), *np.percentile(sizes, [50, 80, 95, 100])))]
        for name, values in quantities.items()
        if len(sizes := known(values))
    ]
    scored = f"{len(errors.time):,} of {count(len(analysis.track.time), 'estimate')} have truth. "
    scored += "Consistency is judged with the two frames aligned." if analysis.shift else "Nothing is aligned."
    consistency = [
        [name, number(mean(sizes) / 2), share(mean(sizes <= ELLIPSE_95))]
        for name, normalized in (("Position", aligned.normalized), ("Velocity", aligned.normalized_velocity))
        if len(sizes := known(normalized))
    ]
    header = ["Horizontal consistency", "Squared error over variance (1 is honest)", "Inside the 95% ellipse"]
    return html.section(
        "Errors against the truth",
        html.paragraph(scored),
        html.table(["Error", "RMS", "Mean", "Median", "80%", "95%", "Largest"], rows),
        html.table(header, consistency) if consistency else "",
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
