"""What a page lists: the diagnosis, the run's losses, and what only the truth can show."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tdloc_ros.model.arrays import Floats
from tdloc_ros.report.alignment import FrameShift
from tdloc_ros.report.analysis import Analysis, Gap, is_fleet
from tdloc_ros.report.run import Run, Span
from tdloc_ros.report.score import ELLIPSE_50, ELLIPSE_95, known, rms
from tdloc_ros.report.words import count, duration, length, number, share

_OTHER_FRAME = 0.1  # of the site's width; a calibration shifts its frame by far less


class Finding(NamedTuple):
    """One thing worth knowing."""

    text: str  # "b4 reads 0.21 m long"
    detail: str = ""  # the evidence, or what to do
    warning: bool = True
    beacons: tuple[str, ...] = ()  # those that it blames
    spans: Sequence[Span] = ()  # when it held, the most telling first; none if it is about the whole run
    about: str = ""  # the track or the tag, where there are several

    @property
    def headline(self) -> str:
        return f"{self.about}: {self.text}" if self.about else self.text


def list_findings(analyses: Sequence[Analysis]) -> list[Finding]:
    """Warnings, then what is in order. Tracks of one run share its findings. A fleet gets only warnings."""
    findings = []
    fleet = is_fleet(analyses)
    for analysis in analyses if fleet else analyses[:1]:
        of_run = [*_diagnosis(analysis.run), *_troubles(analysis.run), *_silences(analysis)]
        findings += [each._replace(about=analysis.name if fleet else "") for each in of_run]
    for analysis in analyses:
        of_track = [*_losses(analysis), *_accuracy(analysis)]
        findings += [each._replace(about=analysis.name if len(analyses) > 1 else "") for each in of_track]
    return sorted((each for each in findings if each.warning or not fleet), key=lambda finding: not finding.warning)


def _diagnosis(run: Run) -> Iterator[Finding]:
    for finding, spans in run.verdicts:
        text = finding.text if finding.text.startswith(finding.beacons) else _capitalize(finding.text)
        detail = " ".join(f"{_capitalize(part)}." for part in (finding.evidence, finding.advice) if part)
        yield Finding(text, detail, finding.warning, finding.beacons, spans)
    if len(run.track.time) and not any(verdict.finding.warning for verdict in run.verdicts):
        yield Finding("No beacon stands out", warning=False)


def _troubles(run: Run) -> Iterator[Finding]:
    if restarts := len(run.zeros_ns) - 1:
        yield Finding(f"The clock jumps back {count(restarts, 'time')}", "The parts are shown end to end.")
    for cause, times, first, spans in run.troubles:
        yield Finding(f"{_capitalize(cause)}: {count(times, 'time')}", f"The first, {first}.", spans=spans)


def _silences(analysis: Analysis) -> Iterator[Finding]:
    if gaps := [gap for gap in analysis.gaps if gap.missing == "echoes"]:
        total, longest = sum(gap.length for gap in gaps), gaps[0]
        yield Finding(
            f"No echoes for {duration(total)}, in {count(len(gaps), 'gap')}",
            f"The longest lasts {duration(longest.length)}, from {longest.start:.1f} s.",
            warning=bool(longest.length >= 1 or total > 0.05 * np.ptp(analysis.run.pings)),
            spans=_spans(gaps),
        )


def _losses(analysis: Analysis) -> Iterator[Finding]:
    gaps = [gap for gap in analysis.gaps if gap.missing == "estimate"]
    if analysis.answered < 0.9 or any(gap.start > analysis.run.pings[0] for gap in gaps):
        yield Finding(f"{share(1 - analysis.answered)} of pings have no estimate", spans=_spans(gaps))


def _accuracy(analysis: Analysis) -> Iterator[Finding]:
    errors, truth, run = analysis.aligned_errors, analysis.truth, analysis.run
    if errors is None:
        if len(truth.time) and len(analysis.track.time):
            detail = f"It runs from {truth.time[0]:.1f} to {truth.time[-1]:.1f} s after the first ping."
            yield Finding("The truth covers none of the track", detail)
        return
    without = f"Without it, the position error is {length(rms(errors.position))} RMS."
    if analysis.shift:
        yield _shift(analysis.shift, run.beacons.width, without)
    if analysis.height:
        yield _height(analysis, without)
    if run.arms[:, :2].any() and np.isnan(run.track.attitude[:, 0]).all():
        yield Finding("The errors may include the transducer's offset", "Nothing in this run shows the heading.")
    position = _consistency("covariance", errors.normalized)
    yield from filter(None, [position, _consistency("velocity's covariance", errors.normalized_velocity)])
    if position and not position.warning and (wild := errors.normalized > 6**2).any():
        times = errors.time[wild].tolist()
        yield Finding(
            f"{count(len(times), 'estimate')} missed the truth by over 6σ",
            f"The first is at {times[0]:.1f} s; the worst is {length(errors.position[wild].max())} off.",
            spans=[(time, time) for time in times],
        )


def _shift(shift: FrameShift, site_width: float, without: str) -> Finding:
    if shift.motion.mirrored:
        advice = "If it was surveyed, do so again with --flip."
        return Finding("The beacon table is a mirror image of the truth's", f"{advice} {without}")
    text = (
        f"The beacon table's frame is shifted {length(shift.distance)} and turned {abs(math.degrees(shift.turn)):.2f}°"
    )
    return Finding(
        f"{text} from the truth's",
        f"That is usual after a survey or a calibration. {without}",
        warning=shift.distance / site_width + abs(shift.turn) > _OTHER_FRAME,
    )


def _height(analysis: Analysis, without: str) -> Finding:
    settings = analysis.run.settings
    text = f"The track's height is {length(abs(analysis.height))} {'above' if analysis.height > 0 else 'below'}"
    cause = "The truth may follow another point of the vehicle"
    if settings.dimensions == 2:
        cause += f"; if not, set height to {settings.height - analysis.height:.3f}"
    return Finding(f"{text} the truth's throughout", f"{cause}. {without}", warning=False)


def _consistency(subject: str, normalized: Floats) -> Finding | None:
    normalized = known(normalized)
    if len(normalized) < 20:
        return None
    inside, ratio = float(np.mean(normalized <= ELLIPSE_95)), np.sqrt(np.median(normalized) / ELLIPSE_50)
    if inside < 0.8 or ratio > 1.5:
        verdict = "too small"
    elif ratio > 1.2:
        verdict = "a little small"
    else:
        verdict = "cautious" if ratio < 0.7 else "honest"
    detail = f"Errors are typically {number(ratio)} times what it claims; {share(inside)} lie inside its 95% ellipse."
    return Finding(f"The {subject} is {verdict}", detail, warning=verdict == "too small")


def _spans(gaps: list[Gap]) -> list[Span]:
    return [(gap.start, gap.start + gap.length) for gap in gaps]


def _capitalize(words: str) -> str:
    """The start of a sentence, unless it is a name that the user types."""
    first = words.partition(" ")[0]
    return words if first == "tdloc" or "_" in first else words[:1].upper() + words[1:]
